"""Finding the beads or stars in an image, and telling which of them show the PSF."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

from ..smoothing import gaussian_filter
from ..strips import in_strips
from .measured import level_and_noise

#: In deviations of the smoothed noise: a source is seen from the first height, and is used from the second.
SEEN, _USABLE = 5.0, 12.0
#: At most this many of the brightest sources are used.
_MOST = 200
#: A point's width is within this factor of the usual one. Hot pixels are narrower, and clumps wider.
_ALIKE = 1.3
#: Two widths from its peak a point is below this share of it. A cosmic ray's track is not.
_COMPACT = 0.3
#: A neighbour within this many widths is too close, unless it is below this share of the point's height.
_CLOSE, _FAINT = 2.0, 0.1
#: A source with this many samples at the image's largest value is saturated.
_FLAT_TOP = 3
#: Where the PSF may vary, a source's width is held against this many sources nearest to it.
_NEAREST = 7


def cut(values: np.ndarray, at: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The box around `at`, with NaN beyond the frame."""
    low, high = np.maximum(at - reach, 0), np.minimum(at + reach + 1, values.shape)
    box = values[tuple(map(slice, low, high))]
    return np.pad(box, np.transpose([low - at + reach, at + reach + 1 - high]), constant_values=np.nan)


def _widths(light: np.ndarray, at: np.ndarray) -> list[float]:
    """The full width at half maximum along each axis; NaN if the frame ends first."""
    found = []
    for axis, place in enumerate(at):
        line = light[(*at[:axis], slice(None), *at[axis + 1 :])]
        width, half = 0.0, line[place] / 2
        for side in (line[place:], line[place::-1]):
            k = int(np.argmax(side < half))
            width += k - (half - side[k]) / (side[k - 1] - side[k]) if k else np.nan
        found.append(width)
    return found


def _sources(light: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The places and heights of the peaks, brightest first, and the noise under them."""
    smooth = gaussian_filter(light, 1.0)
    _, noise = level_and_noise(smooth)
    least = max(SEEN * noise, 0)
    is_peak = in_strips(
        lambda part: (part == ndimage.maximum_filter(part, 3)) & (part > least), smooth, reach=1
    )
    regions = ndimage.label(is_peak, np.ones((3,) * light.ndim))[0][is_peak]  # a flat top is one peak
    firsts = np.flatnonzero(is_peak)[np.unique(regions, return_index=True)[1]]
    places = np.transpose(np.unravel_index(firsts, light.shape))
    heights = smooth[tuple(places.T)]
    order = np.argsort(-heights)
    return places[order], heights[order], noise


def surround(light: np.ndarray, at: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The light on a square around a source, in its own plane, over its peak."""
    light, at = light[tuple(at[:-2])], at[-2:]
    box = cut(light, at, np.ceil(reach[-2:]).astype(int))
    box[(slice(1, -1),) * box.ndim] = np.nan
    return np.append(box[np.isfinite(box)], 0.0) / max(light[tuple(at)], np.finfo(np.float32).tiny)


def _usual(widths: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The narrowest width that many sources share: galaxies can outnumber points, but none is narrower."""
    alike = np.abs(np.log(widths[:, None] / widths)).max(axis=2) < np.log(_ALIKE) / 2
    votes = alike @ np.sqrt(np.log(heights))
    among = alike[np.argmin(np.where(votes >= votes.max() / 2, widths.prod(axis=1), np.inf))]
    return np.asarray(np.median(widths[among & (heights >= np.median(heights[among]))], axis=0))


class Sources(NamedTuple):
    """The `places` of all peaks, the `widths` of a point at each, and the `faults` of the first few peaks."""

    places: np.ndarray
    widths: np.ndarray
    faults: list[str]


def find(values: np.ndarray, light: np.ndarray, given: np.ndarray | None, varies: bool) -> Sources:
    """`light` is the `values` less their level, without gaps. Places that are `given` are points."""
    places, heights, noise = _sources(light)
    count = min(int(np.sum(heights > _USABLE * noise)), _MOST)
    if given is not None and len(places):
        off, nearest = spatial.KDTree(places).query(given)
        if np.any(off > _CLOSE + 1):
            raise ValueError(
                f"there is no bead or star at {given[off.argmax()].tolist()}: a position is (y, x)"
            )
        order = np.append(np.unique(nearest), np.delete(np.arange(len(places)), nearest))
        places, heights, count = places[order], heights[order], len(np.unique(nearest))
    bright, top = places[:count], values == np.nanmax(values)
    widths = np.array([_widths(light, at) for at in bright]).reshape(bright.shape)
    flat = np.array([top[tuple(slice(max(k - 2, 0), k + 3) for k in at)].sum() >= _FLAT_TOP for at in bright])
    # Half of the maximum is one sample wide only for what did not pass through the optics.
    sound = (
        np.isfinite(widths).all(axis=1) & (widths[:, -2:].min(axis=1, initial=np.inf) > 1.15) & (flat == 0)
    )
    if not sound.any():
        raise ValueError(
            "found no bead or star that stands well above the noise, lies inside the frame, is wider than a"
            " pixel and is not saturated"
        )
    voting = sound.copy()
    voting[sound] = [
        surround(light, bright[k], 2 * widths[k]).max() < _COMPACT for k in np.flatnonzero(sound)
    ]
    voting = voting if voting.any() else sound
    shown, votes = widths[voting], np.e + heights[:count][voting] / (noise or heights.min())
    usual = _usual(shown, votes)
    local = np.broadcast_to(usual, places.shape)
    if varies and len(shown) > _NEAREST:
        voters = spatial.KDTree(bright[voting])
        around = [_usual(shown[near], votes[near]) for near in voters.query(voters.data, _NEAREST)[1]]
        local = np.array(around)[voters.query(places)[1]]
    tree, faults = spatial.KDTree(places / usual), []
    for k, (at, width) in enumerate(zip(bright, local, strict=False)):
        near = np.array(tree.query_ball_point(tree.data[k], _CLOSE * np.mean(width / usual)))
        tests = {
            "saturated": flat[k],
            "at the edge": np.any((np.minimum(at, np.subtract(light.shape, 1) - at) < 2 * width)[-2:]),
            # Where a pixel is wide, the width that it shows depends on the source's place in it.
            "of another width": not np.all(
                np.abs(np.log(widths[k] / width)) < (1 + varies / 2) * np.log(_ALIKE) + 0.3 / width**2
            ),
            "too close to another": np.sum(heights[near] > _FAINT * heights[k]) > 1,
        }
        tests = tests if given is None else {"saturated": flat[k]}
        faults.append(next((fault for fault, found in tests.items() if found), ""))
    return Sources(places, local, faults)
