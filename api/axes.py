"""PSFs and maps, laid along the axes of an image that names them, as an xarray ``DataArray`` does."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .imaging import Blur
from .imaging.arrays import computed, is_labelled, numeric_array
from .imaging.lazy import Box, LazyArray, box_shape
from .imaging.psf.turned import along


def names_of(array: Any) -> list[str] | None:
    """The names of its axes in lower case. None without any, or with only those that xarray makes up."""
    if not is_labelled(array) or all(str(dim).startswith("dim_") for dim in array.dims):
        return None
    names = [str(dim).lower() for dim in array.dims]
    return names if len(set(names)) == len(names) else [str(dim) for dim in array.dims]


def _unmatched(what: str, own: list[str], needs: str) -> ValueError:
    return ValueError(
        f"{what} has the dimensions ({', '.join(own)}), but {needs}: rename them, or pass its .data to match"
        " the axes by their order"
    )


def _in_order(given: Any, names: list[str]) -> Any:
    dims = dict(zip(names_of(given) or (), given.dims, strict=True))
    return given.transpose(*(dims[name] for name in names if name in dims))


def _as_indexed(given: Any, image: Any, names: list[str]) -> Any:
    """Sorted as the image is, along those of these axes that have the same labels in both."""
    theirs = dict(zip(names_of(image) or (), getattr(image, "dims", ()), strict=False))
    for name, dim in zip(names_of(given) or (), given.dims, strict=True):
        own, wanted = (getattr(a, "indexes", {}).get(d) for a, d in ((given, dim), (image, theirs.get(name))))
        if name in names and own is not None and wanted is not None and not own.equals(wanted):
            given = given.sel({dim: wanted.values}) if own.is_unique and set(own) == set(wanted) else given
    return given


def _spread(given: Any, what: str, lacking: list[int], box: Box) -> np.ndarray:
    piece = numeric_array(given[tuple(span for k, span in enumerate(box) if k not in lacking)], what)
    return np.broadcast_to(np.expand_dims(piece, tuple(lacking)), box_shape(box))


def map_like(given: Any, image: Any, what: str) -> Any:
    """A mask, variance or background with the `image`'s axes, if both name theirs. It may lack some."""
    own, names = names_of(given), names_of(image)
    if own is None or names is None:
        return given
    sizes = dict(zip(names, image.shape, strict=True))
    for name, size in zip(own, given.shape, strict=True):
        if name not in sizes:
            raise _unmatched(what, own, f"the image has ({', '.join(names)})")
        if size != sizes[name]:
            raise ValueError(f"{what} has {size} samples along {name}, but the image has {sizes[name]}")
    given = _in_order(_as_indexed(given, image, names), names)
    lacking = [k for k, name in enumerate(names) if name not in own]
    return (
        LazyArray(image.shape, float, functools.partial(_spread, given, what, lacking)) if lacking else given
    )


def psf_along(
    psf: Any, names: list[str] | None, channel: int | None = None, time: int | None = None, image: Any = None
) -> Any:
    """The ``psf`` argument for an `image` whose axes have these `names`, with each of its arrays computed."""
    if isinstance(psf, Mapping):
        return {name: psf_along(one, names, channel, time, image) for name, one in psf.items()}
    if isinstance(psf, list | tuple):
        return [psf_along(one, names, channel, time, image) for one in psf]
    if names is None:
        return computed(psf)
    blurred = [name for k, name in enumerate(names) if k not in (channel, time)]
    if isinstance(psf, Blur):
        return along(psf, blurred)
    if (own := names_of(psf)) is None:
        return computed(psf)
    channels = [] if channel is None else [names[channel]]
    if set(own) - set(channels) != set(blurred):
        needs = f"the image is blurred along ({', '.join(blurred)})"
        if set(own) < set(blurred):
            raise ValueError(
                f"the PSF has the dimensions ({', '.join(own)}), but {needs}: give the others to"
                " deconvolve as channel_axis or time_axis, or add them to the PSF with expand_dims"
            )
        raise _unmatched("the PSF", own, needs)
    return computed(_in_order(_as_indexed(psf, image, channels), names))
