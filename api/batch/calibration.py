"""Voxel sizes that the user has stated, put where each format's writer looks for them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..imaging import files
from ..imaging.files import Picture
from ..imaging.files.formats import FORMAT_OF
from ..imaging.files.units import LONG_NAMES, micrometres
from .pixel_sizes import measured_steps

_UNIT, _CARD, _PER_INCH = "µm", 80, 25400


def with_voxel(picture: Picture, stated: Mapping[str, float]) -> Picture:
    """The picture with these steps in µm by axis, and the file's own along its other axes."""
    if not stated:
        return picture
    steps, unit = measured_steps(picture)
    return replace(picture, pixel_size=(steps if unit == _UNIT else {}) | dict(stated), pixel_unit=_UNIT)


def _tiff(picture: Picture) -> dict[str, Any]:
    """The writers of OME and of plain TIFF keep the input's own words for a size, so those must go."""
    kept, size = dict(picture.metadata), picture.pixel_size
    if "ome" in kept:
        kept["ome"] = {key: one for key, one in kept["ome"].items() if not key.startswith("PhysicalSize")}
        kept["ome_positions"] = [
            {key: one for key, one in image.items() if not key.startswith("PhysicalSize")}
            for image in kept.get("ome_positions", ())
        ]
    # ImageJ reads a step in depth from its own dialect alone, in which colours would become the first axis.
    dialect = "imagej" if "imagej" in kept or "S" not in picture.axes else "shaped"
    words = kept.pop("shaped", {}) | kept.get("imagej", {})
    kept[dialect] = {key: one for key, one in words.items() if key not in ("yunit", "zunit", "spacing")}
    kept[dialect] |= {"unit": "um"} | ({"spacing": size["Z"]} if "Z" in size else {})
    if size.keys() >= {"X", "Y"}:
        kept |= {"resolution": (1 / size["X"], 1 / size["Y"]), "resolutionunit": 1}
    return kept


def _zarr(picture: Picture) -> dict[str, Any]:
    if (kept := picture.metadata.get("zarr")) is None:
        return {}
    steps, shifts = dict(kept["steps"]), dict(kept["shifts"])
    for axis in picture.pixel_size.keys() & steps.keys():
        (before, unit), step = steps[axis], picture.pixel_size[axis]
        shifts[axis] *= micrometres(1, unit) or step / before
        steps[axis] = step, LONG_NAMES[_UNIT]
    return {"zarr": kept | {"steps": steps, "shifts": shifts}}


def _fits(picture: Picture) -> dict[str, Any]:
    text = picture.metadata.get("fits_header", "")
    cards = [text[k : k + _CARD] for k in range(0, len(text), _CARD)]
    if picture.metadata.get("arcseconds") or any(card.startswith(("CD1_", "PC1_")) for card in cards):
        return {}  # A header with coordinates of its own keeps them.
    # FITS counts axes from the last, and those of length one that were left out in reading.
    shape = picture.metadata.get("fits_shape", picture.data.shape)[::-1]
    numbers = [k + 1 for k, n in enumerate(shape) if n > 1 or k < 2 or len(shape) == picture.data.ndim]
    new: dict[str, Any] = {}
    for number, axis in zip(numbers, picture.axes.replace("Q", "Z")[::-1], strict=True):
        if axis in picture.pixel_size:
            new |= {f"CDELT{number}": f"{picture.pixel_size[axis]:.12E}", f"CUNIT{number}": "'um'"}
    cards = [card for card in cards if card[:8].strip() not in new]
    return {"fits_header": "".join(cards + [f"{key:8}= {value}".ljust(_CARD) for key, value in new.items()])}


def for_writing(picture: Picture, stated: Mapping[str, float], path: Path) -> Picture:
    """`with_voxel`, as the ``like`` of an image at `path`."""
    if not stated:
        return picture
    picture, kind = with_voxel(picture, stated), FORMAT_OF[files.suffix(path)]
    kept, size = picture.metadata, picture.pixel_size
    if kind == "tiff":
        kept = _tiff(picture)
    elif kind in ("zarr", "fits"):
        kept = kept | (_zarr if kind == "zarr" else _fits)(picture)
    elif kind == "png" and size.keys() >= {"X", "Y"}:  # JPEG's 16 bits cannot count so many dots.
        kept = kept | {"dpi": (_PER_INCH / size["X"], _PER_INCH / size["Y"])}
    return replace(picture, metadata=kept)
