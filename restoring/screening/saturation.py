"""Whether the data were cut off at their largest value, or at their smallest."""

import numpy as np
from scipy import ndimage

from ...imaging.smoothing import uniform_filter
from ..measurement import filled, long_axes
from .levels import quantum

#: The largest value must be this many times as common as any of the next few, and be there this often.
_PILE, _NEXT, _FEWEST = 3, 5, 4
#: Data with this share of exactly level pixels have no noise, so a plateau may be the scene's own.
_LEVEL = 0.1
#: The largest values of files with 8 to 16 bits.
_FULL_SCALES = 2.0 ** np.arange(8, 17) - 1
#: Data need this many steps between their extremes: counts of 0 and 1 are not cut off.
_FEWEST_STEPS = 30
#: A floor is worth modelling from this share of the pixels. Noise is compared over boxes of this many.
_ON_FLOOR, _BOX = 0.005, 49
#: Near a floor the noise's variance over the light is at least this many times what it is in bright places.
_EXCESS = 2.0
#: Sorting so many values takes no time.
_FEW = 5000

#: Some values in rising order, and how often each is there.
Tally = tuple[np.ndarray, np.ndarray]


def highest(values: np.ndarray, known: Tally | None = None) -> Tally:
    """The few largest among the finite `values`, together with those that are `known` from other data."""
    levels, counts = known or (np.empty(0), np.empty(0))
    if len(bound := levels) <= _NEXT:  # a few of the values show how high the largest are at least
        bound = np.unique(values.flat[:: 1 + values.size // _FEW])
        bound = bound[np.isfinite(bound)]
    new, often = np.unique(
        values[values >= (bound[-1 - _NEXT] if len(bound) > _NEXT else -np.inf)], return_counts=True
    )
    levels, places = np.unique(np.append(levels, new), return_inverse=True)
    return levels[-1 - _NEXT :], np.bincount(places, np.append(counts, often))[-1 - _NEXT :]


def saturation_level(values: np.ndarray, tally: Tally | None = None) -> float | None:
    """The value at which the data pile up, if they do. They are NaN where missing.

    If they are only a part of the data, `tally` has the `highest` of all.
    """
    levels, counts = tally or highest(values)
    if len(levels) <= _NEXT or levels[-1] - np.nanmin(values) < _FEWEST_STEPS * quantum(values):
        return None
    # Where the next values lie far apart, a few ties among them are no sign that each level is that common.
    gaps = np.diff(levels)
    top, piled = float(levels[-1]), counts[-1] / max(np.max(counts[:-1] * gaps.min() / gaps), 1.0)
    if top in _FULL_SCALES:
        return top if piled > _PILE or piled == counts[-1] > 1 else None
    if counts[-1] < _FEWEST or piled <= _PILE:
        return None
    below = np.where(values == top, np.nan, values)
    bends = np.diff(below, 2, axis=-1)
    noiseless = np.count_nonzero(bends == 0) > _LEVEL * np.count_nonzero(np.isfinite(bends))
    return None if noiseless and top != 1 else top


def floor_level(values: np.ndarray) -> float | None:
    """The smallest value, if noise was cut off there. The data are NaN where missing.

    Counts and pulses pile up at their smallest value too, wherever no photon came. Their variance is in
    proportion to the light above it, so that there is no noise to cut off.
    """
    seen = ~np.isnan(values)
    floor = float(np.nanmin(values))
    if (on_floor := values == floor).sum() < max(_ON_FLOOR * seen.sum(), _FEWEST):
        return None
    levels, counts = highest(-values[seen])
    if len(levels) <= _NEXT or counts[-1] < (_PILE - 1) * counts[:-1].max():
        return None
    light = bends = (filled(values) - floor) / (values[seen].max() - floor)
    for axis in np.flatnonzero(np.greater(values.shape, 2)):
        bends = ndimage.convolve1d(bends, np.array([1, -2, 1]) / 6**0.5, axis, mode="mirror")
    side = round(_BOX ** (1 / long_axes(values.shape)))
    light, variance, cut = (uniform_filter(one, side)[seen] for one in (light, bends**2, 1.0 * on_floor))
    if not np.any(dark := (cut > 0.15) & (cut < 0.85)):
        return None
    bright = light >= np.quantile(light[cut < 0.85], 0.9)
    ratios = [np.median(variance[where] / light[where].clip(1e-12)) for where in (dark, bright)]
    return floor if ratios[0] > _EXCESS * ratios[1] else None
