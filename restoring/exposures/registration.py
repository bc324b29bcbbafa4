"""The shift, the scale and the offset of one exposure on another.

Each is blurred by the other's PSF. Whatever the scene, they then differ only by those numbers and noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...imaging import Grid
from ...imaging.operators.convolution import shift as shifted
from ..measurement import Measurement
from .differences import near_a_ceiling

#: With open edges, the shift is within this many pixels of where the search starts.
_NEAR = 6
#: The most steps, and the change in pixels or in the scale's logarithm at which they end.
_STEPS, _SETTLED = 12, 1e-3
#: A difference of this many deviations is a defect, unless both exposures show as much structure there.
_ASTRAY = 3.0
#: The exposures are held against each other where one has so many deviations: at least so many pixels.
_DISTINCT, _FEWEST = 5.0, 16
#: Structure is flattened to this signal-to-noise ratio, since any two scenes may look alike from afar.
_CLEAR = 30.0
#: An offset is only taken off from this many standard errors.
_SURE = 3.0


class Match(NamedTuple):
    """In the units of each, ``other = scale * shift(reference) + offset``.

    `agreement` is the share of their structure that they have in common, and `error` the shift's.
    """

    shift: np.ndarray
    scale: float
    offset: float
    agreement: float
    error: float


class _Side(NamedTuple):
    """An exposure's Fourier coefficients with its gaps and padding filled in, and what is known of them."""

    data: np.ndarray
    transfer: np.ndarray
    noise: np.ndarray

    @staticmethod
    def of(one: Measurement) -> "_Side":
        grid, wiener = one.grid, one.wiener
        return _Side(
            grid.forward(grid.filter(one.linear, wiener.transfer) + one.noise), wiener.transfer, wiener.noise
        )

    def aliased(self, grid: Grid, spectrum: np.ndarray) -> "_Side":
        """With the aliases of a scene of this `spectrum` as noise, since they do not shift with it."""
        signal = (spectrum * np.abs(self.transfer) ** 2)[grid.squared >= min(0.25, grid.squared.max())]
        return self._replace(noise=self.noise + np.quantile(signal, 0.9))


def _overlap(first: Measurement, other: Measurement, reach: np.ndarray) -> np.ndarray:
    """Where both are observed, away from open edges."""
    seen, shape = first.seen & other.seen, np.array(first.values.shape)
    if first.grid.shape != first.values.shape:
        inner = ndimage.binary_closing(np.pad(seen, 3), iterations=2)[(slice(3, -3),) * seen.ndim]
        seen &= ndimage.minimum_filter(inner | seen, 2 * np.minimum(reach, shape // 8) + 1, mode="wrap")
    seen &= ~near_a_ceiling([first, other])
    return seen if seen.any() else first.seen & other.seen


def _peak(grid: Grid, a: np.ndarray, b: np.ndarray, within: float) -> np.ndarray:
    """The whole shift from `a` to `b`, whose largest values count less than by their size."""
    a, b = (np.arcsinh(one / (3 * np.sqrt(np.mean(one**2)))) for one in (a, b))
    lags = np.meshgrid(*[np.fft.fftfreq(n, 1 / n) for n in grid.shape], indexing="ij")
    near = np.all(np.abs(lags) <= within, axis=0)
    best = np.where(near, grid.lags(grid.forward(a).conj() * grid.forward(b)), -np.inf).argmax()
    return np.array([lag.flat[best] for lag in lags])


def _agreement(a: np.ndarray, b: np.ndarray, noises: list[np.ndarray]) -> float:
    """The larger of the shares of each one's distinct pixels where the other is within a factor of 2."""
    alike = (np.abs(a - b) < np.abs(a + b) / 3).astype(float)
    scores = [np.abs(one) / noise for one, noise in zip((a, b), noises, strict=True)]
    counts = [max(np.count_nonzero(score > _DISTINCT), _FEWEST) for score in scores]
    return max(float(alike[np.argsort(-score)[:n]].mean()) for score, n in zip(scores, counts, strict=True))


def match(
    reference: Measurement,
    other: Measurement,
    reach: np.ndarray,
    start: np.ndarray,
    scale: float | None,
    move: bool,
) -> Match:
    """Fit the `scale` unless it is given, and the shift from its `start` if it may `move`.

    The two share a grid, on which their blurs `reach` so far.
    """
    grid, sides = reference.grid, (_Side.of(reference), _Side.of(other))
    spectrum, inside = reference.fitted.image * (grid.squared > 0), _overlap(reference, other, reach)
    gain = scale or np.sqrt(grid.mean(other.fitted.image * (grid.squared > 0)) / grid.mean(spectrum))
    gain, shift, error = scale or np.clip(gain, 0.2, 5.0), np.array(start, float), 0.0
    uneven = (reference.relative_noise + other.relative_noise) / 2  # either alone would bias the scale
    free = np.array([scale is None, *[move and n > 1 for n in reference.values.shape]])
    for step in range(_STEPS):
        one, two = sides[0].aliased(grid, spectrum), sides[1].aliased(grid, gain**2 * spectrum)
        moved = gain * shifted(grid, shift).transfer * two.transfer
        root = np.sqrt(np.abs(moved) ** 2 * one.noise + np.abs(one.transfer) ** 2 * two.noise) + 1e-150
        signals = [spectrum * np.abs(h) ** 2 / n for h, n in ((one.transfer, one.noise), (moved, two.noise))]
        sure = np.sqrt(signals[0] * signals[1] / (1 + signals[0]) / (1 + signals[1])) / root
        sure /= np.sqrt(1 + spectrum * np.abs(one.transfer * moved / root) ** 2 / _CLEAR)
        a, b = (grid.inverse(sure * half) for half in (moved * one.data, one.transfer * two.data))
        a, b = a - a[inside].mean(), b - b[inside].mean()
        if move and not step:
            shift += _peak(
                grid, inside * a, inside * b, np.inf if grid.shape == other.values.shape else _NEAR
            )
            continue
        # Each is moved half the way, since aliases ring when they are shifted. That would bias the scale.
        back = shifted(grid, (np.rint(shift) - shift) / 2).transfer / root
        # Weighted so, the scene that both show is independent of the noise in their difference.
        pull = one.transfer.conj() * one.data / one.noise + moved.conj() * two.data / two.noise
        both = one.transfer * moved * spectrum * pull / (1 + sum(signals)) * back
        left = grid.inverse((one.transfer * two.data - moved * one.data) * back).ravel()
        astray, shared = (
            ndimage.gaussian_filter(x, w, mode="wrap") for x, w in (((a - b) ** 2, 1), (a * b, 2))
        )
        calm = _ASTRAY**2 * np.median(astray[inside]) + np.abs(shared) + 1e-300
        weights = (inside / (1 + astray / calm) ** 2 / uneven).ravel()
        slopes = np.array(
            [grid.inverse(both * turn).ravel() for turn in (1, *(-2j * np.pi * n for n in grid.nu))]
        )
        slopes -= np.average(slopes, 1, weights, keepdims=True)  # an offset explains nothing
        change, covariance = np.zeros(len(free)), np.linalg.pinv(slopes[free] * weights @ slopes[free].T)
        change[free] = np.clip(covariance @ (slopes[free] @ (weights * left)), -0.7, 0.7)
        gain, shift = gain * np.exp(change[0]), shift + change[1:]
        error = np.sqrt(np.diag(covariance)[int(free[0]) :].max(initial=0.0))
        if np.abs(change).max() < _SETTLED:
            break
    moved = gain * shifted(grid, shift).transfer * two.transfer
    left = grid.inverse(one.transfer * two.data - moved * one.data).ravel()
    offset = float(np.average(left, weights=weights))
    chance = np.sqrt((gain**2 * reference.noise_level + other.noise_level) / inside.sum())
    offset = offset / reference.passed if abs(offset) > _SURE * chance and reference.passed > 0.5 else 0.0
    powers = [
        grid.mean(np.abs(sure * h) ** 2 * n) for h, n in ((moved, one.noise), (one.transfer, two.noise))
    ]
    agreement = _agreement(
        a[inside], b[inside], [np.sqrt(power * uneven[inside]) + 1e-300 for power in powers]
    )
    return Match(shift, float(gain), offset, agreement, float(error))
