"""Writing OME-TIFF, with what the input said of its channels, planes and optics."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..lazy import as_lazy
from .picture import Picture
from .raw import fill
from .units import METRES, SECONDS, spelled

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
#: The parts of an image that come before its pixels, in the schema's order.
_PARTS = ("AcquisitionDate", "Description", "InstrumentRef", "ObjectiveSettings", "StageLabel")


def ome_axes(axes: str) -> str | None:
    """The axes of one OME image, or None if it cannot hold them. Stage positions become several images."""
    axes = re.sub("[^TCZYXSQ]", "", axes).replace("Q", "Z", 1)
    return axes if re.fullmatch("[TCZ]*(YXS?|SYX)", axes) and len(set(axes)) == len(axes) else None


def write_ome(path: Path, data: Any, like: Picture, history: str, options: dict[str, Any]) -> None:
    """Write an image for each index along the axes that OME does not know. `options` are tifffile's."""
    import tifffile

    outer = [axis for axis, letter in enumerate(like.axes) if letter not in "TCZYXSQ"]
    data = np.moveaxis(data, outer, range(len(outer)))
    arrays = [as_lazy(data).at(index) for index in np.ndindex(data.shape[: len(outer)])]
    with tifffile.TiffWriter(path, bigtiff=options.pop("bigtiff"), ome=True) as file:
        layout: dict[str, Any] = options | {"dtype": data.dtype, "returnoffset": True}
        places = [
            file.write(shape=one.shape, metadata={"axes": ome_axes(like.axes)}, **layout) for one in arrays
        ]
    fill(path, list(zip(places, arrays, strict=True)))
    # tifffile would not escape all of the metadata, and ElementTree does. Parsed without its namespace, the
    # document is written back without prefixes.
    root = ElementTree.fromstring(str(tifffile.tiffcomment(path)).replace(f' xmlns="{_NAMESPACE}"', "", 1))
    root.set("xmlns", _NAMESPACE)
    images, positions = root.findall("Image"), like.metadata.get("ome_positions", ())
    kept = _calibration(like) | like.metadata.get("ome", {})
    if "Objective" in kept:
        root.insert(0, ElementTree.Element("Instrument", ID="Instrument:0"))
        _add(root[0], "Objective", kept["Objective"] | {"ID": "Objective:0"})
    if len(positions) != len(images):
        positions = [{"Plane": (), "StageLabel": {}} if len(images) > 1 else {}] * len(images)
    for image, own in zip(images, positions, strict=True):
        _annotate(image, kept | own, history)
    tifffile.tiffcomment(
        path, b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "utf-8")
    )


def _calibration(like: Picture) -> dict[str, str]:
    """The steps in space and time, for an input that is not OME."""
    found: dict[str, str] = {}
    if like.pixel_unit in METRES and not any(
        key.startswith("Physical") for key in like.metadata.get("ome", ())
    ):
        for axis, step in like.pixel_size.items():
            found |= {f"PhysicalSize{axis}": repr(step), f"PhysicalSize{axis}Unit": like.pixel_unit}
    imagej = like.metadata.get("imagej", {})
    if imagej.get("finterval") and (unit := spelled(imagej.get("tunit", "s"))) in SECONDS:
        found |= {"TimeIncrement": str(imagej["finterval"]), "TimeIncrementUnit": unit}
    return found


def _text(value: Any) -> str:
    """XML cannot hold control characters, even escaped."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(value))


def _set(element: ElementTree.Element, attributes: dict[str, Any]) -> None:
    for key, value in attributes.items():
        if value is not None:  # The schema allows one spelling of each unit.
            known = key.endswith("Unit") and spelled(value) in METRES | SECONDS
            element.set(key, spelled(value) if known else _text(value))


def _add(parent: ElementTree.Element, tag: str, content: dict[str, Any] | str) -> None:
    element = ElementTree.SubElement(parent, tag)
    if isinstance(content, dict):
        _set(element, content)
    else:
        element.text = _text(content)


def _annotate(image: ElementTree.Element, kept: dict[str, Any], history: str) -> None:
    kept = kept | {"Description": f"{kept.get('Description', '')}\n{history}".strip()}
    settings = kept.pop("ObjectiveSettings", {})
    if "Objective" in kept:
        kept |= {
            "InstrumentRef": {"ID": "Instrument:0"},
            "ObjectiveSettings": settings | {"ID": "Objective:0"},
        }
    pixels = image.findall("Pixels")[0]
    image.remove(pixels)
    _set(image, {"Name": kept.get("Name")})
    for tag in _PARTS:
        if kept.get(tag):
            _add(image, tag, kept[tag])
    image.append(pixels)
    _set(pixels, {key: value for key, value in kept.items() if key.startswith(("Physical", "TimeIncrement"))})
    for channel, attributes in zip(pixels.findall("Channel"), kept.get("Channel", ()), strict=False):
        _set(channel, attributes)
    for plane in kept.get("Plane", ()):
        # Axes that the user has named anew no longer match the input's planes.
        if all(int(plane.get(f"The{axis}", 0)) < int(pixels.get(f"Size{axis}", 1)) for axis in "TCZ"):
            _add(pixels, "Plane", plane)
