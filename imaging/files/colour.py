"""From stored colour samples to the channels worth restoring."""

from dataclasses import replace

import numpy as np

from .picture import Picture


def split_alpha(picture: Picture, index: int = -1) -> Picture:
    """Take the alpha sample out of the colour axis, and mask the pixels where it is zero."""
    axis = picture.axes.index("S")
    alpha, data = np.take(picture.data, [index], axis), np.delete(picture.data, index, axis)
    mask = np.broadcast_to(alpha == 0, data.shape)
    mask = mask | (picture.mask is not None and np.delete(picture.mask, index, axis))
    picture = replace(picture, data=data, mask=mask if mask.any() else None)
    if transparent := np.count_nonzero(alpha == 0):
        picture = picture.noting(f"{transparent:,} fully transparent pixels count as missing")
    if 2 * np.count_nonzero(alpha == alpha.max()) < alpha.size - transparent:
        picture = picture.noting(
            "alpha was dropped, though it varies; if it is a channel, save the image as TIFF"
        )
    return _first_sample(picture) if data.shape[axis] == 1 else picture


def collapse_grey(picture: Picture) -> Picture:
    """Keep one of three equal colours: they are one measurement, not three."""
    axis = picture.axes.find("S")
    if axis < 0 or picture.data.shape[axis] != 3:
        return picture
    red, green, blue = np.moveaxis(picture.data, axis, 0)
    coloured = (red != green) | (red != blue)
    if picture.mask is not None:
        coloured &= ~np.take(picture.mask, 0, axis)
    if coloured.any():
        return picture
    return _first_sample(replace(picture, notes=(*picture.notes, "three equal colours were read as grey")))


def _first_sample(picture: Picture) -> Picture:
    axis = picture.axes.index("S")
    mask = None if picture.mask is None else np.take(picture.mask, 0, axis)
    return replace(
        picture, data=np.take(picture.data, 0, axis), mask=mask, axes=picture.axes.replace("S", "")
    )
