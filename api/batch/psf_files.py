"""From a PSF's file to a kernel for each of the image's channels."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..imaging import psf as psfs
from ..imaging.files import FileError, Picture
from ..imaging.psf.blur import Blur, Kernel
from ..imaging.warning import warn
from .axes import names_its_axes, psf_order, space_of
from .descriptions import Description
from .pixel_sizes import relative_size

#: A response that is recorded on the data's own axis is causal if it peaks in this first share of it.
_EARLY = 0.25


def as_signal(channels: Any) -> Any:
    """Text and MATLAB files store a 1-D signal as one row or one column."""
    return channels.reshape(len(channels), -1) if channels.ndim == 3 and 1 in channels.shape[1:] else channels


def is_psfex(source: Any) -> bool:
    return isinstance(source, Path) and source.suffix.lower() == ".psf"


def psfex(path: Path, key: str | int | None) -> Blur:
    """The PSF in the extension that has the number `key`."""
    if isinstance(key, str) and not key.isdecimal():
        raise FileError(path, f"a PSFEx file's extensions go by their numbers, not by {key!r}")
    return psfs.from_psfex(path, None if key is None else int(key))


def _varying(arrays: np.ndarray, psf: Picture, picture: Picture, facts: Mapping[str, Any]) -> list[Blur]:
    """From points, which must lie on the image's own pixels."""
    frame = tuple(n for k, n in enumerate(picture.data.shape) if k not in picture.independent_axes)
    size = facts.get("psf_pixel_size", relative_size(psf, picture, arrays.ndim - 1))
    if [n for n in arrays.shape[1:] if n > 1] != [n for n in frame if n > 1] or np.any(np.not_equal(size, 1)):
        raise ValueError(
            f"a PSF that varies needs points on the image's own pixels, of shape {frame} and of the same size"
        )
    return [psfs.from_points(values, degree=facts["psf_degree"]) for values in arrays]


def _arrays(psf: Picture, picture: Picture, ndim: int) -> tuple[np.ndarray, str]:
    """The file's kernels, one for all channels or one for each, and the letters of their axes."""
    axis = picture.channel_axis
    unnamed = not psf.independent_axes and "Z" not in psf.axes
    if unnamed and picture.independent_axes == (axis,) and psf.data.ndim == picture.data.ndim > 2:
        psf = psf.with_channel_axis(axis)
    arrays = psf.fold(psf.filled())
    count = 1 if axis is None else picture.data.shape[axis]
    if len(arrays) not in (1, count):
        raise FileError(
            psf.path or "the PSF",
            f"the PSF has {len(arrays)} channels, but the image has {count}; it needs 1 or as many",
        )
    return (as_signal(arrays), "") if ndim == 1 else (arrays, space_of(psf))


def _origin_in_table(psf: Picture, picture: Picture, values: np.ndarray, notes: list[str]) -> int:
    """Where x is 0, for lags and for a response on the data's own clock. Else the peak."""
    assert psf.table is not None
    x, step, peak = psf.table.x, abs(psf.table.step), int(np.nanargmax(values))
    zero = int(np.abs(x).argmin())
    shared = picture.table is not None and abs(picture.table.x[0] - x[0]) < step / 2
    causal = shared and psf.table.step > 0 and peak < _EARLY * len(x)
    if abs(x[zero]) <= step / 2 and (x.min() < -step / 2 or causal):
        notes.append(
            f"its origin is at {psf.table.x_name} = 0; --psf-origin peak leaves features where they are"
        )
        return zero
    notes.append(f"its origin is its peak, at {psf.table.x_name} = {x[peak]:g}; --psf-origin sets another")
    return peak


def _kernel(
    values: np.ndarray, psf: Picture, picture: Picture, facts: Mapping[str, Any], notes: list[str]
) -> tuple[np.ndarray, bool | None, bool | None]:
    """The kernel in the file's order, whether it was placed, and if it is normalised; None if open."""
    origin, background = facts.get("psf_origin"), facts.get("psf_background")
    size: Any = facts.get("psf_pixel_size")
    normalize = facts.get("psf_normalize")
    if facts.get("psf_points"):
        found = psfs.from_points(values)
        notes.append(f"the PSF is the {found!r}")
        values, origin, background = found.kernel(), "centre", None
    elif origin is None and psf.table is not None:
        origin = _origin_in_table(psf, picture, values, notes)
    if size is None and np.any((size := relative_size(psf, picture, values.ndim)) != 1):
        ratios = " x ".join(f"{ratio:.4g}" for ratio in np.ravel(np.asarray(size)))
        notes.append(
            f"its pixels are {ratios} of the image's, so it was resampled; --psf-pixel-size 1 keeps it"
        )
    if origin is None and background is None and np.all(np.equal(size, 1)):
        return values, None, normalize
    blur = psfs.kernel(values, "centre" if origin is None else origin, size, background, normalize=normalize)
    assert isinstance(blur, Kernel)
    warn(*blur.of_units)
    kernel = blur.kernel()
    if psf.table is not None and picture.table is not None and psf.table.step * picture.table.step < 0:
        kernel = np.pad(kernel, (0, 1 - len(kernel) % 2))[::-1]
    return kernel, origin is not None, blur.normalized


def kernels(
    psf: Picture, picture: Picture, ndim: int, facts: Mapping[str, Any], notes: list[str]
) -> list[Any]:
    """The PSF for all channels or for each, on the pixels and axes of a picture with `ndim` axes of space."""
    arrays, own = _arrays(psf, picture, ndim)
    try:
        if facts.get("psf_degree"):
            return _varying(arrays, psf, picture, facts)
        each = [_kernel(values, psf, picture, facts, notes) for values in arrays]
    except FileError:
        raise
    except ValueError as error:
        raise FileError(psf.path or "the PSF", str(error)) from error
    space, flat, order = space_of(picture), [], None
    if (ndim, len(own)) == (3, 2) and "Z" in space:
        notes.append("the PSF is one plane, so light is moved only within each plane of the stack")
        (lacking,) = set(space) - set(own) if names_its_axes(psf) and set(own) < set(space) else "Z"
        flat = [space.index(lacking)]
        own = own[: flat[0]] + lacking + own[flat[0] :]
    if own:
        order = psf_order(psf, own, picture, notes)
    laid = [
        (np.expand_dims(values, tuple(flat)).transpose(order), placed, unit) for values, placed, unit in each
    ]
    return [
        values if placed is unit is None else Kernel(values, bool(placed), normalize=unit)
        for values, placed, unit in laid
    ]


def to_be_mended(source: Description | tuple[str, list[Any]], count: int, ndim: int) -> tuple[str, list[Any]]:
    """A PSF's name, and for each of `count` channels a kernel that is learned from it."""
    if isinstance(source, Description):
        if source.family in ("auto", "free", "none"):
            raise ValueError(f"--psf-mend needs a PSF to start from, which {source.text!r} is not")
        source = source.text, [*source.blurs(ndim).values()] * count
    free = {id(one): psfs.free(one) for one in source[1]}  # channels that share a PSF share its mending
    return source[0], [free[id(one)] for one in source[1]]
