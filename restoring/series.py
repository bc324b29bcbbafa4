"""The data and their maps as frames of channels, any box of which can be read without loading the rest."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..imaging import Blur
from ..imaging.arrays import numeric_array
from ..imaging.lazy import Box, LazyArray, box_shape, overlap, within
from ..imaging.observation import check_pixels
from ..imaging.psf.varying import blurs_within
from .channel import Input
from .exposures.stated import Stated, exposure_label
from .haze.veil import Haze, Veil
from .preparation import Facts, check_facts
from .source import Source, labelled

#: Where one frame of one channel lies: its index along each axis that is not blurred.
Place = dict[int, int]


class Data(NamedTuple):
    """A box of one frame, NaN where it is missing, and what the user gave for those pixels."""

    values: np.ndarray
    variance: np.ndarray | None
    background: np.ndarray | float
    haze: Haze | None = None

    def facts(self, shared: Facts) -> Facts:
        """The `shared` facts with these maps."""
        return shared._replace(variance=self.variance, background=self.background, haze=self.haze)


class Further(NamedTuple):
    """Another exposure on the first one's frame: its candidate blurs by group, and what is known of it."""

    series: "Series"
    blurs: Sequence[dict[str, Blur]] = ()
    facts: Facts = Facts()
    stated: Stated = Stated()


@dataclass(frozen=True, eq=False)
class Series:
    """`data` with maps that have all of their axes, or lack the channels', the time's or the blurred ones.

    `groups` has, for each index along `channel_axis`, the number of the group whose model it shares.
    `veils` has the haze by group and frame. It adds to the background. `others` are further exposures.
    """

    data: Any
    mask: Any
    variance: Any
    background: Any
    channel_axis: int | None
    time_axis: int | None
    groups: tuple[int, ...]
    veils: dict[tuple[int, int], Veil] = field(default_factory=dict)
    others: tuple[Further, ...] = ()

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

    def finer_shape(self, factor: int) -> tuple[int, ...]:
        """The shape with `factor` times as many samples along each axis of a frame."""
        return tuple(n * factor if k in self.blurred else n for k, n in enumerate(self.shape))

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
    def channels(self) -> Sequence[int | None]:
        """The number by which each group is named, or None if there is no axis of channels."""
        return [None] if self.channel_axis is None else self.leaders

    @property
    def is_shared(self) -> bool:
        """Whether frames share a model."""
        return self.time_axis is not None or len(self.places) < len(self.groups)

    @property
    def is_hazy(self) -> bool:
        """Whether all frames have a haze."""
        return len(self.veils) == sum(map(len, self.places))

    def axes_of(self, given: Any, what: str) -> list[int]:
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
        axes = self.axes_of(given, what)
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

    def _shifted(self, given: Any, what: str, corner: Sequence[int], box: Box) -> np.ndarray:
        """A `box` that counts from the `corner`, NaN where it lies outside."""
        box = tuple(slice(side.start + at, side.stop + at) for side, at in zip(box, corner, strict=True))
        values = np.full(box_shape(box), 0.0 if what == "the background" else np.nan)
        if inside := overlap(box, tuple(slice(0, n) for n in self.shape)):
            values[within(inside, box)] = (
                self._observed(inside) if given is self.data else self._cut(given, what, inside)
            )
        return values

    def reframed(self, corner: Sequence[int], frame_shape: tuple[int, ...]) -> "Series":
        """The frames of this shape that start at a `corner`, which may lie outside."""
        if not any(corner) and frame_shape == self.frame_shape:
            return self
        start, shape = np.zeros(len(self.shape), int), np.array(self.shape)
        start[self.blurred], shape[self.blurred] = corner, frame_shape

        def moved(given: Any, what: str) -> Any:
            read = functools.partial(self._shifted, given, what, start.tolist())
            return given if given is None or not given.shape else LazyArray(shape.tolist(), np.float64, read)

        maps = {name: moved(getattr(self, name), f"the {name}") for name in ("variance", "background")}
        return replace(self, data=moved(self.data, "the image"), mask=None, **maps)

    @property
    def exposures(self) -> list["Series"]:
        return [self, *(one.series for one in self.others)]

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
        data = Data(self._observed(where).reshape(shape), variance, background)
        if (veil := self.veils.get((group, frame))) is None:
            return data
        return data._replace(background=background + veil.on(box), haze=veil.haze)

    def inputs(
        self, places: Sequence[tuple[int, Box]], blurs: Sequence[dict[str, Blur]], shared: Facts
    ) -> list[Input]:
        """For each group, the box of the frame that its entry in `places` names, under its `blurs`."""
        data = [self.read(k, *place) for k, place in enumerate(places)]
        if shared.gamma is not None:
            peak = max(np.abs(one.values[np.isfinite(one.values)]).max(initial=0.0) for one in data)
            shared = shared._replace(gamma=shared.gamma.up_to(peak))
        inputs = []
        for one, (_, box), own, channel in zip(data, places, blurs, self.channels, strict=True):
            check_facts(one.facts(shared), one.values)
            with labelled(channel):
                check_pixels(one.values)
            inputs.append(Input(one.values, blurs_within(own, box), one.facts(shared), channel))
        return inputs

    def further(self, places: Sequence[tuple[int, Box]]) -> list[tuple[list[Input], Stated]]:
        """The same for each of the other exposures, and what is stated of it."""
        found = []
        for k, (series, blurs, facts, stated) in enumerate(self.others, 1):
            with labelled(k, exposure_label):
                found.append((series.inputs(places, blurs, facts), stated))
        return found

    def whole(self, blurs: Sequence[dict[str, Blur]], shared: Facts) -> Source:
        """Each channel's one frame, under its `blurs`."""
        places = [(0, tuple(slice(0, n) for n in self.frame_shape))] * len(blurs)
        return Source(self.inputs(places, blurs, shared), others=self.further(places))
