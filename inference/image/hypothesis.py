"""One setting of everything but the image, and the Wiener filter that follows from it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...imaging import Grid, Periodogram
from ...imaging.operators.convolution import Convolution
from ...imaging.strips import in_strips
from ...models import Candidate
from ..fitting.fit import Fit
from ..likelihood.marginal import Marginal

#: Exponentials overflow at 709, so a product or quotient of two variances within this range does not.
_LOG_RANGE = 300


class Hypothesis(NamedTuple):
    """A candidate with values for its parameters and, on standardised data, for its log gammas."""

    candidate: Candidate
    values: Mapping[str, Any]
    log_gamma_x: float
    log_gamma_e: float

    @staticmethod
    def at(candidate: Candidate, marginal: Marginal, point: np.ndarray) -> "Hypothesis":
        """The hypothesis at a point, with the most probable scale."""
        sums = marginal.sums(point[None])
        log_gamma_e = float(marginal.modal_log_gamma_e(sums)[0])
        return Hypothesis(candidate, candidate.parameters.at(point), log_gamma_e - sums.ratio[0], log_gamma_e)

    def wiener(self) -> "Wiener":
        """The spectra on the whole half-plane."""
        log_image, log_noise = self.candidate.on_grid(self.values)
        image, noise = variances(log_image - self.log_gamma_x, log_noise - self.log_gamma_e)
        return Wiener(self.candidate.transfer(self.values), image, noise)


def best_spectra(fit: Fit) -> "Wiener":
    """The spectra at the fit's most probable point, as far as that is known."""
    return Hypothesis.at(fit.candidate, *fit.current_best).wiener()


def posterior_hypotheses(
    fit: Fit, size: int, rng: np.random.Generator
) -> tuple[list[Hypothesis], np.ndarray]:
    """The mode followed by `size` posterior draws, and their points."""
    index, candidate = fit.weighted_points.resample(size), fit.candidate
    points, sums = fit.weighted_points.points[index], fit.weighted_points.sums.take(index)
    draws = [
        Hypothesis(candidate, candidate.parameters.at(point), log_gamma_e - ratio, log_gamma_e)
        for point, ratio, log_gamma_e in zip(
            points, sums.ratio, fit.marginal.draw_log_gamma_e(sums, rng), strict=True
        )
    ]
    return [Hypothesis.at(candidate, fit.marginal, fit.best), *draws], np.vstack([fit.best, points])


def variances(*logs: np.ndarray) -> list[np.ndarray]:
    """Exponentials whose products and quotients stay within float64."""
    return [in_strips(lambda log: np.exp(np.clip(log, -_LOG_RANGE, _LOG_RANGE)), log) for log in logs]


def _by_frequency(formula: Callable[["Wiener"], np.ndarray]) -> Any:
    """A property whose `formula` takes each frequency by itself."""
    return property(lambda self: in_strips(lambda *part: formula(Wiener(*part)), *self), doc=formula.__doc__)


class Wiener(NamedTuple):
    """The transfer function, and the variances of image and noise, at each frequency."""

    transfer: np.ndarray
    image: np.ndarray
    noise: np.ndarray

    @_by_frequency
    def signal(self) -> np.ndarray:
        """The variance of the blurred image."""
        return np.abs(self.transfer) ** 2 * self.image

    @_by_frequency
    def data(self) -> np.ndarray:
        """The variance of the data."""
        return self.signal + self.noise

    @_by_frequency
    def gain(self) -> np.ndarray:
        """Turns complete data into the image's posterior mean."""
        return self.transfer.conj() * (self.image / self.data)

    @_by_frequency
    def variance(self) -> np.ndarray:
        """The image's posterior variance, given complete data."""
        return self.image * (self.noise / self.data)

    @_by_frequency
    def noise_share(self) -> np.ndarray:
        """Turns complete data into the noise's posterior mean."""
        return self.noise / self.data

    def regridded(self, source: Grid, grid: Grid) -> "Wiener":
        """The same blur and spectra on another grid."""
        if grid == source:
            return self
        spectra = (grid.interpolated(spectrum, source) for spectrum in (self.image, self.noise))
        return Wiener(Convolution(source, self.transfer).on(grid).transfer, *spectra)

    def expected(self, data: Periodogram) -> tuple[np.ndarray, np.ndarray]:
        """The blurred image's and the noise's shares of the mean periodogram."""
        return data.expected(self.signal), data.expected(self.noise)
