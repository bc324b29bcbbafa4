"""Whether a picture's edges overshoot on both sides, as an unsharp mask leaves them and no blur can."""

import numpy as np
from scipy import ndimage

from ...imaging import Blur
from ..blind.held_out import HeldOut, gain
from ..blind.variants import spreads

#: Slopes are smoothed over this many samples, and the edges are this share of the steepest crests.
_SMOOTHED, _STEEPEST = 0.8, 0.2
#: Fewer edge samples than this show nothing.
_FEWEST = 40
#: The slope is looked at these many of the PSF's deviations from each edge.
_DISTANCES = np.arange(2.0, 4.1, 0.5)
#: Sharpening gives an overshoot within these bounds. More comes from strokes or bars that lie side by side.
_OVERSHOOT = 0.012, 0.1
#: Held-out data must also bear an unsharp mask of this amount and the PSF's width, to within this share.
_AMOUNT, _TOLERATED = 0.7, 0.01
#: There are edges at all if a sketch lowers a Wiener filter's held-out error by this share.
_EDGES = 0.04


def _overshoot(values: np.ndarray, width: float) -> float:
    """The slope that runs backwards on both sides of a typical strong edge, as a share of the edge's own."""
    slopes = np.array([ndimage.gaussian_filter(values, _SMOOTHED, order) for order in ((1, 0), (0, 1))])
    size = np.hypot(*slopes)
    places = np.array(np.nonzero(size > np.quantile(size, 0.5)))
    own = size[tuple(places)]
    normals = slopes[:, places[0], places[1]] / own

    def across(distance: float) -> np.ndarray:
        there = places + distance * normals
        return (
            np.sum([ndimage.map_coordinates(one, there, order=1) for one in slopes] * normals, axis=0) / own
        )

    crests = np.flatnonzero(np.maximum(across(1), across(-1)) < 1)
    edges = crests[np.argsort(-own[crests])[: int(_STEEPEST * len(crests))]]
    if len(edges) < _FEWEST:
        return 0.0
    places, normals, own = places[:, edges], normals[:, edges], own[edges]
    distances = _DISTANCES * np.hypot(width, _SMOOTHED)
    return max(-float(np.median(np.maximum(across(d), across(-d)))) for d in distances)


def is_sharpened(values: np.ndarray, blur: Blur) -> bool:
    """Whether a picture with no gaps seems to have been sharpened after this `blur`."""
    if values.ndim != 2 or (kernel := np.asarray(blur.kernel(2))).min() < -_OVERSHOOT[0] * kernel.max():
        return False
    width = float(spreads(kernel).mean())
    if not _OVERSHOOT[0] < _overshoot(values, width) < _OVERSHOOT[1]:
        return False
    data, wider = HeldOut(values, blur.extent(2)), np.pad(kernel, int(3 * width))
    errors = data.suit(kernel)
    # Points and lines have no edges with two sides, and the steepest slopes of a random field turn by chance.
    if data.is_sparse or gain(data.linear(kernel), errors)[0] < _EDGES:
        return False
    masked = wider + _AMOUNT * (wider - ndimage.gaussian_filter(wider, width))
    return gain(errors, data.least(masked))[0] > -_TOLERATED
