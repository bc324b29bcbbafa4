"""Pixel sizes and other metadata in the three dialects of TIFF: plain, ImageJ and OME."""

import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from .picture import Picture

METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}
_UNIT_NAMES = {"um": "µm", "micron": "µm", "microns": "µm", "\u03bcm": "µm", "inch": "in", "meter": "m"}
_RESOLUTION_UNITS = {2: "in", 3: "cm", 4: "mm", 5: "µm"}
_ORIENTATION = 274

# Display ranges and calibrations are left behind: they describe the input's stored values.
_IMAGEJ_KEPT = {"unit", "yunit", "zunit", "tunit", "spacing", "finterval", "fps", "mode"}
_IMAGEJ_KEPT |= {"xorigin", "yorigin", "zorigin", "Info", "Labels", "LUTs"}
_CHANNEL_KEPT = {"Name", "Color", "Fluor", "EmissionWavelength", "EmissionWavelengthUnit"}
_CHANNEL_KEPT |= {"ExcitationWavelength", "ExcitationWavelengthUnit"}


def describe(picture: Picture, file: Any, number: int) -> Picture:
    """Add the pixel size of series ``number``, and the metadata to carry over."""
    page = file.series[number].keyframe
    metadata: dict[str, Any] = {}
    size: dict[str, float] = {}
    unit = None
    if "XResolution" in page.tags and "YResolution" in page.tags:
        fractions = (page.tags["XResolution"].value, page.tags["YResolution"].value)
        if all(isinstance(pair, tuple) and len(pair) == 2 and min(pair) > 0 for pair in fractions):
            metadata |= {"resolution": fractions, "resolutionunit": int(page.resolutionunit)}
            size = {axis: length / pixels for axis, (pixels, length) in zip("XY", fractions, strict=True)}
            unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    if (orientation := page.tags.valueof(_ORIENTATION)) in range(2, 9):
        metadata["orientation"] = int(orientation)
    if file.series[number].kind == "ome":
        metadata["ome"] = ome = _ome(file.ome_metadata, number)
        steps = {a: (ome.get(f"PhysicalSize{a}"), ome.get(f"PhysicalSize{a}Unit", "µm")) for a in "XYZ"}
        if any(step for step, _ in steps.values()):
            size, unit = _in_one_unit(steps)
    else:
        # tifffile's own JSON description is given the same keys by those who use it, and by our writer.
        source = file.imagej_metadata or dict(enumerate(file.shaped_metadata or ())).get(number, {})
        kept = {key: value for key, value in source.items() if key in _IMAGEJ_KEPT}
        metadata["imagej" if file.is_imagej else "shaped"] = kept
        unit = kept.get("unit", unit)
        steps = {axis: (step, kept.get(f"{axis.lower()}unit", unit)) for axis, step in size.items()}
        size, unit = _in_one_unit(steps | {"Z": (kept.get("spacing"), kept.get("zunit", unit))})
    return replace(picture, pixel_size=size, pixel_unit=unit, metadata=metadata)


def _in_one_unit(steps: dict[str, tuple[Any, Any]]) -> tuple[dict[str, float], str | None]:
    size: dict[str, float] = {}
    common = None
    for axis, (step, unit) in steps.items():
        try:
            step = float(step)
        except (TypeError, ValueError):
            continue
        if not isinstance(unit, str) or unit in ("pixel", "pixels") or not step > 0:
            continue
        unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), unit)  # ImageJ's escapes.
        unit = _UNIT_NAMES.get(unit, unit)
        common = common or unit
        if unit == common:
            size[axis] = step
        elif unit in METRES and common in METRES:
            size[axis] = step * METRES[unit] / METRES[common]
    return size, common


def _ome(xml: str, number: int) -> dict[str, Any]:
    """One image's attributes, in the form that tifffile's writer takes."""
    image = ElementTree.fromstring(xml).findall("{*}Image")[number]
    pixels = image.findall("{*}Pixels")[0]
    found: dict[str, Any] = {
        key: value for key, value in pixels.items() if key.startswith(("PhysicalSize", "TimeIncrement"))
    }
    texts = {"Name": image.get("Name")} | {
        key: image.findtext(f"{{*}}{key}") for key in ("AcquisitionDate", "Description")
    }
    found |= {key: text for key, text in texts.items() if text}
    found["Channel"] = [
        {key: value for key, value in channel.items() if key in _CHANNEL_KEPT}
        for channel in pixels.findall("{*}Channel")
    ]
    return found
