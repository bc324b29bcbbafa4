"""An image file, with its mask and its PSFs, laid out channel by channel."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..imaging import files
from ..imaging.files import FileError, Picture
from .descriptions import Description
from .recipe import Recipe

# A mask or a PSF is only held in memory, not restored.
_BYTES_TO_HOLD = 16


def read_companions(recipe: Recipe) -> dict[Path, Picture]:
    """The PSF and mask files, which all inputs share."""
    wanted = [(source, recipe.psf_key, "--psf-key") for source in recipe.psfs]
    return {
        path: files.read_picture(
            path, key=key, key_flag=flag, max_samples=recipe.max_samples, bytes_per_sample=_BYTES_TO_HOLD
        )
        for path, key, flag in [*wanted, (recipe.mask, recipe.mask_key, "--mask-key")]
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


def _missing(mask: Picture, picture: Picture, shape: tuple[int, ...]) -> np.ndarray:
    """The mask in the folded `shape`. It has the image's shape, or that of one channel."""
    missing = mask.filled() != 0
    if missing.shape == picture.data.shape:
        return picture.fold(missing)
    if missing.shape == shape[1:] or missing.squeeze().shape == shape[1:]:
        return missing.reshape(shape[1:])
    raise FileError(
        mask.path or "the mask", f"the mask has shape {missing.shape}, but the image has {picture.data.shape}"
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
    channels = picture.fold(picture.filled())
    if recipe.mask is not None:
        channels = np.where(_missing(companions[recipe.mask], picture, channels.shape), np.nan, channels)
    channels = _as_signal(channels)
    sources = []
    for source in recipe.psfs:
        if isinstance(source, Path):
            source = source.name, _kernels(companions[source], picture, channels)
        elif not isinstance(source, Description):
            source = "psf", [source] * len(channels)
        sources.append(source)
    notes = [
        f"{file.name}: {note}" for file, read in ({path: picture} | companions).items() for note in read.notes
    ]
    return Inputs(picture, channels, sources, notes)
