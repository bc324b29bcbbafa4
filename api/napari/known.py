"""What is known of a layer without asking: its axes, and the optics in its file."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..batch.microscope import kind_of
from ..batch.pixel_sizes import measured_steps
from ..imaging.files import FileError, Picture, is_supported, read_picture

#: The key in a layer's metadata for the `Picture` that it shows, and for the restoration.
PICTURE, RESULT = "deconvzoo_picture", "deconvzoo_restoration"
_USUAL = "TCZYX"
_BY_LABEL = {"t": "T", "time": "T", "c": "C", "channel": "C", "z": "Z", "y": "Y", "x": "X"}
_NANOMETRES = 1000


def finest(layer: Any) -> Any:
    """The layer's array at its full resolution."""
    return layer.data[0] if layer.multiscale else layer.data


def _is_channel(data: Any, whole: Any, axis: int, channel: int) -> bool:
    """Whether the middle line of the `data` is that of this `channel` along an `axis` of the `whole`."""
    middle = tuple(n // 2 for n in data.shape[:-1])
    return np.array_equal(data[middle], whole[*middle[:axis], channel, *middle[axis:]], equal_nan=True)


def picture_of(layer: Any) -> Picture | None:
    """The file's account of the layer, if that is all of the file or one of its channels."""
    picture, data, path = layer.metadata.get(PICTURE), finest(layer), layer.source.path
    if picture is None and path and is_supported(path):
        try:
            picture = read_picture(path, lazy=True)
        except (FileError, OSError):
            return None
    if picture is None or picture.data.shape == tuple(data.shape):
        return picture
    if (axis := picture.channel_axis) is None or axis == picture.data.ndim - 1:
        return None
    if tuple(np.delete(picture.data.shape, axis)) != tuple(data.shape):
        return None
    alike = [k for k in range(picture.data.shape[axis]) if _is_channel(data, picture.data, axis, k)]
    optics = picture.optics[alike[0] : alike[0] + 1] if len(alike) == 1 else ()
    return replace(
        picture, data=data, axes=picture.axes.replace(picture.axes[axis], ""), optics=optics, mask=None
    )


def axes_of(layer: Any, picture: Picture | None) -> str:
    """A letter for each of the layer's axes, by its labels, by its file, or else by their number."""
    labelled = "".join(_BY_LABEL.get(str(label).lower(), "?") for label in layer.axis_labels)
    named = picture.axes[: layer.ndim].replace("Q", "Z").replace("S", "C") if picture else "?"
    for letters in labelled, named:
        if len(set(letters) & set(_USUAL)) == layer.ndim:
            return letters
    return "TZYX" if layer.ndim == 4 else _USUAL[-layer.ndim :]


def steps_of(layer: Any, axes: str, picture: Picture | None) -> dict[str, float]:
    """The steps in µm along the axes of space, as far as the layer's scale or else its file gives them."""
    steps, unit = measured_steps(picture) if picture else ({}, None)
    found = dict(steps) if unit == "µm" else {}
    for letter, step, own in zip(axes, layer.scale, layer.units, strict=False):
        if letter in "ZYX" and own.is_compatible_with("um"):
            found[letter] = float((abs(step) * own).to("um").magnitude)
    return found


def _listed(values: Iterable[float | None], factor: float = 1) -> str:
    """One number, or one for each channel; nothing if any is missing."""
    each = [f"{value * factor:.6g}" if value else "" for value in values]
    return " / ".join(each if len(set(each)) > 1 else each[:1]) if all(each) else ""


def optics_of(layer: Any, axes: str, picture: Picture | None) -> dict[str, str]:
    """The microscope's ``kind``, and its numbers as text, with lengths in nm."""
    optics, steps = picture.optics if picture else (), steps_of(layer, axes, picture)
    found = {
        name: _listed(getattr(one, name) for one in optics) for name in ("na", "immersion_index", "pinhole")
    }
    found |= {
        n: _listed((getattr(one, n) for one in optics), _NANOMETRES) for n in ("wavelength", "excitation")
    }
    found |= {
        name: _listed([steps.get(axis)], _NANOMETRES)
        for name, axis in (("pixel", "X"), ("height", "Y"), ("step", "Z"))
    }
    return found | {"kind": kind_of(optics[0].kind or "") if optics else ""}
