"""Rough measures of the data that defects do not disturb."""

import numpy as np

from ...imaging.smoothing import gaussian_filter
from ...imaging.strips import in_strips

#: The median size of a second difference of white noise with deviation 1.
_MEDIAN_BEND = 0.6745 * np.sqrt(6)
#: These measures are taken from at most about this many values.
_SAMPLES = 1 << 18
#: With fewer distinct values than this, the gap between them may be the scene's contrast.
_FEWEST_LEVELS = 3
#: Light is spread if all but this share of the frame is under this many times as bright as its mean.
_RARE, _SPREAD = 1e-3, 15.0


def _some(values: np.ndarray) -> np.ndarray:
    finite = np.isfinite(values)
    values = values.ravel() if finite.all() else values[finite]
    return values[:: 1 + len(values) // _SAMPLES]


def _some_lines(values: np.ndarray, axis: int) -> np.ndarray:
    """Whole lines along `axis`, spread over a stack that has far more than are needed."""
    step = int(np.sqrt(values.size / _SAMPLES)) + 1 if values.ndim == 3 and values.size > _SAMPLES else 1
    return values[tuple(slice(None, None, 1 if k == axis else step) for k in range(values.ndim))]


def _some_bends(values: np.ndarray, axis: int) -> np.ndarray:
    before, middle, after = (values[(slice(None),) * axis + (slice(k, k - 2 or None),)] for k in range(3))
    return np.abs(_some(in_strips(lambda a, b, c: (c - b) - (b - a), before, middle, after)))


def quantum(values: np.ndarray) -> float:
    """The smallest step between two values: 1 for counts, and next to nothing for floats."""
    gaps = np.diff(np.unique(_some(values)))
    return float(gaps.min()) if len(gaps) >= _FEWEST_LEVELS - 1 else float(min([*gaps, 1.0]))


def roughness(values: np.ndarray) -> float:
    """The deviation of white noise that would bend the data as much as they typically bend."""
    bends = [_some_bends(_some_lines(values, axis), axis) for axis in range(values.ndim)]
    return min((float(np.median(each)) for each in bends if each.size), default=0.0) / _MEDIAN_BEND


def is_spread(values: np.ndarray) -> bool:
    """Whether the light is spread over the frame, and not held by a few points."""
    light = gaussian_filter(values, 1.0)
    darkest, brightest = np.quantile(light, [_RARE, 1 - _RARE])
    return bool(brightest - darkest < _SPREAD * (light.mean() - darkest))
