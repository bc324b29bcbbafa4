"""The data and their restoration."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..imaging.arrays import whole_number
from ..imaging.observation import pixels
from .panels import Panel, draw_panels, value_range
from .subjects import RestoredImages


def is_colour(shape: tuple[int, ...], channel_axis: int | None) -> bool:
    """Whether data are shown as one RGB picture: three channels of two dimensions."""
    return channel_axis is not None and len(shape) == 3 and shape[channel_axis] == 3 and min(shape) > 1


def plot_restoration(restoration: RestoredImages, channel: int | None = None) -> Figure:
    """The input, the restoration, its standard deviation and the residual.

    Parameters
    ----------
    restoration
        The result of `deconvolve`. A stack is shown by three cuts through its centre.
    channel
        The channel to show. By default a picture with three is in colour, and other data show their first.
    """
    axis = restoration.channel_axis
    count = 1 if axis is None else restoration.observed.shape[axis]
    if channel is not None and not whole_number(channel, "channel", -count) < count:
        raise ValueError(f"there is no channel {channel}: the restoration has {count}, counted from 0")
    arrays = [restoration.observed, restoration.mean, restoration.std, restoration.residual]
    notes = []
    if (time := getattr(restoration, "time_axis", None)) is not None:
        notes, arrays = [f"frame 0 of {arrays[0].shape[time]}"], [a.take(0, time) for a in arrays]
        axis = axis and axis - (time < axis)
    rgb, pooled = channel is None and is_colour(arrays[0].shape, axis), ""
    if axis is not None and rgb:
        arrays = [np.moveaxis(a, axis, -1) for a in arrays[:2]] + [a.mean(axis) for a in arrays[2:]]
        pooled = ", mean of channels"
    elif axis is not None:
        arrays = [a.take(channel or 0, axis) for a in arrays]
        notes += [f"channel {(channel or 0) % count} of {count}"]
    observed, mean, std, residual = (a.squeeze() for a in arrays)
    # One scale for both pictures, or a change of contrast would pass for sharpness.
    limits, reach = value_range(mean), value_range(np.abs(residual))[1]
    least, most = float(std.min()), float(std.max())
    spread = (
        (least, most) if least < 0.99 * most else (0.0, 2 * most)
    )  # or rounding would look like structure
    panels = [
        Panel("Input", observed, limits, rgb=rgb),
        Panel("Restoration", mean, limits, rgb=rgb),
        Panel("Standard deviation" + pooled, std, spread, "viridis"),
        Panel("Residual" + pooled, residual, (-reach, reach), "RdBu_r"),
    ]
    return draw_panels(panels, notes)


def plot_data(observed: Any) -> Figure:
    """One channel of data with 1 to 3 dimensions. NaN and masked samples are marked as missing."""
    values = pixels(observed).squeeze()
    if not 1 <= values.ndim <= 3 or not values.size:
        raise ValueError(f"data of shape {np.shape(observed)} cannot be shown: pass one channel, 1-D to 3-D")
    return draw_panels([Panel("Input", values, value_range(values))], [])
