"""Regions of one value that were put in after the blur, by registration, rotation or deskewing.

A truly dark background also has one value, but the scene rises from it as gently as the blur makes it. Fill
ends in a step.
"""

import numpy as np
from scipy import ndimage

from ...imaging.strips import in_strips
from ..measurement import filled, without
from .levels import quantum, roughness

#: A value is looked at if it covers this many pixels with equal neighbours, for the commonest few values.
_FEWEST, _MOST_VALUES = 4, 3
#: Interpolation leaves ripples in the fill and mixed pixels at its rim, for up to this many layers.
_LAYERS = 10
#: Ripples below this share of the noise count as fill.
_RIPPLE = 0.1
#: The step is at least this many deviations of the noise, and as many steps between the data's values.
_STEP = 4.0
#: Within two layers it takes this share of the whole rise, and the blur's steepest edge under the next.
_SUDDEN, _GENTLE = 0.8, 0.82
#: The step is there all along the rim, but for this share.
_ALL_ALONG = 0.3
#: Fill that is bright or has a rim covers this share of the frame's edge.
_ALONG_EDGE = 0.025
#: A layer is still mixed if it differs from the trend of those behind it by this share of the step.
_MIXED = 0.02
#: The tips of a wedge of fill lie within this many pixels of the outermost ones.
_TIP = 2
#: A blur has a hard edge if this share of its pixels are above a tenth of its peak, among those above 0.1 %.
_HARD = 0.5
#: A stack with more samples than this is only searched if some planes of it show fill.
_LARGE_STACK = 250_000


def _common_values(values: np.ndarray) -> np.ndarray:
    flat = np.zeros(values.shape, bool)
    for axis in range(values.ndim):
        lines = np.moveaxis(values, axis, 0)
        np.moveaxis(flat, axis, 0)[:-1] |= lines[1:] == lines[:-1]
    levels, counts = np.unique(values[flat], return_counts=True)
    order = np.argsort(-counts)[:_MOST_VALUES]
    # In whole numbers the commonest values are the scene's, so the extremes and 0 are always looked at.
    extremes = np.intersect1d(levels[counts >= _FEWEST], [np.nanmin(values), np.nanmax(values)])
    return np.union1d(levels[order][counts[order] >= _FEWEST], [0.0, *extremes])


def _steepest_edge(kernel: np.ndarray) -> float:
    """The share of a blurred edge's rise that falls on one pixel, on average over the axes."""
    axes = range(kernel.ndim)
    return float(np.mean([kernel.sum(tuple(b for b in axes if b != a)).max() for a in axes]))


def _rim(distances: np.ndarray, layers: np.ndarray, least: float, edge: float) -> int | None:
    """The layers of mixed pixels around a region of fill, or None if it does not end in a step."""
    rings = [distances[layers == k] for k in range(1, _LAYERS + 1)]
    rings = [ring[np.isfinite(ring)] for ring in rings]
    if not all(ring.size for ring in rings):
        return None
    rise = np.array([0.0, 0.0, *map(np.median, rings)])
    jump = int(np.argmax(rise[2:-2] - rise[:-4]))
    step, beyond = rise[jump + 2] - rise[jump], rise[jump + 2 : jump + 5]
    sudden = step > max(least, _SUDDEN * beyond.max()) and beyond.min() > _SUDDEN * step
    sudden &= np.quantile(rings[jump + 1], _ALL_ALONG) > least
    at_once = rise[2] > max(least, _SUDDEN * rise[4]) and rise[2:].min() > rise[2] / 4
    if not ((sudden and 2 * edge < _GENTLE) or (at_once and edge < _GENTLE)):
        return None
    means = np.array([ring.mean() for ring in rings])
    off = np.abs(means[:-2] - 2 * means[1:-1] + means[2:]) > np.maximum(
        _MIXED * step, least / np.sqrt([ring.size for ring in rings[:-2]])
    )
    first = 0 if at_once else jump
    return first + int(np.argmin(np.append(off[first:], False)))


def _with_tips(fill: np.ndarray, distances: np.ndarray, border: np.ndarray, least: float) -> np.ndarray:
    """A rotated frame leaves wedges, whose tips are thinner than a pixel and run along the frame's edge."""
    near = ndimage.binary_dilation(border, iterations=_TIP)
    inside = filled(np.where(near, np.nan, distances))
    dimmed = near & (distances < inside - least)
    return ndimage.binary_propagation(fill, np.ones((3,) * fill.ndim), fill | dimmed)


def _shows_in_a_cut(values: np.ndarray, kernel: np.ndarray) -> bool:
    """Whether fill is found on one of a stack's faces or middle planes."""
    cuts = (
        (values.take(k, axis), kernel.sum(axis))
        for axis, n in enumerate(values.shape)
        for k in (0, n // 2, n - 1)
    )
    return any(not np.isnan(cut).all() and constant_fill(cut, across).any() for cut, across in cuts)


def constant_fill(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Where the data, which are NaN where missing, were filled with a constant."""
    if values.ndim == 3 and values.size > _LARGE_STACK and not _shows_in_a_cut(values, kernel):
        return np.zeros(values.shape, bool)
    found, edge = np.zeros(values.shape, bool), _steepest_edge(kernel)
    hard = np.count_nonzero(kernel > kernel.max() / 10) > _HARD * np.count_nonzero(
        kernel > kernel.max() / 1000
    )
    border = np.ones(values.shape, bool)
    border[(slice(1, -1),) * values.ndim] = False
    for value in _common_values(values):
        distances = in_strips(lambda part, value: np.abs(part - value), values, value)
        noise = roughness(without(values, distances == 0))
        least, top = _STEP * max(noise, quantum(values)), value == np.nanmax(values)
        labels, _ = ndimage.label(near := distances <= _RIPPLE * noise)
        sizes = np.bincount(labels[near])
        large, interpolated = np.flatnonzero(sizes >= _FEWEST * values.ndim**2), False
        boxes = ndimage.find_objects(labels) if len(large) else []
        for label in large:
            box = tuple(slice(max(s.start - _LAYERS, 0), s.stop + _LAYERS) for s in boxes[label - 1])
            region = labels[box] == label
            layers = ndimage.distance_transform_cdt(~region, "taxicab")
            # Other regions of the same fill are no part of this one's surroundings.
            around = np.where(sizes[labels[box]] >= _FEWEST, np.nan, distances[box])
            rim = _rim(around, layers, least, edge)
            # A blurred lamp can be cut off as sharply, but nearly always with a rim, and not along the frame.
            at_edge = border[box][region].sum() > _ALONG_EDGE * border.sum() * bool(rim or top)
            if rim is not None and (at_edge or not (rim or (top and hard))):
                found[box] |= layers <= rim
                interpolated |= rim > 0
        if interpolated:
            found = _with_tips(found, distances, border, least)
    return found & ~np.isnan(values)
