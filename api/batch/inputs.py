"""An image file, with its mask and its PSFs, laid out channel by channel."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..imaging import files
from ..imaging.files import FileError, Picture
from ..imaging.psf import kernel
from .descriptions import Description
from .recipe import MAPS, Recipe

# A mask or a PSF is only held in memory, not restored.
_BYTES_TO_HOLD = 16


def read_companions(recipe: Recipe) -> dict[tuple[str, Path], Picture]:
    """The files of PSFs, mask and maps, which all inputs share, by their role and path."""
    wanted = [("psf", source, recipe.psf_key) for source in recipe.psfs]
    wanted += [("mask", recipe.mask, recipe.mask_key)]
    wanted += [(name, recipe.facts.get(name), recipe.facts.get(f"{name}_key")) for name in MAPS]
    limits: dict[str, Any] = {"max_samples": recipe.max_samples, "bytes_per_sample": _BYTES_TO_HOLD}
    return {
        (role, path): files.read_picture(path, key=key, key_flag=f"--{role}-key", **limits)
        for role, path, key in wanted
        if isinstance(path, Path)
    }


def _as_signal(channels: np.ndarray) -> np.ndarray:
    """Text and MATLAB files store a 1-D signal as one row or one column."""
    return channels.reshape(len(channels), -1) if channels.ndim == 3 and 1 in channels.shape[1:] else channels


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
                    name, kernels = source
                    candidates[f"{name} ({len(candidates) + 1})" if name in candidates else name] = kernels[k]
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
        return _as_signal(picture.fold(values))
    if shape[1:] in (values.shape, values.squeeze().shape):
        return _as_signal(np.broadcast_to(values.reshape(shape[1:]), shape))
    raise FileError(
        given.path or name, f"the {name} has shape {values.shape}, but the image has {picture.data.shape}"
    )


def _kernels(psf: Picture, picture: Picture, channels: np.ndarray) -> list[np.ndarray]:
    """One kernel for each channel, from a file that holds one for all or one for each."""
    axis, axes = picture.channel_axis, picture.independent_axes
    unnamed = not psf.independent_axes and "Z" not in psf.axes
    if unnamed and axes == (axis,) and psf.data.ndim == picture.data.ndim > 2:
        psf = psf.with_channel_axis(axis)
    kernels = psf.fold(psf.filled())
    if channels.ndim == 2:
        kernels = _as_signal(kernels)
    if len(kernels) == 1:
        return [kernels[0]] * len(channels)
    count = 1 if axis is None else picture.data.shape[axis]
    if axis is None or len(kernels) != count:
        raise FileError(
            psf.path or "the PSF",
            f"the PSF has {len(kernels)} channels, but the image has {count}; it needs 1 or as many",
        )
    # Every frame of a time series goes through the same channels.
    which = np.indices([picture.data.shape[k] for k in axes])[axes.index(axis)]
    return [kernels[k] for k in which.ravel()]


def read_inputs(path: Path, recipe: Recipe) -> Inputs:
    """Read all that the image at `path` needs. This does not load JAX, so a refusal comes at once."""
    picture = files.read_picture(path, key=recipe.key, max_samples=recipe.max_samples)
    if not isinstance(recipe.channel_axis, str):
        picture = picture.with_channel_axis(recipe.channel_axis)
    companions = read_companions(recipe)
    channels = _as_signal(picture.fold(picture.filled()))
    maps = {role: _map(role, read, picture) for (role, _), read in companions.items() if role != "psf"}
    if "mask" in maps:
        channels = np.where(maps.pop("mask") != 0, np.nan, channels)
    facts = {name: given for name, given in recipe.facts.items() if not name.endswith("_key")}
    facts |= {name: values if picture.independent_axes else values[0] for name, values in maps.items()}
    origin, sources = facts.pop("psf_origin", None), []
    for source in recipe.psfs:
        if isinstance(source, Path):
            kernels = _kernels(companions["psf", source], picture, channels)
            source = source.name, kernels if origin is None else [kernel(one, origin) for one in kernels]
        elif not isinstance(source, Description):
            source = "psf", [source] * len(channels)
        sources.append(source)
    read = [(path, picture), *((file, one) for (_, file), one in companions.items())]
    notes = list(dict.fromkeys(f"{file.name}: {note}" for file, one in read for note in one.notes))
    return Inputs(picture, channels, sources, notes, facts)
