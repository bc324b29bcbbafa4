"""Measuring how the noise grows with the signal, as that of counted photons does."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...imaging.smoothing import gaussian_filter
from ...imaging.strips import in_strips
from ...imaging.threads import shared, side_by_side
from ...inference import ImagePosterior
from ..measurement import filled

#: Noise is measured at the frequencies where it has most of the power: they weigh by this power of its share.
_SHARPNESS = 4
#: Unless its weighted share there is this much, the scene's grain would be measured instead.
_LEAST_SHARE = 0.7
#: Pixels are sorted by the data smoothed over this many pixels in deviation.
_WIDTH = 1.5
#: They fall into this many classes, each with at least this many. The brightest is halved again and again,
#: since a few stars hold most of the range.
_CLASSES, _FEWEST = 12, 40
#: A class whose squares have a mean this many times what their upper quartile implies holds some scene.
_LONG_TAIL, _QUARTILE = 1.5, 0.75
#: That says nothing below this many photons in a pixel, where the noise itself has a long tail.
_FEW_PHOTONS = 2.0
#: Rounds of reweighting in the fit of the line.
_ROUNDS = 20
#: A class's variance is taken to be this far off at least, however many pixels it has.
_SYSTEMATIC = 0.03
#: The line must beat a constant by this much in chi-square, and rise by this factor over the classes.
SIGNIFICANT, _LEAST_RISE = 40.0, 2.0
#: It must also leave under this share of the constant's misfit: texture that happens to be bright does not.
_MOST_LEFT = 0.15
#: No class's variance is taken to be below this share of the mean: clipped data seem noiseless.
_FLOOR = 1e-3


class Curve(NamedTuple):
    """The `variance` of classes of pixels against their mean `signal`, and the precision of its log."""

    signal: np.ndarray
    variance: np.ndarray
    precision: np.ndarray

    def misfit(self, gain: float, intercept: float) -> float:
        """The chi-square of a line, less what chance gives."""
        fitted = np.maximum(intercept + gain * self.signal, self.variance.min() / 2)
        return max(float(self.precision @ np.log(self.variance / fitted) ** 2) - len(self.signal), 0.0)

    def ratio(self, gain: float, intercept: float) -> float:
        """The typical factor by which the variance exceeds a line."""
        fitted = np.maximum(intercept + gain * self.signal, self.variance.min() / 2)
        return float(np.median(self.variance / fitted))

    def line(self, gain: float | None = None, dark: tuple[float, float] | None = None) -> tuple[float, float]:
        """The gain and intercept that fit best. `dark` is a signal and its variance, if they are known."""
        origin, known = dark or (0.0, 0.0)
        design = np.column_stack([self.signal - origin, np.ones(len(self.signal))])
        free, line = np.array([gain is None, dark is None]), np.array([gain or 0.0, known])
        fitted, left = self.variance, self.variance - design @ line
        for _ in range(_ROUNDS * bool(free.any())):
            # Cauchy's weights, on the relative errors.
            weights = self.precision / (
                1 + np.log(self.variance / fitted) ** 2 * self.precision / SIGNIFICANT
            )
            root = np.sqrt(weights) / np.maximum(fitted, self.variance / 2)
            line[free] = np.linalg.lstsq(design[:, free] * root[:, None], left * root)[0]
            fitted = np.maximum(design @ line, self.variance.min())
        return float(line[0]), float(line[1] - line[0] * origin)

    def flat_misfit(self) -> float:
        return min(self.misfit(0.0, level) for level in self.variance)

    def rises(self, gain: float, intercept: float) -> bool:
        """Whether this line is plainly better than a constant."""
        flat, left = self.flat_misfit(), self.misfit(gain, intercept)
        low, high = np.maximum(intercept + gain * self.signal[[0, -1]], self.variance.min())
        return bool(high > _LEAST_RISE * low and flat - left > SIGNIFICANT and left < _MOST_LEFT * flat)


def _classes(signal: np.ndarray) -> list[np.ndarray]:
    # Sorting numbers is faster than finding their order, so each carries its place in its last bits.
    keys = (signal - signal.min()).view(np.int64)
    keys &= ~(places := (1 << len(signal).bit_length()) - 1)
    keys |= np.arange(len(signal))
    keys.sort()
    keys &= places
    *classes, top = np.array_split(keys, min(_CLASSES, len(signal) // _FEWEST))
    while len(top) >= 2 * _FEWEST:
        lower, top = np.array_split(top, 2)
        classes.append(lower)
    return [*classes, top]


def variance_curve(stationary: ImagePosterior, background: np.ndarray | float) -> Curve | None:
    """The curve for the data plus `background`, over their ``scale``; None if the scene hides the noise."""
    observation, wiener = stationary.observation, stationary.leading
    grid, frame, seen, share = observation.grid, observation.frame, ~observation.missing, wiener.noise_share
    weight = in_strips(lambda share, top: (share / top) ** _SHARPNESS, share, share.max())
    total, whitened, fourth = map(
        grid.mean, in_strips(lambda w, s: (w**2, w**2 * s, (w**2) ** 2), weight, share)
    )
    if seen.sum() < 4 * _FEWEST or whitened < _LEAST_SHARE * total:
        return None
    independent = total**2 / fourth
    # The fitted noise is its share of the data, so this filter whitens the data where it has weight.
    taps = weight / np.sqrt(wiener.data)
    squares = stationary.noise_on_grid(taps / np.maximum(share, np.finfo(float).eps))[frame] ** 2
    squares *= grid.mean(wiener.noise) / whitened
    # A square mixes the variances around it, so the signal is mixed in the same way. Pixels that were filled
    # in have no noise to add.
    mixing = grid.lags(taps) ** 2
    del share, taps, weight  # this is the peak of a stationary restoration's memory
    mixing = grid.forward(mixing).real * (np.sqrt(grid.size) / mixing.sum())
    light = filled(observation.values + observation.offset / observation.scale) + background

    def mixed() -> list[np.ndarray]:
        present, signal = (grid.filter(each, mixing)[frame][seen] for each in (seen * 1.0, light * seen))
        return [np.divide(each, present, out=each) for each in (signal, squares[seen])]

    (signal, squares), classes = side_by_side(
        mixed, lambda: _classes(gaussian_filter(light, _WIDTH)[seen]), samples=grid.size
    )

    def summary(members: np.ndarray) -> tuple[float, ...]:
        own = squares[members]
        return (
            signal[members].mean(),
            own.mean(),
            np.quantile(own, _QUARTILE) / special.chdtri(1, 1 - _QUARTILE),
        )

    signals, means, robust = np.transpose(shared(summary, classes, grid.size))
    if not (means.max() > 0 and np.ptp(signals) > 0):
        return None
    many = (signals - light.min()) ** 2 > _FEW_PHOTONS * means
    variances = np.where(many & (means > _LONG_TAIL * robust), robust, means)
    freedom = independent * np.array(list(map(len, classes)))
    return Curve(
        signals,
        np.maximum(variances, _FLOOR * np.median(variances) or _FLOOR * means.max()),
        1 / (2 / freedom + _SYSTEMATIC**2),
    )
