"""The arrays that `deconvolve` is given, checked once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .axes import map_like, names_of, psf_along
from .channels import channel_psfs, checked_axis
from .imaging import Blur
from .imaging.arrays import numeric_array
from .imaging.lazy import is_lazy
from .imaging.nddata import is_nddata
from .imaging.observation import check_shape, pixels
from .restoring.series import Series
from .restoring.source import labelled
from .settings import checked_blurs


def _sliceable(given: Any, what: str) -> Any:
    """An array as it is, since a copy may be too large, and anything else as an array."""
    if given is None or given is np.ma.nomask:
        return None
    plain = type(given) in (np.ndarray, np.memmap, np.ma.MaskedArray)
    if (plain or is_lazy(given)) and np.dtype(given.dtype).kind in "biuf" and len(given.shape):
        return given
    return (
        numeric_array(given, what) if what == "the mask" or not np.ma.isMaskedArray(given) else pixels(given)
    )


def checked_series(
    y: Any,
    mask: Any,
    variance: Any,
    background: Any,
    channel_axis: Any,
    time_axis: Any,
    labels: Sequence[Any] | None,
) -> Series:
    """The data and their maps, from the arguments of `deconvolve`."""
    data = pixels(y) if y is None or is_nddata(y) else _sliceable(y, "the image")
    shape = tuple(data.shape)
    channel, time = (
        None if axis is None else checked_axis(axis, name, shape)
        for name, axis in {"channel_axis": channel_axis, "time_axis": time_axis}.items()
    )
    if time is not None and time == channel:
        raise ValueError(f"time_axis and channel_axis are both axis {time}")
    count = 1 if channel is None else shape[channel]
    if labels is not None and (channel is None or np.shape(labels) != (count,)):
        raise ValueError("channel_groups needs channel_axis, and one label for each index along it")
    names = list(range(count) if labels is None else labels)
    numbers = {name: k for k, name in enumerate(dict.fromkeys(names))}
    maps = {"the mask": mask, "the variance": variance, "the background": background}
    maps = {what: _sliceable(map_like(given, y, what), what) for what, given in maps.items()}
    mask, variance, background = maps.values()
    series = Series(data, mask, variance, background, channel, time, tuple(numbers[name] for name in names))
    check_shape(series.frame_shape)
    for what, given in maps.items():
        if given is not None:
            series.axes_of(given, what)
    return series


def group_blurs(series: Series, psf: Any, y: Any) -> list[dict[str, Blur]]:
    """Each group's candidate blurs by name, along the axes of the image `y`."""
    axis, time = series.channel_axis, series.time_axis
    psf = psf_along(psf, names_of(y), axis, time, y)
    each = [psf]
    if axis is not None:
        shape = tuple(n for k, n in enumerate(series.shape) if k != time)
        each = channel_psfs(psf, shape, axis - (time is not None and time < axis))
    found = []
    for channel in series.channels:
        with labelled(channel):
            found.append(checked_blurs(each[channel or 0], series.frame_shape))
    return found
