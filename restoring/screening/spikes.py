"""Pixels that are sharper than anything the blur can make: hot and dead ones, cosmic rays and bad lines.

No fitted model is needed, since one hot pixel would ruin the fit. Each test is first run on the PSF itself,
the sharpest thing that a real scene can show, and a defect must go well beyond that.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from ...imaging.progress import pulse
from ...imaging.smoothing import uniform_filter
from ...imaging.strips import in_strips
from ...imaging.threads import side_by_side
from ..measurement import filled
from .levels import quantum, roughness

#: A defect stands out from its surroundings by this many local deviations, plus this many steps of the data's
#: values, which keeps a few photons in an empty region from counting.
_DEVIATIONS, _STEPS = 7.0, 6.0
#: It is also this many times as sharp as a point source.
_MARGIN = 2.0
#: If more than this share of the pixels come within half of the threshold, the noise has a long tail.
_TAIL = 1e-3
#: Ridges are cut off by segments of these lengths, so they may be up to three pixels wide.
_LENGTHS = (2, 4)
#: A ridge must rise by at least this share of the scene's range nearby. Along a direction in which the PSF
#: itself has a ridge of over the second number, nothing can be told.
_LEAST_RISE, _MOST_RISE = 0.5, 8.0
#: At the frame's edge, the flank of a source outside it looks like a ridge this many times as high.
_AT_EDGE = 30.0
#: Detail of the PSF below this share of its peak may be the noise of its measurement.
_FAINT = 0.02
#: By the number of axes: how far a pixel's surroundings reach, and the neighbours that predict it.
_AROUND, _NEIGHBOURS = {1: 12, 2: 4, 3: 2}, {1: 3, 2: 2, 3: 1}
#: The local deviation of a ridge is this quantile of its surroundings' bends, over that of a unit normal.
_BUSY, _NORMAL_BUSY = 0.8, 1.28
#: The predictor is fitted to at most this many pixels, in rounds that each drop the outliers.
_SAMPLES, _ROUNDS, _OUTLYING = 20_000, 4, 6.0
#: A line is averaged over at least this many pixels, and is only worth setting aside if it is off by this
#: many deviations of one pixel's noise.
_SHORTEST_LINE, _VISIBLE = 16, 1.5
#: It must be off in over a quarter of its stretches, which are about this long.
_STRETCH = 24
#: Surroundings are gathered for this many pixels at once, which bounds the memory.
_BATCH = 5000
#: The data are mirrored this far beyond the frame, for the longest segment.
_PADDING = max(_LENGTHS) - 1

#: An array of indices for each axis.
Places = tuple[np.ndarray, ...]


def _offsets(ndim: int, reach: int) -> list[tuple[int, ...]]:
    """One of each pair of opposite offsets."""
    return [step for step in itertools.product(range(-reach, reach + 1), repeat=ndim) if step > (0,) * ndim]


def _beyond_tail(deviations: np.ndarray, size: int) -> np.ndarray:
    """Which stand out, from the noise and from its tail: a photomultiplier's has no gap."""
    threshold = _DEVIATIONS
    while np.count_nonzero((deviations > threshold / 2) & (deviations <= threshold)) > _TAIL * size + 2:
        threshold *= np.sqrt(2)
    return deviations > threshold * (1 if threshold == _DEVIATIONS else _MARGIN)


def _without_ridges(padded: np.ndarray, step: np.ndarray, length: int) -> np.ndarray:
    """The morphological opening by a segment: what is left once narrower ridges are cut off.

    It holds where the segment does not reach past the array's edge.
    """
    shift = abs(int(step @ padded.strides)) // padded.itemsize
    low, opened = padded.ravel(), np.zeros(padded.shape, padded.dtype)
    for pick in np.minimum, np.maximum:
        for stride in range(shift, shift * (length // 2) + 1, shift):
            low = pick(low[:-stride], low[stride:])
    opened.ravel()[shift * (length - 1) :][: len(low)] = low
    return opened


def _rise(kernel: np.ndarray, step: np.ndarray, length: int) -> float:
    """How far the PSF's own ridges rise, over the range of what is left around them."""
    opened = _without_ridges(kernel := np.ascontiguousarray(np.pad(kernel.clip(0), length)), step, length)
    around = ndimage.maximum_filter(opened, 2 * length + 1)
    return float(np.max((kernel - opened) / (around + _FAINT * kernel.max())))


def _mirrored(places: Places, shape: tuple[int, ...]) -> Places:
    """Places beyond the frame, reflected into it about the outermost pixels."""
    return tuple(
        n - 1 - np.abs(one % max(2 * n - 2, 1) - (n - 1)) for one, n in zip(places, shape, strict=True)
    )


def _around(
    read: Callable[[Places], np.ndarray],
    shape: tuple[int, ...],
    places: np.ndarray,
    reach: int,
    summary: Callable[..., Any],
) -> np.ndarray:
    """A summary of what is `read` in the window around each of the places."""
    window = np.indices((2 * reach + 1,) * len(shape)).reshape(len(shape), 1, -1) - reach
    batches = np.array_split(places, 1 + len(places) // _BATCH)
    return np.concatenate(
        [summary(read(_mirrored(tuple(b.T[..., None] + window), shape)), axis=1) for b in batches]
    )


def _ridges(
    padded: np.ndarray, step: np.ndarray, length: int, rise: float, least: float, noise: float
) -> np.ndarray:
    """The places of bright ridges across `step` that rise further above the scene than the PSF's."""
    pulse()

    def cut(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        opened = _without_ridges(part, step, length)
        return opened, part - opened > least + _DEVIATIONS / 2 * noise

    frame = (slice(_PADDING, -_PADDING),) * padded.ndim
    values, opened, high = (one[frame] for one in (padded, *in_strips(cut, padded, reach=length)))
    places, shape = np.transpose(np.unravel_index(np.flatnonzero(high), values.shape)), values.shape
    cut_short = np.any(step * (np.minimum(places, np.subtract(shape, 1) - places) < length - 1), axis=1)
    allowed = np.where(cut_short, _AT_EDGE, 1.0) * max(_MARGIN * rise, _LEAST_RISE)
    excess = values[tuple(places.T)] - opened[tuple(places.T)] - least
    # The range over a few pixels of the window rules most places out, at a hundredth of the cost.
    corners = itertools.product((-length, length), repeat=values.ndim)
    few = [opened[tuple(np.clip(places + corner, 0, np.subtract(shape, 1)).T)] for corner in corners]
    kept = excess > allowed * np.ptp(few, axis=0)
    if not len(places := places[kept]):
        return places
    excess = excess[kept] - allowed[kept] * _around(opened.__getitem__, shape, places, length, np.ptp)
    places, excess = places[excess > 0], excess[excess > 0]
    # No surroundings are calmer than the noise, so if none stands out from that, there is nothing to measure.
    if not np.any(excess > _DEVIATIONS * noise):
        return places[:0]
    without = values.copy()
    without[tuple(places.T)] = opened[tuple(places.T)]

    def bends(at: Places) -> np.ndarray:
        sides = (without[_mirrored(tuple(map(np.add, at, sign * step)), shape)] for sign in (1, -1))
        return np.abs(without[at] - sum(sides) / 2)

    local = _around(bends, shape, places, _AROUND[values.ndim], functools.partial(np.quantile, q=_BUSY))
    return places[_beyond_tail(excess / np.maximum(local / _NORMAL_BUSY, noise), values.size)]


def _predictor(values: np.ndarray, usable: np.ndarray) -> np.ndarray | None:
    """The filter that gives each pixel less its best linear prediction from its neighbours."""
    reach = _NEIGHBOURS[values.ndim]
    places = np.flatnonzero(usable)
    places = places[:: 1 + len(places) // _SAMPLES]
    steps = np.array(_offsets(values.ndim, reach))
    if len(places) < 10 * len(steps):
        return None
    flat, shifts = values.ravel(), steps @ np.cumprod([1, *values.shape[:0:-1]])[::-1]
    means = np.transpose([(flat[places + shift] + flat[places - shift]) / 2 for shift in shifts])
    target, design = flat[places] - means[:, 0], means[:, 1:] - means[:, :1]
    size = np.abs(np.column_stack([target, design])).max(axis=1)
    kept = size <= _OUTLYING * np.quantile(size, _BUSY)
    for _ in range(_ROUNDS):
        weights = np.linalg.lstsq(design[kept], target[kept])[0]
        errors = np.abs(target - design @ weights)
        kept, before = errors <= _OUTLYING * np.quantile(errors, _BUSY), kept
        if np.array_equal(kept, before):
            break
    taps = np.zeros((2 * reach + 1,) * values.ndim)
    for sign in (1, -1):
        taps[tuple((reach + sign * steps).T)] = -np.append(1 - weights.sum(), weights) / 2
    taps[(reach,) * values.ndim] = 1.0
    return taps


def _surprises(
    values: np.ndarray, taps: np.ndarray, usable: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The peaks of the prediction's error, and the root mean square of what they leave around them."""
    errors = ndimage.convolve(values, taps, mode="mirror") * usable
    sizes = np.abs(errors)
    peaks = errors * ((sizes == ndimage.maximum_filter(sizes, taps.shape)) & (sizes > least))
    left, seen = (usable * (errors - ndimage.convolve(peaks, taps))) ** 2, (usable & (peaks == 0)) * 1.0
    sides = (len(taps) - 2 * (values.ndim == 2), 2 * _AROUND[values.ndim] + 1)
    around = [
        uniform_filter(left, side) / np.maximum(uniform_filter(seen, side), side**-values.ndim)
        for side in sides
    ]
    return np.abs(peaks), np.sqrt(np.maximum(*around).clip(0))


def _lone(
    values: np.ndarray, kernel: np.ndarray, known: np.ndarray, least: float, noise: float
) -> np.ndarray:
    """Single pixels that their neighbours do not predict. This finds fainter ones, and those on edges."""
    side = 2 * _NEIGHBOURS[values.ndim] + 1
    found, usable = np.zeros((2, *values.shape), bool)
    inner = (slice(side // 2, -(side // 2)),) * values.ndim
    usable[inner] = ~ndimage.maximum_filter(known, side)[inner] if known.any() else True
    if (taps := _predictor(values, usable)) is None:
        return found
    point = np.pad(kernel, _AROUND[values.ndim] + side)
    peaks, around = _surprises(point, taps, np.ones(point.shape, bool), 0.0)
    top = np.unravel_index(peaks.argmax(), peaks.shape)
    of_point = peaks[top] / max(around[top], np.finfo(float).eps * peaks[top])
    peaks, around = in_strips(
        lambda part, usable: _surprises(part, taps, usable, _DEVIATIONS / 2 * noise),
        values,
        usable,
        reach=3 * (side // 2) + _AROUND[values.ndim],
    )
    suspect = peaks > _MARGIN * of_point * around
    found[suspect] = _beyond_tail((peaks[suspect] - least) / np.maximum(around[suspect], noise), values.size)
    return found


def spikes(values: np.ndarray, kernel: np.ndarray, step: float = 0.0, lone_only: bool = False) -> np.ndarray:
    """The defects among `values`, which are NaN where missing. `step` is the size of one count, if known."""
    missing, complete = np.isnan(values), filled(values)
    least = _STEPS * max(step, quantum(values))
    noise = max(roughness(values), np.finfo(np.float32).eps * np.ptp(complete), np.finfo(float).tiny)
    found = np.zeros(values.shape, bool)
    directions = [np.array(d) for d in _offsets(values.ndim, 1) if values.ndim < 3 or np.abs(d).sum() == 1]
    tests = [
        (step, length, _rise(kernel, step, length))
        for step in directions
        for length in _LENGTHS
        if not lone_only
    ]
    padded = np.ascontiguousarray(np.pad(complete, _PADDING, "reflect"))
    searches = [
        functools.partial(_ridges, signed, *test, least, noise)
        for signed in (padded, -padded)
        for test in tests
        if test[-1] <= _MOST_RISE
    ]
    for places in side_by_side(*searches, samples=values.size):
        found[tuple(places.T)] = True
    del padded, searches
    found &= ~missing
    for _ in range(_ROUNDS):
        if (found | missing).all():
            break
        new = _lone(
            filled(np.where(found, np.nan, values)) if found.any() else complete,
            kernel,
            found | missing,
            least,
            noise,
        )
        found |= new
        if not new.any():
            break
    return found


def _lasting(values: np.ndarray, off: np.ndarray, axis: int, noise: float) -> np.ndarray:
    """Those of the lines `off` that differ from their neighbours all along a stretch, unlike a star."""
    lines_first, places = np.moveaxis(values, axis, -1), np.nonzero(off)
    nearest = ndimage.distance_transform_edt(off, return_distances=False, return_indices=True)[:, *places]
    excess = lines_first[places] - lines_first[tuple(nearest)]
    stretches = np.array_split(excess, max(values.shape[axis] // _STRETCH, 1), axis=1)
    lasting = [np.quantile(each * np.sign(each.sum(1))[:, None], 1 / 4, axis=1) for each in stretches]
    off[places] = np.sum(np.greater(lasting, noise), axis=0) > len(stretches) // 4
    return off


def lines(values: np.ndarray, kernel: np.ndarray, noise: float) -> np.ndarray:
    """Whole rows and columns that are off: they are spikes in the mean along them."""
    found = np.zeros(values.shape, bool)
    for axis, length in enumerate(values.shape if values.ndim > 1 else ()):
        if length >= _SHORTEST_LINE and values.size // length >= _SHORTEST_LINE:
            mean, across = values.mean(axis), kernel.sum(axis)
            off = spikes(mean, across, _VISIBLE * noise / _STEPS) | lines(mean, across, noise)
            if off.any() and not off.all():
                found |= np.expand_dims(_lasting(values, off, axis, noise), axis)
    return found
