"""A PSF from the beads or stars in an image."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import ndimage, spatial

from ..arrays import numeric_array, whole_number
from ..finding import Finding
from ..warning import warn
from ..wording import either
from .blur import Blur, Kernel
from .measured import above_noise, level_and_noise, rim

#: In deviations of the smoothed noise: a source is seen from the first height, and is used from the second.
_SEEN, _USABLE = 5.0, 12.0
#: Widths are measured on at most this many of the brightest sources, and so many are averaged.
_MOST = 200
#: The kernel reaches this many times the width at half maximum. Out of focus, a stack's PSF is wider.
_WIDTHS = {1: 4.0, 2: 4.0, 3: np.array([4.0, 6.0, 6.0])}
#: A point's width is within this factor of the usual one. Hot pixels are narrower, and clumps wider.
_ALIKE = 1.3
#: A neighbour does no harm below this share of a point's height.
_FAINT = 0.02
#: A point is odd if it differs from the median one this many times as much as most do, and by this share.
_ODD, _NOTICEABLE = 3.0, 0.1
#: A source with this many samples at the image's largest value is saturated.
_FLAT_TOP = 3
#: The PSF is warned of if its noise is above this share of its peak.
_NOISY = 0.02
_CENTRING_STEPS, _SPLINE_ORDER = 20, 5
_WIDTH_PER_SIGMA = 2.355


def _cut(values: np.ndarray, at: np.ndarray, reach: np.ndarray) -> np.ndarray:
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
    smooth = ndimage.gaussian_filter(light, 1.0)
    _, noise = level_and_noise(smooth)
    is_peak = (smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > max(_SEEN * noise, 0))
    regions, count = ndimage.label(is_peak, np.ones((3,) * light.ndim))  # a flat top is one peak
    places = np.array(ndimage.maximum_position(smooth, regions, np.arange(count) + 1), int)
    places = places.reshape(count, light.ndim)
    heights = smooth[tuple(places.T)]
    order = np.argsort(-heights)
    return places[order], heights[order], noise


def _alone(values: np.ndarray, at: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The box around a source, less a plane through the background that lies further out."""
    wide = np.r_[reach[:-2], 2 * reach[-2:]]
    box = tuple(slice(max(k - r, 0), k + r + 1) for k, r in zip(at, wide, strict=True))
    around = values[box]
    level, noise = level_and_noise(around[rim(around.shape) & np.isfinite(around)])
    empty = rim(around.shape) & (np.abs(around - level) <= _SEEN * noise)
    terms = np.stack([np.ones(around.shape), *np.indices(around.shape)], axis=-1)
    plane = terms @ np.linalg.lstsq(terms[empty], around[empty] - level)[0]
    return _cut(around - level - plane, at - [side.start for side in box], reach)


def _centred(box: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The box, moved by a fraction of a sample so that the core of its source lies in the middle."""
    known, light = np.isfinite(box), np.nan_to_num(box)
    axes = np.ogrid[tuple(slice(-(n // 2), n // 2 + 1) for n in box.shape)]
    centre = np.zeros(box.ndim)
    for _ in range(_CENTRING_STEPS):
        squared = sum(
            ((x - c) * _WIDTH_PER_SIGMA / w) ** 2 for x, c, w in zip(axes, centre, width, strict=True)
        )
        core = light * np.exp(-squared / 2)
        centre = np.clip([np.sum(core * x) / core.sum() for x in axes], -width, width)
    moved = ndimage.shift(light, -centre, order=_SPLINE_ORDER, mode="nearest")
    return np.where(ndimage.shift(known, -centre, order=0, mode="nearest"), moved, np.nan)


def _average(boxes: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The least-squares shape of sources with these heights."""
    weights = np.tensordot(heights**2, np.isfinite(boxes), 1)
    return np.tensordot(heights, np.nan_to_num(boxes), 1) / np.where(weights > 0, weights, np.inf)


def _alike(boxes: np.ndarray, heights: np.ndarray, noise: float) -> np.ndarray:
    """Which sources have the shape of most, within their noise."""
    shapes = np.ma.masked_invalid(boxes.reshape(len(boxes), -1) / heights[:, None])
    usual = np.ma.median(shapes, axis=0)
    core = (usual > _NOTICEABLE * usual.max()).filled(False)
    misfit = np.ma.mean((shapes - usual)[:, core] ** 2, axis=1).filled(np.inf)
    expected = np.maximum(np.median(misfit), (noise / heights) ** 2)
    return misfit <= np.maximum(_ODD**2 * expected, _NOTICEABLE**2 * np.mean(usual[core] ** 2))


class Points(Kernel):
    """The mean of some sources. `positions` has a row for each, with its place in the image."""

    def __init__(self, array: np.ndarray, positions: np.ndarray) -> None:
        super().__init__(array, placed=True, name=f"mean of {len(positions)} points")
        self.positions = positions


def _reach(shape: Any, width: np.ndarray, frame: tuple[int, ...]) -> np.ndarray:
    if shape is None:
        return np.minimum(np.ceil(_WIDTHS[len(frame)] * width).astype(int), np.array(frame) // 2)
    sides = [whole_number(side, "shape", 3) for side in np.ravel(shape).tolist()]
    if len(sides) not in (1, len(frame)) or not all(side % 2 for side in sides):
        raise ValueError(f"shape needs one odd number, or one for each of {len(frame)} axes, not {shape!r}")
    return np.broadcast_to(sides, len(frame)) // 2


def _faults(
    values: np.ndarray, light: np.ndarray, shape: Any
) -> tuple[dict[tuple, str], np.ndarray, np.ndarray]:
    """What is wrong with each bright source, if anything; their usual width; and the kernel's reach."""
    places, heights, noise = _sources(light)
    bright = places[heights > _USABLE * noise][:_MOST]
    widths = np.array([_widths(light, at) for at in bright]).reshape(bright.shape)
    top = values == np.nanmax(values)
    flat = np.array([top[tuple(slice(max(k - 2, 0), k + 3) for k in at)].sum() >= _FLAT_TOP for at in bright])
    # Half of the maximum is one sample wide only for what did not pass through the optics.
    sound = np.isfinite(widths).all(axis=1) & (widths[:, -2:].min(axis=1) > _ALIKE) & (flat == 0)
    if not sound.any():
        raise ValueError(
            "found no bead or star that stands well above the noise, lies inside the frame, is wider than a"
            " pixel and is not saturated"
        )
    # Galaxies and clumps can outnumber the points, but nothing is narrower than a point.
    sizes = np.prod(widths, axis=1) ** (1 / light.ndim)
    among = sound & (sizes <= _ALIKE * np.quantile(sizes[sound], 0.25))
    width = np.median(widths[among & (heights[: len(bright)] >= np.median(heights[: len(bright)][among]))], 0)
    reach = _reach(shape, width, light.shape)
    tree, faults = spatial.KDTree(places / (reach + width)), {}
    for k, at in enumerate(bright):
        near = np.array(tree.query_ball_point(tree.data[k], 1.0, p=np.inf))
        # Rings and noise on a source's own flanks are peaks too, but low ones.
        apart = np.linalg.norm(((places[near] - at) / width)[:, -2:], axis=1)
        harmful = (near != k) & (heights[near] > heights[k] * np.maximum(_FAINT, 1 / (1 + apart) ** 2))
        tests = {
            "saturated": flat[k],
            "at the edge": np.any((np.minimum(at, np.subtract(light.shape, 1) - at) < 2 * width)[-2:]),
            "of another width": not np.all(np.abs(np.log(widths[k] / width)) < np.log(_ALIKE)),
            "too close to another": harmful.any() or np.any(near < k),
        }
        faults[tuple(at)] = next((fault for fault, found in tests.items() if found), "")
    return faults, width, reach


def from_points(image: Any, shape: Any = None) -> Blur:
    """The PSF of an image of beads or stars: the isolated ones are found, aligned and averaged.

    Sources that are saturated, crowded, at the edge or unlike the others are left out. The result's
    ``positions`` are those that were used. A bead's own size stays in the PSF, so use small ones.

    Parameters
    ----------
    image
        One channel with 1 to 3 axes, on any level background. NaN is missing.
    shape
        The kernel's odd side, or one for each axis. By default about eight times the PSF's width.

    Warns
    -----
    DeconvzooWarning
        If the mean is still noisy.
    """
    values = numeric_array(image, "the image")
    values[np.ma.getmaskarray(image) | ~np.isfinite(values)] = np.nan
    if not 1 <= values.ndim <= 3 or min(values.shape) < 5 or np.isnan(values).all():
        raise ValueError(f"from_points needs one channel with 1 to 3 axes, not an array of {values.shape}")
    level, noise = level_and_noise(values)
    light = np.nan_to_num(values - level)
    faults, width, reach = _faults(values, light, shape)
    places = np.array([at for at, fault in faults.items() if not fault])
    if not len(places):
        causes = ", ".join(f"{count} {fault}" for fault, count in Counter(faults.values()).items())
        raise ValueError(
            f"found no isolated bead or star ({causes})"
            + either("; a smaller shape= lets them be closer", "")
        )
    stack = np.array([_centred(_alone(values, at, reach), width) for at in places])
    shapes = np.nan_to_num(stack).reshape(len(stack), -1)
    mean = shapes.sum(axis=0) / shapes.sum(axis=0).max()
    heights = shapes @ mean / (np.isfinite(stack).reshape(shapes.shape) @ mean**2)
    used = _alike(stack, heights, noise)
    left = noise / np.linalg.norm(heights[used])
    if left > _NOISY:
        words = (
            f"the PSF from {used.sum()} points has noise of {left:.0%} of its peak: use more or brighter ones"
        )
        warn(Finding("psf_noisy", words, points=used.sum(), noise=left))
    return Points(above_noise(_average(stack[used], heights[used]), left), places[used])
