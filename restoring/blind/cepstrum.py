"""Motions and disks of any size, proposed from the cepstrum: the transform of the log spectrum.

Their transfer functions have evenly spaced zeros. Those make a dip in the cepstrum at the motion's length and
angle, and a ring of dips at the disk's diameter.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import ndimage

from ...imaging import Blur, Observation, psf
from ...inference.fitting.blur_search import averaged

#: Lags are looked at from this many samples up to this share of the shortest side, and at most the last.
_LEAST, _SHARE, _MOST = 3.0, 0.3, 160
#: So many motions are proposed in each of two ways. Dips and rings must be this many deviations deep.
_MOTIONS, _DEEP = 2, 3.0
#: A dip of this many deviations is no accident.
SURE = 6.5
#: Rings are tried at this step, and their dip lies this far inside the diameter, in samples.
_STEP, _INSIDE = 0.25, 0.3
#: A ring dips all the way round, so its samples count for at most this many times their mean size.
_CLIPPED = 3.0
#: The spectrum is taken to be at least this quantile of itself.
_FLOOR = 0.01
#: Slopes and bends are smoothed over this many samples in deviation, against noise.
_SMOOTHED = 0.8
#: The ends of ramps must have this negative a correlation. A motion with no noise gives one half.
_PAIRED = 0.1


class Proposal(NamedTuple):
    """A blur, the name of its family, and how many deviations its mark on the data stands out."""

    blur: Blur
    family: str
    depth: float = 0.0
    #: Whether it was accepted for that mark alone, so that the data hold more than it explains.
    inexact: bool = False


def _vertex(before: float, at: float, after: float) -> float:
    """Where a parabola through three samples has its extreme."""
    return (before - after) / (2 * (before - 2 * at + after) or 1.0)


def _motion(length: float, angle: float) -> Blur:
    """The motion with its angle in the half-turn of `psf.auto`."""
    return psf.motion(length, (angle + 7) % 180 - 7)


def _motions(field: np.ndarray, lags: np.ndarray, reach: int) -> list[Proposal]:
    length = np.hypot(*lags)
    within = (length >= _LEAST) & (length <= reach) & ((lags[0] < 0) | ((lags[0] == 0) & (lags[1] > 0)))
    depths = -field / field[within].std()
    dips = within & (depths == ndimage.maximum_filter(depths, 3)) & (depths > _DEEP)
    found = []
    for i, j in np.argwhere(dips)[np.argsort(field[dips])[:_MOTIONS]]:
        down = lags[0, i, j] + _vertex(*field[i - 1 : i + 2, j])
        right = lags[1, i, j] + _vertex(*field[i, j - 1 : j + 2])
        blur = _motion(np.hypot(down, right), np.degrees(np.arctan2(-down, right)))
        found.append(Proposal(blur, "motion", depths[i, j]))
    return found


def _disk(cepstrum: np.ndarray, lags: np.ndarray, reach: int) -> Proposal:
    distance, diameters = np.sqrt(np.sum(lags**2, axis=0)), np.arange(_LEAST, reach, _STEP)
    rings = [cepstrum[np.abs(distance - diameter) <= 0.5] for diameter in diameters]
    sizes = [_CLIPPED * np.abs(ring).mean() for ring in rings]
    sums = np.array(
        [r.clip(-size, size).sum() / np.sqrt(r.size) for r, size in zip(rings, sizes, strict=True)]
    )
    depth = -sums.min() / (scipy.stats.median_abs_deviation(sums, scale="normal") or np.inf)
    return Proposal(psf.disk((diameters[sums.argmin()] + _INSIDE) / 2), "disk", depth)


def _ramps(values: np.ndarray, down: float, right: float, reach: int) -> list[Proposal]:
    """Motions in one direction, known by the ramps that they make of edges.

    Stripes fill too few frequencies to mark the cepstrum. But a ramp bends one way at its start, and the
    other way at its end.
    """
    terms = {(2, 0): down**2, (1, 1): 2 * down * right, (0, 2): right**2}
    bends = sum(weight * ndimage.gaussian_filter(values, _SMOOTHED, order) for order, weight in terms.items())
    lengths, overlap = np.arange(_LEAST, reach, _STEP), scipy.signal.correlate(bends, bends)
    places = np.array(values.shape)[:, None] - 1 + np.outer([down, right], lengths)
    depths = -ndimage.map_coordinates(overlap, places) / (overlap.max() or 1.0)
    dips, angle = scipy.signal.find_peaks(depths, height=_PAIRED)[0], np.degrees(np.arctan2(-down, right))
    return [
        Proposal(_motion(lengths[k], angle), "motion") for k in dips[np.argsort(-depths[dips])[:_MOTIONS]]
    ]


def proposals(observation: Observation, values: np.ndarray) -> list[Proposal]:
    """Blurs whose zeros the data may show. `values` are the data with their gaps filled in."""
    reach = min(int(_SHARE * min(values.shape)), _MOST)
    if reach < 3 * _LEAST:
        return []
    data = averaged(observation, values, (reach,) * values.ndim)
    grid, used = data.grid, data.count > 0
    logs = np.log(np.maximum(data.ordinates, np.quantile(data.ordinates[data.power > 0], _FLOOR)))
    cepstrum = np.fft.fftshift(grid.lags(np.where(used, logs, logs.max())))
    lags = np.array(np.meshgrid(*[np.arange(n) - n // 2 for n in grid.shape], indexing="ij"))
    disk = _disk(cepstrum, lags, reach)
    found = [disk] if disk.depth > _DEEP else []
    if values.ndim == 2:
        found += _motions(cepstrum, lags, reach)
        slopes = np.array([ndimage.gaussian_filter(values, _SMOOTHED, order) for order in ((1, 0), (0, 1))])
        for down, right in np.linalg.eigh(np.tensordot(slopes, slopes, ((1, 2), (1, 2))))[1].T:
            found += _ramps(values, down, right, reach)
    return found
