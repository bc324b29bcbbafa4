"""How much of the data's power is left in their quietest regions, band by band. Noise cannot be more."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import special

from ...imaging import Grid, Observation
from ...imaging.accuracy import Accuracy
from ...imaging.arrays import Array
from ...imaging.smoothing import gaussian_filter
from ...imaging.strips import in_strips
from ...inference.image.completion import Completion
from ...inference.image.hypothesis import Wiener
from ..measurement import long_axes
from .hidden import middle

#: The side of a block by the number of axes: the least that leaves each band a few coefficients.
_SIDE = {1: 64, 2: 12, 3: 6}
#: The edges of the rings of frequency. The middle three are split by the axis that a frequency lies along.
_RINGS, _SPLIT = np.array([0.08, 0.16, 0.25, 0.35, 0.48]), (2, 3, 4)
#: The quiet level is that of this share of the blocks, of which there are between these many.
_QUIET, _FEWEST_BLOCKS, _MOST_BLOCKS = 0.03, 16, 8000
#: It is raised by two standard errors, each about twice that of a mean, and by a tenth.
_ALLOWANCE, _SLACK = 2 * 2.0, 1.1
#: A band needs this many coefficients in each block to have a level.
_FEWEST_COEFFICIENTS = 3
#: A block is clipped or filled in, and has no noise to show, if this share of it has one value.
_CONSTANT = 0.9
#: Noise is only handed to the scene where the blur's gain is above about this: elsewhere it cannot be scene.
_PASSED = 0.03
#: The cap is smoothed between bands over this many cycles per sample.
_SMOOTHING = 0.025
#: The solve for the padding may leave this share of the whitened data's power, which no statistic here sees.
_TOLERANCE = 1e-3


def _band(*nu: np.ndarray) -> Array:
    squares = [one**2 for one in nu]
    total = sum(squares)
    ring = np.sum([total > edge**2 for edge in _RINGS], axis=0, dtype=np.int8)
    along = sum(np.int8(1 + k) * (one > 3 / 4 * total) for k, one in enumerate(squares))  # within 30 degrees
    return ring * np.int8(len(nu) + 1) + along * ((ring >= min(_SPLIT)) & (ring <= max(_SPLIT)))


def whitened(
    observation: Observation, variance: np.ndarray, rng: np.random.Generator, accuracy: Accuracy
) -> np.ndarray:
    """The data filtered to a flat spectrum, given their own. Padding and gaps are drawn from it first."""
    completion = Completion(observation, variance, accuracy)
    field = completion.unchecked_mean(
        _TOLERANCE * observation.values.size, rng.standard_normal(observation.grid.shape)
    )
    return observation.grid.filter(field, np.sqrt(completion.precision))[observation.frame]


class Quiet(NamedTuple):
    """The `share` of the data's spectrum that the quiet regions have in each band; infinite if unknown."""

    grid: Grid
    spectrum: np.ndarray
    band: np.ndarray
    share: np.ndarray
    #: The middle of the data, whitened by that spectrum, and NaN where they are missing.
    white: np.ndarray

    def excess(self, noise: np.ndarray, index: np.ndarray | slice) -> np.ndarray:
        """By what factor noise, given at the flat positions `index`, exceeds each band's quiet level."""
        band, size = self.band.ravel()[index], len(self.share)
        claimed = np.bincount(band, noise / self.spectrum.ravel()[index], size)
        return np.maximum(claimed / np.maximum(np.bincount(band, None, size), 1) / self.share, 1.0)

    def unevenness(self, excess: np.ndarray, gain: np.ndarray) -> np.ndarray | float:
        """Uneven noise: each row's `excess` in the highest band, if the `gain` erases the scene there."""
        top = np.flatnonzero(np.isfinite(self.share))[-1:]
        erased = top.size and np.any(there := self.band == top) and gain[there].mean() < _PASSED * gain.max()
        return excess[..., top[0]] if erased else 1.0

    def cap(self, wiener: Wiener, aliased: bool) -> np.ndarray | None:
        """The share of the noise that the quiet regions allow at each frequency, or None if all.

        What the highest band shows of uneven noise is allowed too, unless it holds the scene's aliases.
        """
        excess = self.excess(wiener.noise.ravel()[1:], slice(1, None))
        if not aliased:
            excess = np.maximum(excess / self.unevenness(excess, np.abs(wiener.transfer) ** 2), 1.0)
        if excess.max() < _SLACK:
            return None
        modes = ["wrap"] * (self.grid.ndim - 1) + ["nearest"]
        return np.exp(
            -gaussian_filter(np.log(excess)[self.band], _SMOOTHING * np.array(self.grid.shape), mode=modes)
        )


def capped(wiener: Wiener, cap: np.ndarray) -> Wiener:
    """The same spectrum of the data, with the noise beyond its `cap` counted as scene."""
    gain = np.abs(wiener.transfer) ** 2
    moved = wiener.noise * (1 - cap) / (gain + _PASSED * gain.max())
    return Wiener(wiener.transfer, wiener.image + moved, wiener.noise - moved * gain)


def _blocks(values: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """Overlapping blocks, one to a row."""
    windows = np.lib.stride_tricks.sliding_window_view(values, sides)
    sparsest = (values.size / _MOST_BLOCKS) ** (1 / long_axes(sides))
    steps = tuple(slice(None, None, max(side // 3, int(np.ceil(sparsest)))) for side in sides)
    return windows[steps].reshape(-1, *sides)


def quiet_regions(observation: Observation, spectrum: np.ndarray, white: np.ndarray) -> Quiet:
    """Measure the quiet level on `white`, the data whitened by their `spectrum`."""
    grid, shape = observation.grid, white.shape
    sides = tuple(min(_SIDE[long_axes(shape)], n) for n in shape)
    band = in_strips(_band, *grid.nu)
    share = np.full((len(_RINGS) + 1) * (grid.ndim + 1), np.inf)
    pixels = _blocks(observation.values, sides).reshape(-1, np.prod(sides))
    # Most neighbours are equal in such a block, which is quicker to see than its median.
    varied = np.mean(pixels[:, 1:] == pixels[:, :-1], axis=1) < _CONSTANT / 2
    flat = pixels[~varied]
    varied[~varied] = np.mean(flat == np.median(flat, axis=1, keepdims=True), axis=1) < _CONSTANT
    independent = varied.mean() * white.size / np.prod(sides)
    if independent >= _FEWEST_BLOCKS:
        powers = (
            scipy.fft.dctn(
                _blocks(white, sides)[varied].astype(np.float32, copy=False), axes=grid.axes, norm="ortho"
            )
            ** 2
        )
        of_block = _band(*np.ix_(*[np.arange(side) / (2 * side) for side in sides]))
        for k, count in zip(*np.unique(of_block, return_counts=True), strict=True):
            if count >= _FEWEST_COEFFICIENTS:
                band_power = (powers.reshape(len(powers), -1) @ (of_block == k).ravel()).astype(float)
                level = np.quantile(band_power, _QUIET) / special.chdtri(count, 1 - _QUIET)
                # Where the whole frame has less power than the spectrum says, that is no sign of a scene.
                level /= np.clip(band_power.mean() / count, np.finfo(float).tiny, 1.0)
                share[k] = (
                    max(level, np.finfo(float).eps)
                    * _SLACK
                    * np.exp(_ALLOWANCE / np.sqrt(count * independent))
                )
    return Quiet(
        grid,
        spectrum,
        band,
        share,
        np.where(middle(observation.missing), np.nan, middle(white).astype(float)),
    )
