"""A candidate with heavy tails, read at many values of its parameters at once.

A *place* is a row: the point of the shape parameters, then the logs of ``gamma_x`` and ``gamma_e`` on the
scale of their conjugate priors. That of a precision with no such prior stays 0.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....imaging import Grid, Periodogram
from ....models.precision import GAMMAS
from ...fitting.fit import Fit
from ...likelihood.marginal import log_unit
from .rotation import Rotation

#: The share of each variance that is added to keep a covariance positive definite.
RIDGE = 1e-3
#: Stands for the log of a transfer function's zeros.
_LOG_BLOCKED = -700.0


class Shapes(NamedTuple):
    """What follows from the shape parameters, for each place. Spectra have an axis for the replicates."""

    #: The log variances of ``x``, ``Hx`` and ``e``, where the places' log gammas are 0.
    log_image: np.ndarray
    log_signal: np.ndarray
    log_noise: np.ndarray
    phase: np.ndarray
    #: ``1 / df`` of image and noise, and what makes a place's log gammas those in the data's units.
    tails: np.ndarray
    log_units: np.ndarray
    log_prior: np.ndarray

    def rotation(self, places: np.ndarray) -> Rotation:
        logs = places[:, -2:].T.astype(self.log_noise.dtype).reshape(2, -1, *[1] * (self.log_noise.ndim - 1))
        return Rotation.of(self.log_signal - logs[0], self.log_noise - logs[1], self.phase)


class Reading:
    """The candidate of `fit` on a `grid` and in a `dtype`, for data divided by `scale` once more.

    The fit is that of the Gaussian model with the same spectra and priors, to the periodogram `data`.
    """

    def __init__(self, fit: Fit, data: Periodogram, grid: Grid, scale: float, dtype: type) -> None:
        self.fit, self.candidate, self._data = fit, fit.candidate, data
        self.scale, self.dtype, self._here = scale, dtype, self.candidate.on(grid)
        priors = self.candidate.prior_x, self.candidate.prior_e
        self.conjugate = np.array([prior is not None for prior in priors])
        #: What turns the two log gammas into the log of their ratio, or into the one that is conjugate.
        self.ratio = self.conjugate * [1, -1]
        self.alphas, self.betas = np.array([prior or (0.0, 0.0) for prior in priors]).T

    def _transfers(self, points: np.ndarray) -> np.ndarray:
        rows = points if self.candidate.blur.priors else points[:1]
        return np.array([self._here.transfer(self.candidate.parameters.at(point)) for point in rows])

    def shapes(self, places: np.ndarray) -> Shapes:
        """Run the model."""
        candidate, data, points = self.candidate, self._data, places[:, :-2]
        with np.errstate(all="ignore"):
            here, units = self._here.on_grids(points), candidate.log_precisions(points)
            of_data = here if self._here.grid == data.grid else candidate.on_grids(points)
            for unit, logs, gamma in zip(units, of_data, GAMMAS, strict=True):
                means = np.array([data.log_unit(np.exp(log - log.max())) + log.max() for log in logs])
                unit += log_unit(candidate, data, gamma, means)
            image, noise = (
                (logs.T - unit - 2 * math.log(self.scale)).T for logs, unit in zip(here, units, strict=True)
            )
            modulus = np.abs(transfer := self._transfers(points))
            signal = image + np.maximum(2 * np.log(modulus), _LOG_BLOCKED)
            phase = np.broadcast_to(np.where(modulus > 0, transfer / modulus, 1), image.shape)
            log_prior = candidate.parameters.log_weight(points) - np.sum(points**2, axis=1) / 2
        of_phase = np.result_type(self.dtype, np.complex64) if np.iscomplexobj(phase) else self.dtype
        image, signal, noise = (one[:, None].astype(self.dtype, "C") for one in (image, signal, noise))
        tails, units = candidate.tails(points).T, units.T - 2 * data.log_scale
        return Shapes(image, signal, noise, phase[:, None].astype(of_phase, "C"), tails, units, log_prior)

    def log_prior(self, places: np.ndarray) -> np.ndarray:
        """That of the log gammas, up to a constant."""
        return places[:, -2:] @ self.alphas - np.exp(places[:, -2:]) @ self.betas

    def spread(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """The covariance of the shapes and the `ratio`. No variance is far below what the data could give."""
        rows = np.concatenate(places)
        covariance = np.atleast_2d(np.cov(np.c_[rows[:, :-2], rows[:, -2:] @ self.ratio].T))
        return covariance + np.diag(RIDGE * np.diag(covariance) + 0.1 / self._data.freedom)

    def gaussian_places(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from the posterior of the Gaussian model."""
        posterior = self.fit.weighted_points
        index = rng.choice(len(posterior.weights), size, p=posterior.weights / posterior.weights.sum())
        sums = posterior.sums.take(index)
        log_gamma_e = self.fit.marginal.draw_log_gamma_e(sums, rng)
        logs = np.transpose([log_gamma_e - sums.ratio - sums.unit_x, log_gamma_e - sums.unit_e])
        return np.c_[posterior.points[index, :-1], np.where(self.conjugate, logs, 0.0)]
