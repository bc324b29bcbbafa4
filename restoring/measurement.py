"""One exposure's data, with what the stationary fit found of its noise. Its likelihood follows from that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..imaging import Grid, Observation
from ..imaging.accuracy import FULL, Accuracy
from ..imaging.lazy import finer_box
from ..imaging.operators.convolution import Convolution
from ..imaging.operators.operator import Operator
from ..imaging.smoothing import gaussian_filter
from ..imaging.strips import in_strips
from ..inference import ImagePosterior
from ..inference.image.averaging import Component
from ..inference.image.hypothesis import Wiener
from ..inference.image.posterior import removes_mean
from ..models.likelihoods.censored import Bounds, Censored
from ..models.likelihoods.counted import Counted
from ..models.likelihoods.gaussian import Gaussian, information
from .noise.law import Law

#: Noise is mildly coloured if its faintest part is below this share of its typical level, within this factor.
_WHITE, _MILD = 0.7, 30.0
#: Such noise gets a floor, and the variance of an error in the transfer function, up to a limit. The floor
#: and the limit are in typical levels. All three were set on Levin's photographs of real camera shake.
_FLOOR, _PSF_ERROR, _MOST_FROM_PSF = 1.2, 1e-3, 8.0
#: The local noise level is averaged over about a patch, which is this many pixels in deviation.
LEVEL_WIDTH = 2.0
#: The likelihood of counts turns Gaussian at this share of the least variance in the frame.
_BELOW_DARKEST = 0.25
#: Float32 will do for data that reach at most this many deviations of their faintest noise.
_SINGLE_RANGE = 1e4
#: It holds their fourth powers if their size is within this factor of 1.
_SINGLE_MAGNITUDE = 1e7


def long_axes(shape: tuple[int, ...]) -> int:
    """The number of axes with more than one sample: a single row is a signal, not a picture."""
    return sum(n > 1 for n in shape)


def without(values: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """`values` with NaN at these `pixels`. If there are none, it is no copy."""
    return np.where(pixels, np.nan, values) if pixels.any() else values


def filled(values: np.ndarray) -> np.ndarray:
    """`values`, with the nearest number in place of each NaN."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    # The nearest number lies beside a gap, so only the box around all gaps is searched.
    spans = [np.flatnonzero(missing.any(tuple(np.delete(range(values.ndim), k)))) for k in range(values.ndim)]
    box, result = tuple(slice(max(span[0] - 1, 0), span[-1] + 2) for span in spans), values.copy()
    nearest = ndimage.distance_transform_edt(
        gaps := missing[box], return_distances=False, return_indices=True
    )
    result[box][gaps] = values[box][tuple(nearest[:, gaps])]
    return result


def regridded(operator: Operator, grid: Grid, crop: tuple[slice, ...]) -> Operator:
    """The `operator` for the data in `crop`, which lie in the corner of another `grid`."""
    factor = operator.grid.shape[0] // operator.data_grid.shape[0]
    return operator.on(Grid(tuple(factor * n for n in grid.shape)), finer_box(crop, factor))


def _cautious(wiener: Wiener, grid: Grid) -> Wiener:
    """Mildly coloured noise, raised where it is faint and where the scene is strong.

    That is the noise of real cameras, whose PSF is never exact. The stationary prior is held back by its
    spectrum, but the others would take the PSF's errors for detail.
    """
    if not np.ptp(wiener.noise):
        return wiener
    noise, shape = wiener.noise, wiener.noise / wiener.noise.max()
    typical = grid.mean(noise * shape) / grid.mean(shape)  # the level where its power lies
    if not typical / _MILD < noise.min() < _WHITE * typical:
        return wiener
    from_psf = np.minimum(_PSF_ERROR * wiener.image, _MOST_FROM_PSF * typical)
    return wiener._replace(noise=np.maximum(noise, _FLOOR * typical) + from_psf)


@dataclass(frozen=True, eq=False)
class Measurement:
    """Values are in the data's units divided by ``observation.scale``: 0 stays 0.

    Parameters
    ----------
    stationary
        The posterior under one convolution and even noise. Its heaviest component gives the spectra.
    variance
        The noise's variance at each pixel of the frame, or None if it is the same everywhere.
    law
        How that variance follows from the signal, if it does.
    general
        The operator, if the convolution of `stationary` is only the one nearest to it.
    excess
        What has been added to each pixel's given variance, for an error in the PSF.
    bounds
        What is known of the pixels that were clipped, whose values in `stationary` are draws or missing.
    kernel_errors
        The standard errors of a kernel that was learned; see `Blur.errors`.
    """

    stationary: ImagePosterior
    variance: np.ndarray | None = None
    law: Law | None = None
    general: Operator | None = None
    excess: float = 0.0
    bounds: Bounds | None = None
    kernel_errors: tuple[np.ndarray, ...] = ()

    @staticmethod
    def of(observation: Observation, wiener: Wiener, accuracy: Accuracy = FULL) -> "Measurement":
        """The data under one setting of the spectra, and even noise."""
        return Measurement(ImagePosterior(observation, [Component(1.0, wiener)], accuracy))

    @property
    def observation(self) -> Observation:
        return self.stationary.observation

    @property
    def accuracy(self) -> Accuracy:
        return self.stationary.accuracy

    @property
    def grid(self) -> Grid:
        return self.observation.grid

    @property
    def axes(self) -> int:
        """The number of axes, without those of length 1."""
        return long_axes(self.observation.values.shape)

    @property
    def fitted(self) -> Wiener:
        """The spectra as they were fitted."""
        return self.stationary.components[0].wiener

    @cached_property
    def _posterior(self) -> ImagePosterior:
        wiener = _cautious(self.fitted, self.grid)
        if wiener is self.fitted:
            return self.stationary
        return Measurement.of(self.observation, wiener, self.accuracy).stationary

    @property
    def wiener(self) -> Wiener:
        """The spectra as the image priors take them."""
        return self._posterior.leading

    @cached_property
    def operator(self) -> Operator:
        return self.general or Convolution(self.grid, self.wiener.transfer)

    @property
    def passed(self) -> float:
        """The share of the scene's flux that reaches the data."""
        return float(self.wiener.transfer.flat[0].real)

    @cached_property
    def linear(self) -> np.ndarray:
        """The Wiener filter's restoration of these data alone, on the grid."""
        return self._posterior.image_on_grid()

    @property
    def noise(self) -> np.ndarray:
        """What that leaves of the data, on the grid."""
        return self._posterior.noise_on_grid()

    @cached_property
    def error(self) -> float:
        """Its standard deviation, away from edges and missing pixels."""
        return float(np.sqrt(self.grid.mean(self.wiener.variance)))

    @property
    def values(self) -> np.ndarray:
        """The frame, NaN where it is missing. It is without a level that the kernel cannot have passed."""
        return self.observation.values + self._level

    @cached_property
    def _level(self) -> float:
        return 0.0 if removes_mean(self.fitted.transfer) else self.observation.offset / self.observation.scale

    def placed(self, values: np.ndarray) -> np.ndarray:
        """An array on the frame, put on the grid with 0 wherever nothing is observed."""
        return self.grid.padded(np.where(self.observation.missing, 0.0, values))

    @property
    def seen(self) -> np.ndarray:
        """Where the grid is observed."""
        return self.grid.padded(~self.observation.missing)

    def expected(self, scene: np.ndarray) -> np.ndarray:
        """The frame that a scene gives. One that is smaller than its grid is dark beyond its edges."""
        return self.operator(self.operator.grid.padded(scene))[self.observation.frame]

    def residual(self, expected: np.ndarray) -> np.ndarray:
        """The frame less what is `expected`. A clipped value is at its mean, given that and its bound."""
        if self.bounds is None:
            return in_strips(
                lambda y, level, fit: y + level - fit, self.observation.values, self._level, expected
            )
        return self.bounds.completed(self.values, expected, self.deviation) - expected

    @cached_property
    def noise_level(self) -> float:
        """The noise's variance in the stationary fit."""
        return self.grid.mean(self.wiener.noise)

    @property
    def deviation(self) -> np.ndarray | float:
        """The noise's standard deviation on the frame."""
        return np.sqrt(self.noise_level if self.variance is None else self.variance)

    @cached_property
    def relative_noise(self) -> np.ndarray:
        """The noise's variance around each sample of the grid, over `noise_level`."""
        if self.variance is None:
            return np.broadcast_to(1.0, self.grid.shape)
        local = gaussian_filter(self.grid.extended(self.variance), LEVEL_WIDTH, mode="wrap")
        return local / self.noise_level

    @cached_property
    def fits_single(self) -> bool:
        """Whether float32 rounds the data far below their noise."""
        peak = np.nanmax(np.abs(self.values))
        return bool(
            1 / _SINGLE_MAGNITUDE < peak < min(_SINGLE_RANGE * np.min(self.deviation), _SINGLE_MAGNITUDE)
        )

    @cached_property
    def likelihood(self) -> Gaussian:
        """Under coloured noise, which ties the pixels together, the draws stand for the clipped values."""
        whole = self._whole()
        if self.bounds is None or whole.colour is not None:
            return whole
        return Censored.of(
            whole,
            Bounds(*map(self.grid.padded, self.bounds)),
            self.grid.padded(self.bounds.side / self.deviation),
        )

    @property
    def information(self) -> np.ndarray:
        """That of the `likelihood`, which takes far more memory."""
        return information(self.operator, self.noise_level, self._colour)

    @property
    def _colour(self) -> np.ndarray | None:
        noise, level = self.wiener.noise, self.noise_level
        return None if np.allclose([noise.min(), noise.max()], level, atol=0) else noise / level

    def _whole(self) -> Gaussian:
        colour, law, level = self._colour, self.law, self.noise_level
        shared = self.operator, self.placed(self.values), self.placed(np.divide(1.0, self.deviation)), level
        if colour is not None:
            return Gaussian(*shared, colour, np.where(self.seen, 0.0, self.noise / np.sqrt(level)))
        if law is None or self.variance is None:
            return Gaussian(*shared)
        intercept = law.intercept + law.gain * law.background
        return Counted(
            *shared,
            gain=law.gain,
            intercept=self.placed(np.asarray(intercept)) if np.ndim(intercept) else intercept,
            least=max(law.darkest, _BELOW_DARKEST * self.variance.min()),
            bare=law.counted,
        )

    def changed(self, change: Callable[[Wiener], Wiener], accuracy: Accuracy | None = None) -> "Measurement":
        """The same data under other spectra."""
        components = [c._replace(wiener=change(c.wiener)) for c in self.stationary.components]
        return replace(
            self, stationary=ImagePosterior(self.observation, components, accuracy or self.accuracy)
        )

    def without(self, pixels: np.ndarray) -> "Measurement":
        """The same data with these `pixels` missing too."""
        observation = replace(self.observation, values=without(self.observation.values, pixels))
        bounds = self.bounds and self.bounds._replace(side=self.bounds.side * ~pixels)
        stationary = ImagePosterior(observation, self.stationary.components, self.accuracy)
        return replace(self, stationary=stationary, bounds=bounds)

    def louder(self, factor: float) -> "Measurement":
        """With the map and the law of the noise raised by a `factor`, as its spectrum has been."""
        variance = None if self.variance is None else factor * self.variance
        law = self.law and self.law.louder(factor)
        return replace(self, variance=variance, law=law)

    def with_variance(self, variance: np.ndarray) -> "Measurement":
        """The same data and spectra, under Gaussian noise of this `variance`."""
        other = replace(self, variance=variance, law=None)
        kept = ("_posterior", "linear", "operator")
        vars(other).update({name: value for name, value in vars(self).items() if name in kept})
        return other

    def moved(self, grid: Grid, crop: tuple[slice, ...] = ()) -> "Measurement":
        """The data in `crop`, on another grid."""
        if grid == self.grid and not crop:
            return self
        observation = replace(self.observation, values=self.observation.values[crop], grid=grid)
        return replace(
            self,
            stationary=Measurement.of(
                observation, self.fitted.regridded(self.grid, grid), self.accuracy
            ).stationary,
            variance=None if self.variance is None else self.variance[crop],
            law=self.law and self.law.cropped(crop),
            bounds=self.bounds and self.bounds.cropped(crop),
            general=self.general and regridded(self.general, grid, crop or observation.frame),
        )
