"""Pixel sizes and other metadata in the dialects of TIFF: plain, ImageJ, OME, Zeiss's and MetaMorph's."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import ome
from .exif import ORIENTATION, exif_of_tiff
from .picture import Picture
from .units import micrometres, with_steps

_RESOLUTION_UNITS = {2: "in", 3: "cm", 4: "mm", 5: "µm"}
_CENTIMETRE, _MICROMETRES_PER_CM = 3, 1e4

# Display ranges and calibrations are left behind: they describe the input's stored values.
_IMAGEJ_KEPT = {"unit", "yunit", "zunit", "tunit", "spacing", "finterval", "fps", "mode"}
_IMAGEJ_KEPT |= {"xorigin", "yorigin", "zorigin", "Info", "Labels", "LUTs"}

Steps = dict[str, tuple[Any, Any]]


def _resolution(page: Any, metadata: dict[str, Any]) -> Steps:
    fractions = (page.tags.valueof("XResolution"), page.tags.valueof("YResolution"))
    if not all(isinstance(pair, tuple) and len(pair) == 2 and min(pair) > 0 for pair in fractions):
        return {}
    metadata |= {"resolution": fractions, "resolutionunit": int(page.resolutionunit)}
    # Without the tag the unit is the inch, but such a file's 1/1 says only that the pixels are square.
    stated = "ResolutionUnit" in page.tags or any(pixels != length for pixels, length in fractions)
    unit = _RESOLUTION_UNITS.get(page.resolutionunit) if stated else None
    return {axis: (length / pixels, unit) for axis, (pixels, length) in zip("XY", fractions, strict=True)}


def _imagej(file: Any, number: int, steps: Steps, metadata: dict[str, Any]) -> Steps:
    # tifffile's own JSON description is given the same keys by those who use it, and by our writer.
    source = file.imagej_metadata or dict(enumerate(file.shaped_metadata or ())).get(number, {})
    kept = {key: value for key, value in source.items() if key in _IMAGEJ_KEPT}
    metadata["imagej" if file.is_imagej else "shaped"] = kept
    unit = kept.get("unit", steps.get("X", (None, None))[1])
    # Micro-Manager counts pixels per centimetre, whatever unit it tells ImageJ to show.
    if metadata.get("resolutionunit") == _CENTIMETRE and (factor := micrometres(1, unit)):
        steps = {axis: (step * _MICROMETRES_PER_CM / factor, unit) for axis, (step, _) in steps.items()}
    steps = {axis: (step, kept.get(f"{axis.lower()}unit", unit)) for axis, (step, _) in steps.items()}
    return steps | {"Z": (kept.get("spacing"), kept.get("zunit", unit))}


def _of_the_maker(file: Any) -> Steps:
    if file.is_lsm:
        return {axis: (micrometres(file.lsm_metadata.get(f"VoxelSize{axis}"), "m"), "µm") for axis in "XYZ"}
    if file.is_stk and (stk := file.stk_metadata or {}).get("SpatialCalibration"):
        steps = {axis: (stk.get(f"{axis}Calibration"), stk.get("CalibrationUnits")) for axis in "XY"}
        return steps | {"Z": (abs(np.median(stk.get("ZDistance", 0))), "µm")}
    return {}


def describe(picture: Picture, file: Any, number: int) -> Picture:
    """Add the pixel size and the optics of series ``number``, and the metadata to carry over."""
    series = file.series[number]
    metadata: dict[str, Any] = exif_of_tiff(file, series.keyframe)
    steps = _resolution(series.keyframe, metadata)
    if (orientation := series.keyframe.tags.valueof(ORIENTATION)) in range(2, 9):
        metadata["orientation"] = int(orientation)
    images = ome.images(file.ome_metadata) if series.kind in ("ome", "mmstack") and file.is_ome else []
    if series.kind == "ome" and len(images) != len(file.series):
        # tifffile has passed over an image that it cannot lay out, so only the name tells which this is.
        images, number = [one for one in images if one.get("Name", "") == series.name], 0
        if len(images) != 1:
            return picture.noting("its OME metadata cannot be told from another image's, and are not used")
    if images:
        # Micro-Manager's one series holds all stage positions, each of which is an image to OME.
        metadata["ome"] = image = images[number if series.kind == "ome" else 0]
        metadata["ome_positions"] = [] if series.kind == "ome" else images
        stated = {a: (image.get(f"PhysicalSize{a}"), image.get(f"PhysicalSize{a}Unit", "µm")) for a in "XYZ"}
        picture = replace(picture, optics=ome.optics(image))
    else:
        stated = _of_the_maker(file)
        if stated:
            metadata["ome"] = {}  # which makes the output OME, the dialect that holds a voxel's size
        else:
            steps = _imagej(file, number, steps, metadata)
    picture = replace(picture, metadata=metadata)
    return with_steps(picture, stated if any(step for step, _ in stated.values()) else steps)
