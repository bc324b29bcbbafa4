"""Reading LIF."""

from typing import Any

import numpy as np

from ..errors import FileError, require
from ..picture import Optics, Picture
from ..request import Choice, Request
from ..units import micrometres, positive
from .acquisition import acquired, time_step

#: A mosaic's tile is ``M``, as in tifffile. Wavelengths are channels, or ``E`` if there are channels already.
_LETTERS = {letter: letter for letter in "TZCYXSM"}
_SPACE = {"1": "X", "2": "Y", "3": "Z"}


def _emitted(image: Any, settings: Any, count: int, scanned: bool) -> list[float | None]:
    """Each channel's wavelength in µm: that of a spectral scan, or the middle of its detector's band."""
    if scanned:
        return [micrometres(value, "m") for value in image.coords["λ"]]
    active = {one.get("Channel") for one in settings.iter("Detector") if one.get("IsActive") == "1"}
    bands = [one for one in settings.iter("MultiBand") if one.get("Channel") in active]
    # A sequential scan has settings for each pass, and does not say which channel they made.
    if len(bands) != count or image.xml_element.find(".//LDM_Block_Sequential_List/*") is not None:
        return [None] * count
    return [
        micrometres((float(b.get("LeftWorld", 0)) + float(b.get("RightWorld", 0))) / 2, "nm") for b in bands
    ]


def _optics(image: Any, axes: str) -> list[Optics]:
    count = image.shape[axes.index("C")] if "C" in axes else 1
    along = image.dims[axes.index("C")] if "C" in axes else ""
    for kind, tag in (
        ("confocal", "ATLConfocalSettingDefinition"),
        ("widefield", "ATLCameraSettingDefinition"),
    ):
        if (settings := image.xml_element.find(f".//Attachment/{tag}")) is None:
            continue
        lens = positive(settings.get("NumericalAperture")), positive(settings.get("RefractionIndex"))
        lit = {
            one.get("LaserLine")
            for one in settings.iter("LaserLineSetting")
            if positive(one.get("IntensityDev"))
        }
        lasers = [micrometres(lit.pop(), "nm") if len(lit) == 1 else None] * count
        if along == "Λ":
            lasers = [micrometres(value, "m") for value in image.coords["Λ"]]
        # The pinhole is in Airy units of a standard wavelength.
        standard = micrometres(settings.get("EmissionWavelengthForPinholeAiryCalculation"), "nm")
        hole = positive(settings.get("PinholeAiry"), standard or 0)
        return [
            Optics(*lens, colour, laser, hole / colour if hole and colour else None, kind)
            for colour, laser in zip(_emitted(image, settings, count, along == "λ"), lasers, strict=True)
        ]
    return []


def read_lif(request: Request) -> Picture:
    """Read one series."""
    liffile = require("liffile", request.path, "LIF")
    with liffile.LifFile(request.path) as file:
        images = list(file.images)
        if not images:
            raise FileError(request.path, "holds no image")
        chosen = request.choose([Choice(n, one.name, tuple(one.shape)) for n, one in enumerate(images)])
        image = images[chosen.number or 0]
        request.check_size(image.shape)
        axes = ""
        for name in image.dims:
            is_channels = name in ("λ", "Λ") and "C" not in (*image.dims, *axes)
            axes += "C" if is_channels else _LETTERS.get(name, "E")
        places = {axis: image.coords[axis] for axis in "XYZ" if len(image.coords.get(axis, ())) > 1}
        described = image.xml_element.iterfind(
            "./Data/Image/ImageDescription/Dimensions/DimensionDescription"
        )
        units = {_SPACE.get(one.get("DimID")): one.get("Unit", "m") for one in described}
        steps = {a: micrometres(abs(np.mean(np.diff(at))), units.get(a, "m")) for a, at in places.items()}
        ome = {"Name": image.name} | time_step(image.coords.get("T", ()))
        return acquired(image.asarray(), axes, steps, [(None, one) for one in _optics(image, axes)], ome)
