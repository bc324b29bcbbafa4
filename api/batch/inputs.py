"""An image file, with its mask and its PSFs, laid out channel by channel."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..axes import psf_along
from ..imaging import Finding, files
from ..imaging.files import FileError, Picture
from ..imaging.files.finer import finer_picture
from ..imaging.files.limits import MAX_SAMPLES, MAX_SAMPLES_VARIABLE
from ..imaging.lazy import as_lazy
from ..imaging.memory import byte_count
from ..imaging.psf import varying
from .axes import map_values, names_its_axes, space_of, with_channel_axis
from .descriptions import Description
from .messages import recorded
from .microscope import Microscope
from .psf_files import as_signal, is_psfex, kernels, psfex, to_be_mended
from .recipe import MAPS, READING_FACTS, Recipe

# A mask or a PSF is only held in memory, not restored, and so is an image that can be restored in tiles.
_BYTES_TO_HOLD = 16
#: An image or a map stays in its file if it would take more than this share of the memory.
_HELD = 1 / 25


def _limits(recipe: Recipe) -> dict[str, Any]:
    """The arguments of `read_picture` for an image or a map."""
    if recipe.command != "restore":
        return {"max_samples": recipe.max_samples}
    limit = byte_count(recipe.facts.get("memory"))
    # The limit on the samples guards the memory, unless the user has set one.
    lazy = limit < math.inf and recipe.max_samples is None and not os.environ.get(MAX_SAMPLES_VARIABLE)
    return {
        "max_samples": recipe.max_samples,
        "bytes_per_sample": _BYTES_TO_HOLD,
        "lazy": lazy and min(_HELD * limit, MAX_SAMPLES),
    }


def read_companions(recipe: Recipe) -> dict[tuple[str, Path], Picture]:
    """The files of PSFs, mask and maps, which all inputs share, by their role and path."""
    wanted = [("psf", source, recipe.psf_key) for source in recipe.psfs if not is_psfex(source)]
    wanted += [("mask", recipe.mask, recipe.mask_key)]
    wanted += [(name, recipe.facts.get(name), recipe.facts.get(f"{name}_key")) for name in MAPS]
    limits: dict[str, Any] = {"max_samples": recipe.max_samples, "bytes_per_sample": _BYTES_TO_HOLD}
    return {
        (role, path): files.read_picture(
            path,
            key=key,
            key_flag=f"--{role}-key",
            columns=recipe.facts.get(f"{role}_columns", "auto"),
            **(limits if role == "psf" else limits | _limits(recipe)),
        )
        for role, path, key in wanted
        if isinstance(path, Path)
    }


@dataclass(frozen=True)
class Inputs:
    """What was read for one image."""

    picture: Picture
    #: The values, with a first axis of channels even if there is only one. They may be a `LazyArray`.
    channels: Any
    #: For each candidate PSF, a `Description` or else its name and one kernel for each channel.
    sources: list[Any]
    notes: list[str]
    #: The arguments of `compare` or `deconvolve` that say what is known of the data.
    facts: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    #: The steps in µm that the user has stated, by axis.
    voxel: dict[str, float] = field(default_factory=dict)
    #: If the sources are not rivals but one PSF that varies, the place of each.
    places: Sequence[Sequence[float]] = ()
    #: Whether the `channels` are replicates, which get one result.
    is_pooled: bool = False

    @property
    def has_channels(self) -> bool:
        return bool(self.picture.independent_axes) and not self.is_pooled

    @property
    def results(self) -> int:
        """The number of comparisons."""
        return 1 if self.is_pooled else len(self.channels)

    @property
    def factor(self) -> int:
        """The result's pixels along each axis of one of the file's."""
        return int(self.facts.get("upsample", 1))

    @property
    def data(self) -> Any:
        """The channels, without their axis if the file has none."""
        return (
            self.channels if self.picture.independent_axes else self.channels.reshape(self.channels.shape[1:])
        )

    @property
    def held(self) -> int:
        """The bytes that are in memory."""
        arrays = [
            one
            for one in (self.picture.data, self.channels, *self.facts.values())
            if isinstance(one, np.ndarray)
        ]
        owners = (one.base if isinstance(one.base, np.ndarray) else one for one in arrays)
        return sum({id(one): one.nbytes for one in owners}.values())

    def series(self) -> list[int] | None:
        """For each channel, a number that it shares with its other frames in time, if there are any."""
        picture, outer = self.picture, self.picture.independent_axes
        if picture.time_axis is None or picture.data.shape[picture.time_axis] == 1:
            return None
        sizes, time = [picture.data.shape[k] for k in outer], outer.index(picture.time_axis)
        first = np.arange(math.prod(sizes)).reshape(sizes).take([0], time)
        return np.broadcast_to(first, sizes).ravel().tolist()

    def psfs(self) -> list[Any]:
        """The ``psf`` argument of `compare` for each channel."""
        each: list[dict[str, Any]] = [{} for _ in self.channels]
        for source in self.sources:
            described = source.blurs(self.channels.ndim - 1) if isinstance(source, Description) else None
            for k, candidates in enumerate(each):
                if described is not None:
                    candidates |= {
                        f"{name}{len(candidates)}" * bool(self.places) or name: one
                        for name, one in described.items()
                    }
                elif isinstance(source[1][k], Mapping):
                    candidates |= source[1][k]
                else:
                    name, blurs = source
                    candidates[f"{name} ({len(candidates) + 1})" if name in candidates else name] = blurs[k]
        if self.places:
            return [varying(list(candidates.values()), self.places) for candidates in each]
        return [candidates if len(candidates) > 1 else candidates.popitem()[1] for candidates in each]

    def as_stored(self, array: Any) -> Any:
        """A result, with the axes of the file."""
        picture = finer_picture(self.picture, self.factor)
        if self.has_channels:
            return picture.unfold(array.reshape(_folded_shape(picture)))
        return array.reshape(picture.data.shape)


def _folded_shape(picture: Picture) -> tuple[int, ...]:
    return picture.fold(as_lazy(picture.data)).shape


def _map(name: str, given: Picture, picture: Picture, channels: Any) -> Any:
    """A map with the image's shape or that of one channel, laid out as `deconvolve` takes it."""
    values, shape = map_values(given, picture), _folded_shape(picture)
    if values.shape == picture.data.shape:
        return picture.fold(values).reshape(
            channels.shape if picture.independent_axes else channels.shape[1:]
        )
    if shape[1:] in (values.shape, values.squeeze().shape):
        return values.reshape(channels.shape[1:])
    raise FileError(
        given.path or name, f"the {name} has shape {values.shape}, but the image has {picture.data.shape}"
    )


def _for_each_frame(each: list[Any], picture: Picture) -> list[Any]:
    """From one PSF for each channel, or one for all, to one for each index along the independent axes."""
    sizes = [picture.data.shape[k] for k in picture.independent_axes]
    if len(each) == 1 or picture.channel_axis is None:
        return each * math.prod(sizes)
    return [each[k] for k in np.indices(sizes)[picture.independent_axes.index(picture.channel_axis)].ravel()]


def _axis_notes(picture: Picture, ndim: int) -> list[str]:
    if ndim == 3 and "Q" in picture.axes:
        axis = picture.axes.index("Q")
        return [
            f"the file does not say what axis {axis} is, so it was taken for depth, and is deblurred too;"
            f" for a movie or channels, pass --channel-axis {axis}"
        ]
    return []


def _stated_voxel(picture: Picture, recipe: Recipe, notes: list[str]) -> dict[str, float]:
    voxel, microscopes = {}, [source for source in recipe.psfs if isinstance(source, Microscope)]
    for axis in space_of(picture).replace("Q", "Z"):
        steps = {step for microscope in microscopes for step in microscope.steps(axis)}
        if len(steps) > 1:
            notes.append(f"the PSFs differ in their step along {axis}, so the outputs get none of them")
        elif steps:
            voxel[axis] = steps.pop()
    return voxel


def read_inputs(path: Path, recipe: Recipe) -> Inputs:
    """Read all that the image at `path` needs. This does not load JAX, so a refusal comes at once."""
    columns = recipe.facts.get("columns", "auto")
    picture = files.read_picture(path, key=recipe.key, columns=columns, **_limits(recipe))
    if not isinstance(recipe.channel_axis, str):
        picture = with_channel_axis(picture, recipe.channel_axis)
    companions, is_pooled = read_companions(recipe), "replicate_axis" in recipe.settings
    channels = as_signal(picture.fold(picture.filled()))
    maps = {
        role: _map(role, read, picture, channels) for (role, _), read in companions.items() if role != "psf"
    }
    if recipe.command == "compare" and "mask" in maps:
        channels = np.where(maps.pop("mask") != 0, np.nan, channels)
    facts = {name: given for name, given in recipe.facts.items() if name not in READING_FACTS} | maps
    notes = {path: list(picture.notes)} | {file: list(one.notes) for (_, file), one in companions.items()}
    ndim, sources, findings = channels.ndim - 1, [], list[Finding]()
    notes[path] += _axis_notes(picture, ndim) if isinstance(recipe.channel_axis, str) else []
    with recorded(findings):
        for source in recipe.psfs:
            if is_psfex(source):
                source = source.name, _for_each_frame([psfex(source, recipe.psf_key)], picture)
            elif isinstance(source, Path):
                each = kernels(companions["psf", source], picture, ndim, recipe.facts, notes[source])
                if is_pooled and len(each) > 1:
                    raise FileError(source, f"it holds {len(each)} PSFs, but replicates share one")
                source = source.name, _for_each_frame(each, picture)
            elif isinstance(source, Microscope):
                count = 1 if picture.channel_axis is None else picture.data.shape[picture.channel_axis]
                findings += source.doubts(picture)
                source = (
                    source.text,
                    _for_each_frame(source.blurs(picture, count, ndim, notes[path]), picture),
                )
            elif not isinstance(source, Description):
                named = names_its_axes(picture) and "Q" not in picture.axes and len(space_of(picture)) == ndim
                source = (
                    "psf",
                    [psf_along(source, list(space_of(picture).lower()) if named else None)] * len(channels),
                )
            sources.append(
                to_be_mended(source, len(channels), ndim) if recipe.facts.get("psf_mend") else source
            )
    voxel = _stated_voxel(picture, recipe, notes[path]) if recipe.command == "restore" else {}
    told = dict.fromkeys(f"{file.name}: {note}" for file, own in notes.items() for note in own)
    return Inputs(
        picture,
        channels,
        sources,
        list(told),
        facts,
        findings,
        voxel,
        recipe.facts.get("psf_at", ()),
        is_pooled,
    )
