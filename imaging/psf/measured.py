"""A measured PSF as a kernel: its background, its origin and its pixel size."""

from typing import Any

import numpy as np
import scipy
from scipy import ndimage

from ..arrays import finite_number, positive_number, whole_number
from .band_pass import is_band_pass
from .blur import Blur, Kernel, kernel_array
from .parametric import offsets

#: Values further than this many deviations from the level are light, not background.
_CLIP, _CLIPPINGS = 3.5, 5
#: The PSF extends as far as its mean over a box of one of these sides is this many deviations above zero.
_BOXES, _SIGNIFICANT = (3, 7, 15), 4.0


def level_and_noise(values: np.ndarray) -> tuple[float, float]:
    """The mean and the deviation of a background, without the sources on it. A median of counts is biased."""
    values = np.sort(values[np.isfinite(values)])  # so that what is kept is a slice
    if not values.size:
        return 0.0, 0.0
    low, level, high = np.quantile(values, [0.16, 0.5, 0.84])
    # In sparse counts the quantiles coincide.
    noise = (high - low) / 2 or float(np.std(values[values <= np.quantile(values, 0.95)]))
    for _ in range(_CLIPPINGS):
        first = np.searchsorted(values, level - _CLIP * noise)
        kept = values[first : np.searchsorted(values, level + _CLIP * noise, "right")]
        if not kept.size:
            break
        level, noise = kept.mean(), kept.std()
    return float(level), float(noise)


def rim(shape: tuple[int, ...]) -> np.ndarray:
    """The outer eighth of an array on each side. A stack's first and last planes hold defocused light."""
    inner = np.zeros(shape, bool)
    inner[(..., *(slice(-(-n // 8), n + -n // 8) if n > 2 else slice(None) for n in shape[-2:]))] = True
    return ~inner if not inner.all() else inner


def above_noise(values: np.ndarray) -> np.ndarray:
    """The PSF with zeros where only noise is left. Clipping negative values would turn that into light.

    The rim shows how uneven the background is at each scale.
    """
    lit = values == values.max()
    for side in _BOXES:
        box = np.minimum(side, values.shape)
        mean = ndimage.uniform_filter(values, box, mode="constant")
        spread = level_and_noise(mean[rim(mean.shape)])[1]
        lit |= mean > _SIGNIFICANT * spread
    regions, _ = ndimage.label(lit)
    return np.where(regions == regions.flat[values.argmax()], values, 0.0)


def _without_background(values: np.ndarray, background: Any) -> np.ndarray:
    if not isinstance(background, str):
        values = values - finite_number(background, "the PSF's background")
    elif background == "auto":
        values = above_noise(values - level_and_noise(values[rim(values.shape)])[0])
    else:
        raise ValueError(f"the PSF's background must be a number or 'auto', not {background!r}")
    if values.sum() <= 0 and not is_band_pass(values):
        raise ValueError(f"nothing of the PSF is left above its background, {background!r}")
    return values


def _origin(values: np.ndarray, origin: Any) -> np.ndarray:
    """The origin's place, which may lie between samples."""
    if not isinstance(origin, str):
        index = np.array([whole_number(one, "the origin", 0) for one in np.ravel(origin).tolist()])
        if len(index) not in (1, values.ndim) or np.any(index >= values.shape):
            raise ValueError(f"the origin {origin} is not an index into a PSF of shape {values.shape}")
        return np.broadcast_to(index, values.ndim)
    if origin not in ("centre", "peak", "centroid"):
        raise ValueError(f"origin must be 'centre', 'peak', 'centroid' or an index, not {origin!r}")
    if origin == "centre":
        return np.array(values.shape) // 2
    return np.array(ndimage.center_of_mass(values == values.max() if origin == "peak" else values.clip(0)))


def true_centre(values: np.ndarray) -> np.ndarray:
    """An oversampled PSF of even size is usually centred between two samples, and else on ``size // 2``."""
    shape, core = np.array(values.shape), ndimage.center_of_mass((values - values.max() / 2).clip(0))
    return np.where(np.abs(core - (shape - 1) / 2) < 0.25, (shape - 1) / 2, shape // 2)


def _resampled(values: np.ndarray, origin: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The PSF on the image's pixels, with its origin in the middle."""
    ends = np.maximum(origin, np.subtract(values.shape, 1) - origin) + 0.5
    reach = np.ceil(ends * steps - 0.5).astype(int).tolist()
    for axis, (places, step) in enumerate(zip(offsets(reach), steps, strict=True)):
        size, centres = values.shape[axis], origin[axis] + places.ravel() / step
        # A pixel gathers all the light on it, but a plane of a stack is taken at one depth.
        width = min(1 / step, 1.0) if values.ndim == 3 and axis == 0 else 1 / step
        summed = np.insert(np.cumsum(values, axis), 0, 0.0, axis)
        light = scipy.interpolate.CubicSpline(np.arange(size + 1) - 0.5, summed, axis)
        upper, lower = (light(np.clip(centres + side * width / 2, -0.5, size - 0.5)) for side in (1, -1))
        values = np.maximum(upper - lower, 0.0 if values.min() >= 0 else -np.inf)
    return values


def sampled(values: np.ndarray, origin: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The values at the centres of the image's pixels, along the last axes, with the origin in the middle."""
    ends = np.maximum(origin, np.subtract(values.shape[-len(steps) :], 1) - origin)
    reach = np.floor(ends * steps + 1e-6).astype(int).tolist()
    for axis, places in enumerate(offsets(reach), -len(steps)):
        if (size := values.shape[axis]) > 1:
            at = origin[axis] + places.ravel() / steps[axis]
            spline = scipy.interpolate.make_interp_spline(
                np.arange(size), values, min(5, size - 1), axis=axis
            )
            inside = np.expand_dims(np.abs(at - (size - 1) / 2) < size / 2, tuple(range(1, -axis)))
            values = spline(at.clip(0, size - 1)) * inside
    return values


def _steps(pixel_size: Any, ndim: int) -> np.ndarray:
    steps = [positive_number(step, "the PSF's pixel_size") for step in np.ravel(pixel_size).tolist()]
    if len(steps) not in (1, ndim):
        raise ValueError(f"pixel_size needs one number, or one for each of the PSF's {ndim} axes")
    return np.broadcast_to(steps, ndim)


def _trimmed(values: np.ndarray) -> np.ndarray:
    """Without the zeros around it, and with the origin still at ``size // 2``."""
    middle = np.array(values.shape) // 2
    reach = np.abs(np.argwhere(values) - middle).max(axis=0)
    return values[tuple(slice(m - r, m + r + 1) for m, r in zip(middle, reach, strict=True))]


def kernel(
    array: Any,
    origin: Any = "centre",
    pixel_size: Any = 1.0,
    background: Any = None,
    *,
    normalize: bool | None = None,
) -> Blur:
    """A kernel array, with what is known of how it was recorded.

    Parameters
    ----------
    origin
        The sample that stands for no shift: ``"centre"`` for ``size // 2``, ``"peak"``, ``"centroid"`` for
        the sample nearest to it, or an index. A response that was recorded from time zero has ``origin=0``.
    pixel_size
        The size of its pixels over that of the image's, for all axes or for each: 0.25 if it is oversampled
        four times. It is resampled to the image's pixels.
    background
        A level to subtract. ``"auto"`` takes it from the rim, and also clears the noise around the PSF.
    normalize
        Whether it is scaled to a sum of 1. By default it is, unless it is a band-pass kernel such as a
        seismic wavelet or a radio beam. That keeps its units, and the scene may have both signs.
    """
    values = kernel_array(array)
    if normalize not in (None, True, False):
        raise ValueError(f"normalize must be True, False or None, not {normalize!r}")
    given = Kernel(
        values if background is None else _without_background(values, background), True, "", normalize
    )
    values = given.kernel()
    size = values if given.normalized else np.abs(values)
    place, steps = _origin(size, origin), _steps(pixel_size, values.ndim)
    if np.any(steps != 1):
        is_centre = isinstance(origin, str) and origin == "centre"
        # Light adds up over a pixel, but a wave is sampled, and keeps its height.
        resampled = _resampled if given.normalized else sampled
        values = resampled(values, true_centre(size) if is_centre else place, steps)
    else:
        surplus = np.subtract(values.shape, 1) - 2 * np.rint(place).astype(int)
        # With one sample more in front than behind, the origin is at size // 2 already.
        values = np.pad(values, np.transpose([surplus.clip(0), (-surplus - 1).clip(0)]))
    found = Kernel(values if background is None else _trimmed(values), True, "", given.normalized)
    found.of_units = given.of_units
    if given.normalized and np.all(steps < 1):
        found.oversampled = given.kernel(), origin, steps
    return found
