"""One channel's data with what the stationary fit found, in the form that every image prior takes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..imaging import Grid, Observation
from ..inference import ImagePosterior
from ..inference.image.averaging import Component
from ..inference.image.hypothesis import Wiener
from ..models.instrument import Counting, Instrument
from .noise.law import Law

#: Iterative solvers stall on a noise spectrum that falls further than this below its peak, so it stops there.
_LEAST_COLOUR = 1e-4
#: Noise is mildly coloured if its faintest part is below this share of its typical level, within this factor.
_WHITE, _MILD = 0.7, 30.0
#: Such noise gets a floor, and the variance of an error in the transfer function, up to a limit. The floor
#: and the limit are in typical levels. All three were set on Levin's photographs of real camera shake.
_FLOOR, _PSF_ERROR, _MOST_FROM_PSF = 1.2, 1e-3, 8.0
#: The local noise level is averaged over about a patch, which is this many pixels in deviation.
_LEVEL_WIDTH = 2.0
#: The likelihood of counts turns Gaussian at this share of the least variance in the frame.
_BELOW_DARKEST = 0.25
#: Float32 will do for data that reach at most this many deviations of their faintest noise.
_SINGLE_RANGE = 1e4


def long_axes(shape: tuple[int, ...]) -> int:
    """The number of axes with more than one sample: a single row is a signal, not a picture."""
    return sum(n > 1 for n in shape)


def filled(values: np.ndarray) -> np.ndarray:
    """`values`, with the nearest number in place of each NaN."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    return values[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]


def _cautious(wiener: Wiener, grid: Grid) -> Wiener:
    """Mildly coloured noise, raised where it is faint and where the scene is strong.

    That is the noise of real cameras, whose PSF is never exact. The stationary prior is held back by its
    spectrum, but the others would take the PSF's errors for detail.
    """
    noise, shape = wiener.noise, wiener.noise / wiener.noise.max()
    typical = grid.mean(noise * shape) / grid.mean(shape)  # the level where its power lies
    if not typical / _MILD < noise.min() < _WHITE * typical:
        return wiener
    from_psf = np.minimum(_PSF_ERROR * wiener.image, _MOST_FROM_PSF * typical)
    return wiener._replace(noise=np.maximum(noise, _FLOOR * typical) + from_psf)


@dataclass(frozen=True, eq=False)
class Problem:
    """Images are on the whole grid, in the data's units divided by ``observation.scale``: 0 stays 0.

    Parameters
    ----------
    stationary
        The stationary posterior. Its heaviest component gives the blur and the spectra.
    variance
        The noise's variance at each pixel of the data, or None if it is the same everywhere.
    is_part
        Whether the data are a small crop of the frame, which may have no quiet region of its own.
    law
        How that variance follows from the signal, if it does.
    positive
        Whether the scene is known not to be negative.
    """

    stationary: ImagePosterior
    variance: np.ndarray | None = None
    is_part: bool = False
    law: Law | None = None
    positive: bool = False

    @staticmethod
    def of(observation: Observation, wiener: Wiener, variance: np.ndarray | None = None) -> "Problem":
        """The problem with one setting of the spectra."""
        return Problem(ImagePosterior(observation, [Component(1.0, wiener)]), variance)

    @property
    def observation(self) -> Observation:
        return self.stationary.observation

    @property
    def grid(self) -> Grid:
        return self.observation.grid

    @property
    def axes(self) -> int:
        """The number of axes, without those of length 1."""
        return long_axes(self.observation.values.shape)

    @cached_property
    def _posterior(self) -> ImagePosterior:
        cautious = _cautious(self.stationary.components[0].wiener, self.grid)
        return ImagePosterior(self.observation, [Component(1.0, cautious)])

    @cached_property
    def _linear(self) -> tuple[Wiener, np.ndarray, np.ndarray]:
        return self._posterior.on_grid()

    @cached_property
    def wiener(self) -> Wiener:
        """The transfer function, and the spectra of image and noise."""
        return self._posterior.leading

    @property
    def linear(self) -> np.ndarray:
        """The stationary restoration, from which the other priors start."""
        return self._linear[1]

    @cached_property
    def error(self) -> float:
        """The stationary restoration's standard deviation, away from edges and missing pixels."""
        return float(np.sqrt(self.grid.mean(self.wiener.variance)))

    @property
    def detail(self) -> np.ndarray:
        """The stationary restoration less its local mean."""
        return self.linear - ndimage.gaussian_filter(self.linear, _LEVEL_WIDTH, mode="wrap")

    @property
    def values(self) -> np.ndarray:
        """The data on their frame, NaN where they are missing."""
        return self.observation.values + self.observation.offset / self.observation.scale

    def placed(self, values: np.ndarray) -> np.ndarray:
        """An array on the data's frame, put on the grid with 0 wherever nothing is observed."""
        field = np.zeros(self.grid.shape)
        field[self.observation.frame] = np.where(self.observation.missing, 0.0, values)
        return field

    @property
    def seen(self) -> np.ndarray:
        """Where the grid is observed."""
        return self.placed(np.ones(())) > 0

    @cached_property
    def data(self) -> np.ndarray:
        return self.placed(self.values)

    @cached_property
    def noise_level(self) -> float:
        """The noise's variance in the stationary fit."""
        return self.grid.mean(self.wiener.noise)

    @property
    def deviation(self) -> np.ndarray | float:
        """The noise's standard deviation on the data's frame."""
        return np.sqrt(self.noise_level if self.variance is None else self.variance)

    @cached_property
    def relative_noise(self) -> np.ndarray:
        """The noise's variance around each sample of the grid, over `noise_level`."""
        if self.variance is None:
            return np.broadcast_to(1.0, self.grid.shape)
        return (
            ndimage.gaussian_filter(self.grid.extended(self.variance), _LEVEL_WIDTH, mode="wrap")
            / self.noise_level
        )

    @cached_property
    def typical_precision(self) -> float:
        """One over the noise's variance, averaged in its logarithm."""
        return float(np.exp(-np.mean(np.log(self.relative_noise)))) / self.noise_level

    @cached_property
    def fits_single(self) -> bool:
        """Whether float32 rounds the data far below their noise."""
        return bool(np.nanmax(np.abs(self.values)) < _SINGLE_RANGE * np.min(self.deviation))

    def _counting(self) -> Counting | None:
        if self.law is None or self.variance is None:
            return None
        intercept = self.law.intercept + self.law.gain * self.law.background
        least = max(self.law.darkest, _BELOW_DARKEST * self.variance.min())
        return Counting(
            self.law.gain, self.placed(np.asarray(intercept)) if np.ndim(intercept) else intercept, least
        )

    @cached_property
    def instrument(self) -> Instrument:
        noise, weights = self.wiener.noise, self.placed(np.divide(1.0, self.deviation))
        white = Instrument(self.grid, self.wiener.transfer, weights)
        if np.allclose(noise, self.noise_level, atol=0):
            return replace(white, counting=self._counting())
        colour = np.maximum(noise, _LEAST_COLOUR * noise.max()) / self.noise_level
        hidden = np.where(weights, 0.0, self._linear[2] / np.sqrt(self.noise_level))
        return replace(white, colour=colour, hidden_noise=hidden)
