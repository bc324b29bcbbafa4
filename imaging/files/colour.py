"""From stored colour samples to the channels worth restoring."""

from dataclasses import replace

import numpy as np

from .picture import Picture


def split_alpha(picture: Picture, index: int = -1) -> Picture:
    """Take the alpha sample out of the colour axis, and mask the pixels where it is zero."""
    axis = picture.axes.index("S")
    transparent = np.take(picture.data, [index], axis) == 0
    data = np.delete(picture.data, index, axis)
    picture = replace(picture, data=data)
    if transparent.any():
        note = f"{np.count_nonzero(transparent):,} fully transparent pixels count as missing"
        mask = np.broadcast_to(transparent, data.shape).copy()
        picture = replace(picture, mask=mask, notes=(*picture.notes, note))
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
