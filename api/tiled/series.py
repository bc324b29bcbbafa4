"""The data and their maps as frames of channels, any box of which can be read without loading the rest."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..channels import channel_psfs, checked_axis
from ..imaging import Blur
from ..imaging.arrays import numeric_array
from ..imaging.lazy import Box, LazyArray, box_shape, is_lazy
from ..imaging.nddata import is_nddata
from ..imaging.observation import check_shape, pixels
from ..restoring.tiles.plan import Data
from ..settings import checked_blurs
from ..task import labelled

#: Where one frame of one channel lies: its index along each axis that is not blurred.
Place = dict[int, int]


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


@dataclass(frozen=True, eq=False)
class Series:
    """`data` with maps that have all of their axes, or lack the channels', the time's or the blurred ones.

    `groups` has, for each index along `channel_axis`, the number of the group whose model it shares.
    """

    data: Any
    mask: Any
    variance: Any
    background: Any
    channel_axis: int | None
    time_axis: int | None
    groups: tuple[int, ...]

    @staticmethod
    def of(
        y: Any,
        mask: Any,
        variance: Any,
        background: Any,
        channel_axis: Any,
        time_axis: Any,
        labels: Sequence[Any] | None,
    ) -> "Series":
        """Check the arguments of `deconvolve`."""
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
        maps = {what: _sliceable(given, what) for what, given in maps.items()}
        mask, variance, background = maps.values()
        series = Series(
            data, mask, variance, background, channel, time, tuple(numbers[name] for name in names)
        )
        check_shape(series.frame_shape)
        for what, given in maps.items():
            if given is not None:
                series._axes_of(given, what)
        return series

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def blurred(self) -> list[int]:
        """The axes of one frame of one channel."""
        return [k for k in range(len(self.shape)) if k not in (self.channel_axis, self.time_axis)]

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[k] for k in self.blurred)

    @cached_property
    def places(self) -> list[list[Place]]:
        """For each group, its frames."""
        found: list[list[Place]] = [[] for _ in set(self.groups)]
        times = range(1 if self.time_axis is None else self.shape[self.time_axis])
        for time, (channel, group) in itertools.product(times, enumerate(self.groups)):
            place = {self.time_axis: time, self.channel_axis: channel}
            found[group].append({axis: k for axis, k in place.items() if axis is not None})
        return found

    @property
    def leaders(self) -> list[int]:
        """The first channel of each group."""
        return [self.groups.index(group) for group in range(len(self.places))]

    @property
    def labels(self) -> list[str]:
        """What to put before a line about each group."""
        return ["" if self.channel_axis is None else f"channel {k}: " for k in self.leaders]

    @property
    def is_shared(self) -> bool:
        """Whether frames share a model."""
        return self.time_axis is not None or len(self.places) < len(self.groups)

    def blurs(self, psf: Any) -> list[dict[str, Blur]]:
        """Each group's candidate blurs by name."""
        each, axis = [psf], self.channel_axis
        if axis is not None:
            shape = tuple(n for k, n in enumerate(self.shape) if k != self.time_axis)
            each = channel_psfs(psf, shape, axis - (self.time_axis is not None and self.time_axis < axis))
        found = []
        for label, k in zip(self.labels, self.leaders, strict=True):
            with labelled(label):
                found.append(checked_blurs(each[k], self.frame_shape))
        return found

    def _axes_of(self, given: Any, what: str) -> list[int]:
        """The axes of the data that a map has."""
        every, is_mask = range(len(self.shape)), what == "the mask"
        options = [
            [k for k in every if k not in lacks] for lacks in ([], [self.channel_axis], [self.time_axis])
        ]
        options += [self.blurred] + ([] if is_mask else [[], [k for k in every if k == self.channel_axis]])
        for axes in options:
            if tuple(given.shape) == tuple(self.shape[k] for k in axes):
                return axes
        wanted = "the image has shape" if is_mask else "must be a number or have the image's shape"
        raise ValueError(f"{what} has shape {tuple(given.shape)}, but {wanted} {self.shape}")

    def _cut(self, given: Any, what: str, box: Box) -> np.ndarray:
        """A box with all axes of the data, from the data or a map, NaN where that is masked."""
        axes = self._axes_of(given, what)
        piece = given[tuple(box[k] for k in axes)] if axes else given
        values = numeric_array(piece, what)
        if np.ma.isMaskedArray(piece) and what != "the mask":
            values[np.ma.getmaskarray(piece)] = np.nan
        sizes = box_shape(box)
        return values.reshape([n if k in axes else 1 for k, n in enumerate(sizes)])

    def _observed(self, box: Box) -> np.ndarray:
        values = self._cut(self.data, "the image", box)
        if self.mask is not None:
            values[np.broadcast_to(self._cut(self.mask, "the mask", box) != 0, values.shape)] = np.nan
        return values

    @property
    def observed(self) -> LazyArray:
        """The data, NaN where they are missing."""
        return LazyArray(self.shape, np.float64, self._observed)

    def whole(self) -> np.ndarray:
        """A copy of all of that."""
        return self.observed[...]

    def box_of(self, place: Place, box: Box) -> Box:
        """A box of one frame, with all axes of the data."""
        spans = dict(zip(self.blurred, box, strict=True)) | {
            axis: slice(k, k + 1) for axis, k in place.items()
        }
        return tuple(spans[axis] for axis in range(len(self.shape)))

    def read(self, group: int, frame: int, box: Box) -> Data:
        """A box of one frame."""
        where, shape = self.box_of(self.places[group][frame], box), box_shape(box)

        def cut(given: Any, what: str) -> np.ndarray:
            return np.broadcast_to(self._cut(given, what, where), box_shape(where)).reshape(shape)

        variance = None if self.variance is None else cut(self.variance, "the variance")
        background = 0.0 if self.background is None else cut(self.background, "the background")
        return Data(self._observed(where).reshape(shape), variance, background)
