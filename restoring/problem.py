"""One channel's scene and its data, in the form that every image prior takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..imaging import Grid
from ..imaging.accuracy import Accuracy
from ..imaging.smoothing import gaussian_filter
from ..models.likelihoods.joint import joint
from ..models.likelihoods.likelihood import Likelihood
from .measurement import LEVEL_WIDTH, Measurement
from .solvers import Matrix, conjugate_gradients

#: Where a spectrum falls further than this below its peak, float64 cannot invert it.
_LEAST_SPECTRUM = 1e-12


def invertible(spectrum: np.ndarray) -> np.ndarray:
    """The spectrum, raised where it falls too far."""
    return np.maximum(spectrum, _LEAST_SPECTRUM * spectrum.flat[1:].max())


@dataclass(frozen=True, eq=False)
class Problem:
    """A prior reaches the data through the `likelihood`. The rest gives it a start and its scales.

    Parameters
    ----------
    first
        The exposure. Starts and quick checks look at it under its nearest convolution.
    positive
        Whether the scene is known not to be negative.
    is_part
        Whether the data are a small part of the frame, which may have no quiet region of its own.
    original
        The problem as it was `given`, if a prior has found other weights for the data.
    """

    first: Measurement
    positive: bool = False
    is_part: bool = False
    original: "Problem | None" = None

    @property
    def given(self) -> "Problem":
        return self.original or self

    def but(self, **changes: Any) -> Self:
        """The problem with `changes` that are too slight to solve for its stationary restoration again."""
        other, kept = replace(self, **changes), ("linear", "uncertainty", "_aliases")
        vars(other).update({name: value for name, value in vars(self).items() if name in kept})
        return other

    def reweighted(self, variance: np.ndarray) -> "Problem":
        """The problem with Gaussian noise of this `variance`."""
        return self.but(first=self.first.with_variance(variance), original=self.given)

    @property
    def exposures(self) -> tuple[Measurement, ...]:
        """Those that make the likelihood. The result has the units of the first."""
        return (self.first,)

    def mapped(self, change: Callable[[Measurement], Measurement]) -> "Problem":
        """The problem with each exposure changed."""
        return replace(self, first=change(self.first))

    @property
    def grid(self) -> Grid:
        return self.first.grid

    @property
    def frame(self) -> tuple[slice, ...]:
        """Where on the grid the result lies."""
        return self.first.observation.frame

    @property
    def shape(self) -> tuple[int, ...]:
        return self.first.observation.values.shape

    @property
    def factor(self) -> int:
        """The scene's pixels along each axis of one of the data's."""
        return self.grid.shape[0] // self.exposures[0].grid.shape[0]

    @property
    def scale(self) -> float:
        """The unit of the scene, in those of the data."""
        return self.first.observation.scale

    @property
    def axes(self) -> int:
        return self.first.axes

    @property
    def accuracy(self) -> Accuracy:
        return self.first.accuracy

    @property
    def is_one_convolution(self) -> bool:
        """Whether the Fourier shortcuts are exact."""
        return self.first.general is None

    @property
    def has_filter(self) -> bool:
        """Whether the Wiener filter suits the noise too. Where counts are noisier, the scene varies more."""
        return self.is_one_convolution and (self.first.variance is None or self.first.law is not None)

    @property
    def in_single(self) -> bool:
        """Whether the likelihood may work in float32."""
        return self.accuracy.single and all(one.fits_single for one in self.exposures)

    @property
    def steps_in_single(self) -> bool:
        """The same for linear solves, which under a general operator are slow enough to always want it."""
        return self.in_single or (
            not self.is_one_convolution and all(one.fits_single for one in self.exposures)
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        return joint([one.likelihood for one in self.exposures])

    @property
    def information(self) -> np.ndarray:
        """That of the `likelihood`, without building it for one exposure."""
        return self.first.information if self.is_one_convolution else self.likelihood.information

    @cached_property
    def quadratic(self) -> Likelihood:
        """Its Gaussian approximation, in the least precision that will do."""
        likelihood = self.likelihood.quadratic()
        return likelihood.in_single_precision() if self.steps_in_single else likelihood

    @property
    def spectrum(self) -> np.ndarray:
        """The scene's, under the stationary fit. A mean that is unknown has all but infinite power."""
        return self.first.wiener.image

    @property
    def uncertainty(self) -> np.ndarray:
        """What the data leave of that spectrum."""
        if self.is_one_convolution:
            return self.first.wiener.variance
        return 1 / (1 / self.spectrum + self.likelihood.information)

    @property
    def whitening(self) -> np.ndarray:
        """A filter that turns a change of the scene into that of the data, in deviations of their noise."""
        if self.is_one_convolution:
            return self.first.wiener.transfer / np.sqrt(self.first.wiener.noise)
        return np.sqrt(self.likelihood.information)

    @cached_property
    def error(self) -> float:
        """The standard deviation of the `linear` restoration, away from edges and missing pixels."""
        return float(np.sqrt(self.grid.mean(self.uncertainty)))

    @property
    def relative_noise(self) -> np.ndarray:
        """The noise's variance around each sample of the grid, over its mean."""
        return self.first.relative_noise

    def solver(self, stiffness: np.ndarray | float) -> Matrix:
        """Nearly the posterior's covariance, under a stationary prior with this precision."""
        response = 1 / (stiffness + self.likelihood.information)
        return lambda gradient: self.grid.filter(gradient, response)

    def restored_from(self, start: np.ndarray) -> np.ndarray:
        """The stationary restoration, solved for under any operator."""
        grid, likelihood, stiffness = self.grid, self.likelihood.quadratic(), 1 / invertible(self.spectrum)
        change, _ = conjugate_gradients(
            lambda change: likelihood.curvature(change) + grid.filter(change, stiffness),
            -likelihood.energy(start)[1] - grid.filter(start, stiffness),
            self.solver(stiffness),
            round(self.accuracy.steps),
            0.0,
            self.accuracy.negligible(self.first.values.size),
        )
        return start + change

    @cached_property
    def linear(self) -> np.ndarray:
        """The stationary restoration on the grid, from which the other priors start."""
        return self.first.linear if self.is_one_convolution else self.restored_from(self.first.linear)

    def mistaken(self, data: Measurement, error: np.ndarray) -> np.ndarray:
        """The filter that gives the scene's error, from an `error` in one exposure's transfer function."""
        return data.wiener.gain * error

    def residual(self, image: np.ndarray) -> np.ndarray:
        """What an `image` on the grid leaves of `first`."""
        return self.first.residual(self.first.expected(image))

    @property
    def detail(self) -> np.ndarray:
        """That restoration less its local mean."""
        return self.linear - gaussian_filter(self.linear, LEVEL_WIDTH, mode="wrap")
