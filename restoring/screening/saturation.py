"""Whether the data were cut off at their largest value."""

import numpy as np

from .levels import quantum

#: The largest value must be this many times as common as any of the next few, and be there this often.
_PILE, _NEXT, _FEWEST = 3, 5, 4
#: Data with this share of exactly level pixels have no noise, so a plateau may be the scene's own.
_LEVEL = 0.1
#: The largest values of files with 8 to 16 bits.
_FULL_SCALES = 2.0 ** np.arange(8, 17) - 1
#: Data need this many steps between their extremes: counts of 0 and 1 are not cut off.
_FEWEST_STEPS = 30


def saturation_level(values: np.ndarray) -> float | None:
    """The value at which the data pile up, if they do. They are NaN where missing."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(levels) <= _NEXT or np.ptp(levels) < _FEWEST_STEPS * quantum(values):
        return None
    top, piled = float(levels[-1]), counts[-1] / counts[-1 - _NEXT : -1].max()
    if top in _FULL_SCALES:
        return top if piled > _PILE or piled == counts[-1] > 1 else None
    below = np.where(values == top, np.nan, values)
    bends = np.diff(below, 2, axis=-1)
    noiseless = np.count_nonzero(bends == 0) > _LEVEL * np.count_nonzero(np.isfinite(bends))
    return top if counts[-1] >= _FEWEST and piled > _PILE and not (noiseless and top != 1) else None
