"""Whether the noise grows with the signal, as that of counted photons does."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ...inference import ImagePosterior
from ..problem import filled

#: Noise is measured at the frequencies where it has most of the power: they weigh by this power of its share.
_SHARPNESS = 4
#: Unless its weighted share there is this much, the scene's grain would be measured instead.
_LEAST_SHARE = 0.7
#: The signal is the data smoothed over this many pixels in deviation.
_WIDTH = 1.0
#: Pixels are sorted by their signal into this many classes, each with at least this many. The brightest is
#: halved again and again, since a few stars hold most of the range.
_CLASSES, _FEWEST = 12, 40
#: Rounds of reweighting in the fit of the line.
_ROUNDS = 20
#: The line must beat a constant by this much in chi-square, and rise by this factor over the classes.
_SIGNIFICANT, _LEAST_RISE = 40.0, 3.5
#: It must also leave under this share of the constant's misfit: texture that happens to be bright does not.
_MOST_LEFT = 0.25
#: A median of squares has this share of the information of their mean.
_EFFICIENCY = 0.37
#: No pixel's variance is taken to be below this share of the median class's: clipped data seem noiseless.
_FLOOR = 0.05


class VarianceLaw(NamedTuple):
    """``variance = max(intercept + gain * signal, least)``, and that variance at each pixel."""

    intercept: float
    gain: float
    least: float
    variance: np.ndarray


def _classes(signal: np.ndarray) -> list[np.ndarray]:
    *classes, top = np.array_split(np.argsort(signal), min(_CLASSES, len(signal) // _FEWEST))
    while len(top) >= 2 * _FEWEST:
        lower, top = np.array_split(top, 2)
        classes.append(lower)
    return [*classes, top]


def _misfit(measured: np.ndarray, fitted: np.ndarray, freedom: np.ndarray) -> float:
    """A chi-square on the logarithms."""
    return float(freedom @ np.log(measured / fitted) ** 2) / 2


def _line(signal: np.ndarray, measured: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Slope and intercept, from Cauchy's weights on the relative errors."""
    fitted = measured
    for _ in range(_ROUNDS):
        weights = freedom / (1 + np.log(measured / fitted) ** 2 * freedom / _SIGNIFICANT)
        line = np.polyfit(signal, measured, 1, w=np.sqrt(weights) / np.maximum(fitted, measured))
        fitted = np.maximum(np.polyval(line, signal), measured.min())
    return line


def variance_law(stationary: ImagePosterior) -> VarianceLaw | None:
    """The law for the data over their ``scale``, or None if the noise seems to be the same everywhere."""
    observation, (wiener, _, noise) = stationary.observation, stationary.on_grid()
    grid, seen = observation.grid, ~observation.missing
    share = wiener.noise / wiener.data
    weight = (share / share.max()) ** _SHARPNESS
    if np.count_nonzero(seen) < 4 * _FEWEST or grid.mean(weight**2 * share) < _LEAST_SHARE * grid.mean(
        weight**2
    ):
        return None
    # The fitted noise is its share of the data, so this filter whitens the data where it has weight.
    response = weight / np.maximum(share, np.finfo(float).eps) / np.sqrt(wiener.data)
    squares = grid.filter(noise, response)[observation.frame][seen] ** 2
    unit = special.chdtri(1, 0.5) * grid.mean(weight**2 * share) / grid.mean(wiener.noise)
    everywhere = ndimage.gaussian_filter(
        filled(observation.values + observation.offset / observation.scale), _WIDTH
    )
    classes = _classes(everywhere[seen])
    signal, measured = (
        np.array([np.median(a[c]) for c in classes]) for a in (everywhere[seen], squares / unit)
    )
    if not (typical := float(np.median(measured))) > 0 or np.ptp(signal) == 0:
        return None
    measured = np.maximum(measured, _FLOOR * typical)
    independent = _EFFICIENCY * grid.mean(weight**2) ** 2 / grid.mean(weight**4)
    freedom = independent * np.array(list(map(len, classes)))
    gain, intercept = _line(signal, measured, freedom)
    least = float(max(intercept + gain * signal[0], measured.min()))
    fitted = np.maximum(intercept + gain * signal, least)
    flat = min(_misfit(measured, level, freedom) for level in measured)
    left = max(_misfit(measured, fitted, freedom) - len(classes), 0.0)
    if (
        fitted[-1] < _LEAST_RISE * least
        or flat - len(classes) - left < _SIGNIFICANT
        or left > _MOST_LEFT * flat
    ):
        return None
    return VarianceLaw(float(intercept), float(gain), least, np.maximum(intercept + gain * everywhere, least))
