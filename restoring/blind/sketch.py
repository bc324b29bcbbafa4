"""Quick restorations that keep only a scene's edges or points. Kernels are fitted to them and scored by them.

A search restores hundreds of times, so these take a dozen Fourier steps in float32, on a part of the data.
"""

import numpy as np
from scipy import fft, ndimage, optimize

from ...imaging import Grid
from ...imaging.smoothing import uniform_filter
from ...imaging.strips import in_strips
from ...models.fields.total_variation import differences, differences_transposed
from ..measurement import filled

#: The data are scaled to span 1 between this quantile and its complement.
_RARE = 0.005
#: Features are let in over this many steps, from this share of the data's range down to the last number.
_STEPS, _FIRST, _LAST = 12, 0.27, 0.006
#: The padding is this much wider than the kernel, and starts as the edge smoothed by the second number.
_ROOM, _SEAM = 8, 3.0
#: Points lie on a ground that is smooth over this many samples.
_GROUND = 12.0
#: The median size of a standard normal value.
_MEDIAN_SIZE = 0.6745
#: A filter that passes a quarter of a cycle for each sample.
_BAND = np.array([1.0, 0.0, -3.0, 0.0, 3.0, 0.0, -1.0])
#: The noise is measured between these quantiles of the light. Its variance is at least the next number.
_BY_LIGHT, _TINY = np.array([0.2, 0.45, 0.7, 0.85, 0.93, 0.97, 0.99]), 1e-12


def in_unit_range(values: np.ndarray) -> np.ndarray:
    """The values from about 0 to about 1, which is the unit of all weights here. NaN stays."""
    low, high = np.nanquantile(values, [_RARE, 1 - _RARE])
    return (values - low) / (high - low or np.nanmax(values) - np.nanmin(values) or 1.0)


def _finest(values: np.ndarray) -> np.ndarray:
    """What only the highest frequencies hold, scaled so that white noise keeps its variance."""
    for axis in range(values.ndim):
        values = ndimage.correlate1d(values, np.array([1, -2, 1]) / np.sqrt(6), axis, mode="mirror")
    return values


def noise_variance(values: np.ndarray) -> float:
    """That of white noise which would make the data as rough as they typically are."""
    return float(np.median(np.abs(_finest(filled(values))[~np.isnan(values)])) / _MEDIAN_SIZE) ** 2


def _band(values: np.ndarray) -> np.ndarray:
    """The same for half those frequencies, which noise that was smoothed or resampled still reaches."""
    for axis in range(values.ndim):
        values = ndimage.correlate1d(values, _BAND / np.linalg.norm(_BAND), axis, mode="mirror")
    return values


def noise_map(values: np.ndarray) -> np.ndarray:
    """The variance at each sample, of noise that may be smooth and may grow in proportion to the light.

    The roughness of bright things grows with the square of their light, which tells it from their noise.
    """
    whole, seen = filled(values), ~np.isnan(values)
    light = ndimage.gaussian_filter(whole, 1.0)
    light, sizes = light - light.min(), np.abs(_band(whole))[seen]
    ends = np.unique((_BY_LIGHT * sizes.size).astype(int))
    groups = [group for group in np.split(np.argsort(light[seen]), ends) if group.size]
    levels, counts = np.transpose([(np.median(light[seen][group]), group.size) for group in groups])
    variances = np.array([np.median(sizes[group]) / _MEDIAN_SIZE for group in groups]) ** 2 + _TINY
    rows = np.sqrt(counts) / variances
    ground, gain, _ = optimize.nnls(rows[:, None] * levels[:, None] ** np.arange(3), rows * variances)[0]
    return np.maximum(ground + gain * light, variances.min())


def busiest(values: np.ndarray, sides: np.ndarray | int) -> tuple[slice, ...]:
    """The window with the most edges, which is at most so many samples a side."""
    sides = np.minimum(sides, values.shape)
    if np.array_equal(sides, values.shape):
        return tuple(map(slice, values.shape))
    slopes = in_strips(
        lambda part: np.nan_to_num(ndimage.gaussian_gradient_magnitude(part.astype(np.float32), 1.5)) ** 2,
        values,
        reach=6,
    )
    sums = uniform_filter(slopes, sides)
    sums = sums[tuple(map(slice, sides // 2, values.shape - (sides - 1) // 2))]
    corner = np.array(np.unravel_index(sums.argmax(), sums.shape))
    return tuple(map(slice, corner, corner + sides))


class Sketcher:
    """Data in unit range with NaN in their gaps, on a grid with room for a kernel of this `extent`."""

    def __init__(self, values: np.ndarray, extent: tuple[int, ...]) -> None:
        sides = (fft.next_fast_len(n + e + _ROOM, True) for n, e in zip(values.shape, extent, strict=True))
        self.grid = grid = Grid(tuple(sides))
        self.seen, whole = grid.padded(~np.isnan(values)), grid.extended(filled(values))
        guess = ndimage.gaussian_filter(whole, _SEAM, mode="wrap")
        #: The data, with a guess wherever they are hidden.
        self.values = np.where(self.seen, whole, guess).astype(np.float32)
        self.laplacian = grid.laplacian.astype(np.float32)
        self._above_ground = (1 - np.exp(-2 * (np.pi * _GROUND) ** 2 * grid.squared)).astype(np.float32)
        self._levels = np.geomspace(_FIRST * max(float(np.ptp(self.values)), 1.0), _LAST, _STEPS).tolist()

    def transfer(self, kernel: np.ndarray) -> np.ndarray:
        return self.grid.transfer(kernel).astype(np.complex64)

    def sketch(
        self,
        transfer: np.ndarray,
        weight: float,
        power: float,
        values: np.ndarray | None = None,
        points: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum of the ``x`` that lowers ``|y - Hx|^2 + weight sum |slope of x|^power``, and ``Hx``.

        For `points`, the height above the ground takes the place of the slope. The method is half-quadratic
        splitting, with a threshold that falls.
        """
        grid, gain = self.grid, np.abs(transfer) ** 2
        values = self.values if values is None else values
        spectrum = grid.forward(values)
        pull = transfer.conj() * spectrum
        for step, level in enumerate(self._levels):
            if points:
                heights = grid.inverse(spectrum * self._above_ground)
                kept = grid.forward(heights * _kept(np.abs(heights), level, power))
                target, penalty = self._above_ground * kept, self._above_ground**2
            else:
                slopes = differences(grid.inverse(spectrum))
                share = _kept(np.sqrt(sum(one * one for one in slopes)), level, power)
                target = grid.forward(differences_transposed([share * one for one in slopes]))
                penalty = self.laplacian
            stiffness = weight * level ** (power - 2)
            spectrum = (pull + stiffness * target) / (gain + stiffness * penalty)
            if step % 3 == 1:
                pull = transfer.conj() * grid.forward(
                    self.completed(grid.inverse(spectrum * transfer), values)
                )
        return spectrum, grid.inverse(spectrum * transfer)

    def completed(self, expected: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """The data, with what is `expected` wherever they are hidden."""
        return np.where(self.seen, self.values if values is None else values, expected)


def _kept(sizes: np.ndarray, level: float, power: float) -> np.ndarray:
    """The share of each feature that a threshold at this `level` leaves."""
    if not power:
        return sizes > level
    shares, above = np.zeros_like(sizes), sizes > level
    shares[above] = 1 - (level / sizes[above]) ** (2 - power)
    return shares
