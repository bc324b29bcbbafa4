"""The data and their restoration."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..imaging.arrays import whole_number
from ..imaging.lazy import LazyArray, as_lazy
from ..imaging.observation import pixels
from .cuts import Cuts
from .kernels import inset_kernel
from .panels import Panel, draw_panels, value_range
from .subjects import RestoredImages


def is_colour(shape: tuple[int, ...], channel_axis: int | None) -> bool:
    """Whether data are shown as one RGB picture: three channels of two dimensions."""
    return channel_axis is not None and len(shape) == 3 and shape[channel_axis] == 3 and min(shape) > 1


def _unread(restoration: RestoredImages, name: str) -> LazyArray:
    """One of its arrays. That of a result in tiles is not loaded."""
    return as_lazy(restoration.lazy(name) if hasattr(restoration, "lazy") else getattr(restoration, name))


def _enlarged(array: LazyArray, shape: tuple[int, ...]) -> LazyArray:
    """On the pixels of a result that was upsampled to this `shape`."""
    factors = np.floor_divide(shape, array.shape)

    def read(box: tuple[slice, ...]) -> np.ndarray:
        places = [np.arange(side.start, side.stop) // n for side, n in zip(box, factors, strict=True)]
        return array[tuple(slice(at[0], at[-1] + 1) for at in places)][np.ix_(*[at - at[0] for at in places])]

    return array if array.shape == shape else LazyArray(shape, array.dtype, read)


def _taken(array: LazyArray, index: int, axis: int) -> LazyArray:
    order = list(range(array.ndim))
    return array.transpose([order.pop(axis), *order]).at((index,))


def _blur(restoration: RestoredImages, channel: int) -> Any:
    blurs = getattr(restoration, "psf", None)
    return blurs[channel] if isinstance(blurs, list) else blurs


def _with_kernel(panels: list[Panel], notes: list[str], blur: Any) -> Figure:
    """A picture's kernel is shown if it was learned."""
    shown = bool(getattr(blur, "errors", ())) and panels[0].values.ndim > 1 and blur.ndim in (None, 2)
    figure = draw_panels(panels, notes + ["the learned kernel is inset"] * shown)
    if shown:
        inset_kernel(figure.axes[0], blur)
    return figure


def _pooled(views: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([view.ravel() for view in views]) if len(views) > 1 else views[0]


def _rows(views: list[list[np.ndarray]], rgb: bool) -> list[list[Panel]]:
    """The panels of each view, from the views of each of the four arrays."""
    mean, std, residual = map(_pooled, views[1:])
    # One scale for both pictures, or a change of contrast would pass for sharpness.
    limits, reach = value_range(mean), value_range(np.abs(residual))[1]
    least, most = float(std.min()), float(std.max())
    # An even deviation is not stretched, or rounding would look like structure.
    spread = (least, most) if least < 0.99 * most else (0.0, 2 * most)
    pooled = ", mean of channels" * rgb
    return [
        [
            Panel("Input", observed, limits, rgb=rgb),
            Panel("Restoration", mean, limits, rgb=rgb),
            Panel("Standard deviation" + pooled, std, spread, "viridis"),
            Panel("Residual" + pooled, residual, (-reach, reach), "RdBu_r"),
        ]
        for observed, mean, std, residual in zip(*views, strict=True)
    ]


def plot_restoration(restoration: RestoredImages, channel: int | None = None) -> Figure:
    """The input, the restoration, its standard deviation and the residual.

    Parameters
    ----------
    restoration
        The result of `deconvolve`. A stack is shown by one plane, and by two side views through the
        brightest structure in that plane. They are to scale if the blur knows its voxel size.
    channel
        The channel to show. By default a picture with three is in colour, and other data show their first.
    """
    axis = restoration.channel_axis
    count = 1 if axis is None else _unread(restoration, "observed").shape[axis]
    if channel is not None and not whole_number(channel, "channel", -count) < count:
        raise ValueError(f"there is no channel {channel}: the restoration has {count}, counted from 0")
    arrays = [_unread(restoration, name) for name in ("observed", "mean", "std", "residual")]
    arrays = [_enlarged(one, arrays[1].shape) for one in arrays]
    notes, shown = [], (channel or 0) % count
    if (time := getattr(restoration, "time_axis", None)) is not None:
        notes, arrays = [f"frame 0 of {arrays[0].shape[time]}"], [_taken(a, 0, time) for a in arrays]
        axis = axis and axis - (time < axis)
    if axis is not None and channel is None and is_colour(arrays[0].shape, axis):
        colours = [np.moveaxis(a[...], axis, -1) for a in arrays]
        views = [[a] for a in colours[:2]] + [[a.mean(-1)] for a in colours[2:]]
        return _with_kernel(_rows(views, rgb=True)[0], notes, _blur(restoration, 0))
    if axis is not None:
        arrays = [_taken(a, shown, axis) for a in arrays]
        notes += [f"channel {shown} of {count}"]
    arrays = [a.squeeze() for a in arrays]
    if arrays[0].ndim < 3:
        return _with_kernel(_rows([[a[...]] for a in arrays], rgb=False)[0], notes, _blur(restoration, shown))
    cuts = Cuts.through_brightest(arrays[1], getattr(_blur(restoration, shown), "voxel_size", None))
    return cuts.draw(_rows([cuts.of(a) for a in arrays], rgb=False), notes)


def plot_data(observed: Any) -> Figure:
    """One channel of data with 1 to 3 dimensions. NaN and masked samples are marked as missing."""
    values = pixels(observed).squeeze()
    if not 1 <= values.ndim <= 3 or not values.size:
        raise ValueError(f"data of shape {np.shape(observed)} cannot be shown: pass one channel, 1-D to 3-D")
    limits = value_range(values)
    if values.ndim < 3:
        return draw_panels([Panel("Input", values, limits)], [])
    cuts = Cuts.through_brightest(values)
    return cuts.draw([[Panel("Input", view, limits)] for view in cuts.of(values)], [])
