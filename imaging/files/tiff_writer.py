"""Writing TIFF in the dialect of the input: plain, ImageJ or OME."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .errors import PathLike, TargetError
from .picture import Picture
from .tiff_metadata import METRES

_OME_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_BIGTIFF_BYTES = 2**32 - 2**25


def _ome_axes(axes: str) -> str | None:
    """The axes as OME names them, or None if it cannot hold them."""
    axes = axes.replace("Q", "Z", 1)
    return axes if re.fullmatch("[TCZ]*(YXS?|SYX)", axes) and len(set(axes)) == len(axes) else None


def check_tiff(path: PathLike, axes: str, *, ome: bool) -> None:
    """Refuse axes that the file cannot hold."""
    if len(axes) < 2:
        raise TargetError(path, "TIFF needs at least two axes; use .npy or .fits")
    if ome and _ome_axes(axes) is None:
        raise TargetError(path, f"OME-TIFF cannot hold the axes {axes}; use plain .tif")


def write_tiff(path: Path, data: np.ndarray, like: Picture, history: str, *, ome: bool) -> None:
    """Write floats with the axes and the pixel size of ``like``."""
    import tifffile

    axes, kept = like.axes, like.metadata
    options: dict[str, Any] = {"photometric": "minisblack", "bigtiff": data.nbytes > _BIGTIFF_BYTES}
    if axes.endswith(("YXS", "SYX")) and (samples := data.shape[axes.index("S")]) > 1:
        options["planarconfig"] = "contig" if axes.endswith("S") else "separate"
        if samples == 3:
            options["photometric"] = "rgb"
        else:
            options["extrasamples"] = ["unspecified"] * (samples - 1)
    options |= {key: kept[key] for key in ("resolution", "resolutionunit") if key in kept}
    if "orientation" in kept:
        options["extratags"] = [(274, "H", 1, kept["orientation"], True)]

    if (ome or "ome" in kept) and (ome_axes := _ome_axes(axes)):
        tifffile.imwrite(path, data, ome=True, metadata={"axes": ome_axes}, **options)
        tifffile.tiffcomment(path, _annotated(str(tifffile.tiffcomment(path)), like, history))
        return
    metadata = {**kept.get("imagej", kept.get("shaped", {})), "axes": axes}
    if history:
        metadata["Info"] = f"{metadata.get('Info', '')}\n{history}".lstrip("\n")
    # ImageJ's dialect has neither 64-bit nor RGB floats.
    if "imagej" in kept and data.dtype == np.float32 and re.fullmatch("T?[ZQ]?C?YX", axes):
        metadata["axes"] = axes.replace("Q", "Z")
        for key in ("unit", "yunit", "zunit", "tunit"):
            if key in metadata:
                metadata[key] = re.sub("[^ -~]", lambda match: f"\\u{ord(match[0]):04X}", str(metadata[key]))
        options["bigtiff"] = False
        tifffile.imwrite(path, data, imagej=True, metadata=metadata, **options)
    else:
        metadata.pop("LUTs", None)
        if "ome" in kept and "Z" in like.pixel_size:
            metadata |= {"spacing": like.pixel_size["Z"], "zunit": like.pixel_unit}
        tifffile.imwrite(path, data, ome=False, metadata=metadata, **options)


def _annotated(xml: str, like: Picture, history: str) -> bytes:
    """Put the metadata into tifffile's OME-XML. tifffile would not escape all of it, and ElementTree does."""
    kept = dict(like.metadata.get("ome", {}))
    if not kept and like.pixel_unit in METRES:
        for axis, step in like.pixel_size.items():
            kept |= {f"PhysicalSize{axis}": repr(step), f"PhysicalSize{axis}Unit": like.pixel_unit}
        if interval := (imagej := like.metadata.get("imagej", {})).get("finterval"):
            unit = imagej.get("tunit", "s")
            kept |= {"TimeIncrement": str(interval), "TimeIncrementUnit": "s" if unit == "sec" else unit}
    # Parsed without its namespace, the document is written back without prefixes.
    root = ElementTree.fromstring(xml.replace(f' xmlns="{_OME_NAMESPACE}"', "", 1))
    root.set("xmlns", _OME_NAMESPACE)
    image = root.findall("Image")[0]
    pixels = image.findall("Pixels")[0]
    if "Name" in kept:
        image.set("Name", kept.pop("Name"))
    kept["Description"] = f"{kept.get('Description', '')}\n{history}".strip()
    for tag in ("Description", "AcquisitionDate"):
        if text := kept.pop(tag, ""):
            element = ElementTree.Element(tag)
            element.text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
            image.insert(0, element)
    for channel, attributes in zip(pixels.findall("Channel"), kept.pop("Channel", ()), strict=False):
        channel.attrib.update(attributes)
    pixels.attrib.update(kept)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, encoding="utf-8")
