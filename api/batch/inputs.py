"""An image file, with its mask and its PSFs, laid out channel by channel."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..imaging import files
from ..imaging.files import FileError, Picture
from .descriptions import Description
from .messages import recorded
from .microscope import Microscope
from .psf_files import as_signal, kernels
from .recipe import MAPS, READING_FACTS, Recipe

# A mask or a PSF is only held in memory, not restored.
_BYTES_TO_HOLD = 16


def read_companions(recipe: Recipe) -> dict[tuple[str, Path], Picture]:
    """The files of PSFs, mask and maps, which all inputs share, by their role and path."""
    wanted = [("psf", source, recipe.psf_key) for source in recipe.psfs]
    wanted += [("mask", recipe.mask, recipe.mask_key)]
    wanted += [(name, recipe.facts.get(name), recipe.facts.get(f"{name}_key")) for name in MAPS]
    limits: dict[str, Any] = {"max_samples": recipe.max_samples, "bytes_per_sample": _BYTES_TO_HOLD}
    return {
        (role, path): files.read_picture(
            path,
            key=key,
            key_flag=f"--{role}-key",
            columns=recipe.facts.get(f"{role}_columns", "auto"),
            **limits,
        )
        for role, path, key in wanted
        if isinstance(path, Path)
    }


@dataclass(frozen=True)
class Inputs:
    """What was read for one image."""

    picture: Picture
    #: The values, NaN where masked, with a first axis of channels even if there is only one.
    channels: np.ndarray
    #: For each candidate PSF, a `Description` or else its name and one kernel for each channel.
    sources: list[Any]
    notes: list[str]
    #: The arguments of `compare` or `deconvolve` that say what is known of the data.
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def has_channels(self) -> bool:
        return bool(self.picture.independent_axes)

    def psfs(self) -> list[Any]:
        """The ``psf`` argument of `compare` for each channel."""
        each: list[dict[str, Any]] = [{} for _ in self.channels]
        for source in self.sources:
            described = source.blurs(self.channels.ndim - 1) if isinstance(source, Description) else None
            for k, candidates in enumerate(each):
                if described is not None:
                    candidates |= described
                elif isinstance(source[1][k], Mapping):
                    candidates |= source[1][k]
                else:
                    name, blurs = source
                    candidates[f"{name} ({len(candidates) + 1})" if name in candidates else name] = blurs[k]
        return [candidates if len(candidates) > 1 else candidates.popitem()[1] for candidates in each]

    def as_stored(self, array: np.ndarray) -> np.ndarray:
        """A result, with the axes of the file."""
        if self.has_channels:
            return self.picture.unfold(array.reshape(self.picture.fold(self.picture.data).shape))
        return array.reshape(self.picture.data.shape)


def _map(name: str, given: Picture, picture: Picture) -> np.ndarray:
    """A map with the image's shape, or that of one channel, laid out like the channels."""
    values, shape = given.filled(), picture.fold(picture.data).shape
    if values.shape == picture.data.shape:
        return as_signal(picture.fold(values))
    if shape[1:] in (values.shape, values.squeeze().shape):
        return as_signal(np.broadcast_to(values.reshape(shape[1:]), shape))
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


def read_inputs(path: Path, recipe: Recipe) -> Inputs:
    """Read all that the image at `path` needs. This does not load JAX, so a refusal comes at once."""
    columns = recipe.facts.get("columns", "auto")
    picture = files.read_picture(path, key=recipe.key, max_samples=recipe.max_samples, columns=columns)
    if not isinstance(recipe.channel_axis, str):
        picture = picture.with_channel_axis(recipe.channel_axis)
    companions = read_companions(recipe)
    channels = as_signal(picture.fold(picture.filled()))
    maps = {role: _map(role, read, picture) for (role, _), read in companions.items() if role != "psf"}
    if "mask" in maps:
        channels = np.where(maps.pop("mask") != 0, np.nan, channels)
    facts = {name: given for name, given in recipe.facts.items() if name not in READING_FACTS}
    facts |= {name: values if picture.independent_axes else values[0] for name, values in maps.items()}
    notes = {path: list(picture.notes)} | {file: list(one.notes) for (_, file), one in companions.items()}
    ndim, sources, warnings = channels.ndim - 1, [], list[str]()
    notes[path] += _axis_notes(picture, ndim) if isinstance(recipe.channel_axis, str) else []
    with recorded(warnings):
        for source in recipe.psfs:
            if isinstance(source, Path):
                each = kernels(companions["psf", source], picture, ndim, recipe.facts, notes[source])
                source = source.name, _for_each_frame(each, picture)
            elif isinstance(source, Microscope):
                count = 1 if picture.channel_axis is None else picture.data.shape[picture.channel_axis]
                warnings += source.doubts(picture)
                source = (
                    source.text,
                    _for_each_frame(source.blurs(picture, count, ndim, notes[path]), picture),
                )
            elif not isinstance(source, Description):
                source = "psf", [source] * len(channels)
            sources.append(source)
    told = dict.fromkeys(f"{file.name}: {note}" for file, own in notes.items() for note in own)
    return Inputs(picture, channels, sources, list(told), facts, warnings)
