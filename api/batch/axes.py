"""The axes of a PSF's file or a map's, matched with those of the image's file by their names."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..imaging.files import Picture

_SPACE = "ZYX"
_BARE = ("npy", "npz", "mat", "text")


def space_of(picture: Picture) -> str:
    """The letters of the axes that are blurred, in the file's order."""
    return "".join(letter for k, letter in enumerate(picture.axes) if k not in picture.independent_axes)


def names_its_axes(picture: Picture) -> bool:
    """Whether the letters are the file's own, or its format's. Those of a bare array are only a default."""
    if picture.format == "zarr":
        return "zarr" in picture.metadata
    return "Q" not in picture.axes if picture.format == "hdf5" else picture.format not in _BARE


def _ranks(letters: str) -> list[int]:
    """Each axis's place in the order Z, Y, X. One without a name comes first, as depth does."""
    return np.argsort(np.argsort([_SPACE.find(letter) for letter in letters], stable=True)).tolist()


def _is_usual(letters: str) -> bool:
    return _ranks(letters) == list(range(len(letters)))


def with_channel_axis(picture: Picture, axis: int | None) -> Picture:
    """As the picture's own method, but axes of space in an unusual order keep their names."""
    renamed = picture.with_channel_axis(axis)
    outer = renamed.independent_axes
    space = "".join(letter for k, letter in enumerate(picture.axes) if k not in outer)
    if not set(space) <= set(_SPACE) or _is_usual(space):
        return renamed
    return replace(
        renamed, axes="".join((renamed if k in outer else picture).axes[k] for k in range(len(picture.axes)))
    )


def psf_order(psf: Picture, own: str, picture: Picture, notes: list[str]) -> list[int]:
    """How to transpose a kernel with the axes `own`, from the file `psf`, to lie along the `picture`'s."""
    space, order = space_of(picture), list(range(len(own)))
    if len(own) != len(space) or own == space or (_is_usual(own) and _is_usual(space)):
        return order
    if not (names_its_axes(psf) and names_its_axes(picture)):
        named = f"the image's, {space}" if names_its_axes(picture) else f"its own, {own}"
        notes.append(f"only one file names its axes, so those of both were taken to be {named}")
        return order
    notes.append(f"its axes, {own}, were transposed to lie along the image's, {space}")
    return [_ranks(own).index(rank) for rank in _ranks(space)]


def map_values(given: Picture, picture: Picture) -> Any:
    """The values of a mask or a map, transposed if its file names the `picture`'s axes in another order."""
    values = given.filled()
    own, theirs = (one.axes.replace("Q", "Z").replace("S", "C") for one in (given, picture))
    order = [own.index(letter) for letter in theirs if letter in own]
    if not (names_its_axes(given) and names_its_axes(picture)) or sorted(order) != list(range(len(own))):
        return values
    wanted = tuple(n for letter, n in zip(theirs, picture.data.shape, strict=True) if letter in own)
    # A plain TIFF or FITS calls its last axes Y and X, also if it was saved from the image's own array.
    if "Q" in given.axes + picture.axes and values.shape == wanted:
        return values
    return values.transpose(order) if tuple(values.shape[k] for k in order) == wanted else values
