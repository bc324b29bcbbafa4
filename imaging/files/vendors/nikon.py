"""Reading ND2."""

import math
from collections.abc import Iterator
from typing import Any

from ..errors import DamagedFileError, require
from ..picture import Optics, Picture
from ..request import Request
from ..units import micrometres, positive
from .acquisition import acquired, time_step

#: A stage position is ``R``, as in tifffile, and any other loop is ``E``.
_LETTERS = {"P": "R"} | {letter: letter for letter in "TZCYXS"}
_PLANE = {"DeltaT": "Time [s]", "PositionX": "X Coord [µm]", "PositionY": "Y Coord [µm]"}
_PLANE |= {"PositionZ": "Z Coord [µm]"}
#: An Airy unit over ``wavelength / NA``.
_AIRY = 1.22
#: Microscopes that are flagged as fluorescence or confocal too, but have neither PSF.
_OTHER_KINDS = ("multiphoton", "TIRF", "brightfield", "SIM", "iSIM", "RCM", "sora", "liveSR")


def _optics(channel: Any) -> Optics:
    scope, light = channel.microscope, channel.channel
    na, wavelength = positive(scope.objectiveNumericalAperture), micrometres(light.emissionLambdaNm, "nm")
    # The pinhole is measured behind the objective, where the sample is magnified.
    diameter, magnification = positive(scope.pinholeDiameterUm), positive(scope.objectiveMagnification)
    pinhole = None
    if diameter and magnification and na and wavelength:
        pinhole = diameter / magnification / (_AIRY * wavelength / na)
    flags = scope.modalityFlags or ()
    modes, other = " ".join(flags), next((mode for mode in _OTHER_KINDS if mode in flags), None)
    kind = other or ("confocal" if "Confocal" in modes else "widefield" if "fluorescence" in modes else None)
    excitation = micrometres(light.excitationLambdaNm, "nm")
    return Optics(na, positive(scope.immersionRefractiveIndex), wavelength, excitation, pinhole, kind)


def _planes(events: list[dict[str, Any]], channels: int, position: int) -> Iterator[dict[str, Any]]:
    for event in events:
        if "Index" in event and event.get("P Index", 0) == position:
            plane = {key: float(event[name]) for key, name in _PLANE.items() if name in event}
            plane = {key: value for key, value in plane.items() if math.isfinite(value)}
            units = {f"{key}Unit": "µm" for key in plane if key != "DeltaT"}
            indices = {f"The{axis}": int(event.get(f"{axis} Index", 0)) for axis in "TZ"}
            yield from (indices | {"TheC": k} | plane | units for k in range(channels))


def read_nd2(request: Request) -> Picture:
    """Read all frames and stage positions."""
    nd2 = require("nd2", request.path, "ND2")
    with nd2.ND2File(request.path) as file:
        request.check_size(file.shape)
        axes = "".join(_LETTERS.get(letter, "E") for letter in file.sizes)
        stored, planned = file.attributes.sequenceCount, len(file.loop_indices)
        if stored < planned:
            raise DamagedFileError(request.path, f"truncated: it holds {stored} of its {planned} frames")
        # Files from before 2009 have no such record.
        channels = getattr(file.metadata, "channels", None) or []
        calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
        steps = {
            a: step for a, step, known in zip("XYZ", file.voxel_size(), calibrated, strict=True) if known
        }
        events = [] if file.is_legacy else file.events()
        places = [
            {"Plane": list(_planes(events, file.sizes.get("C", 1), k))} for k in range(file.sizes.get("P", 1))
        ]
        times = [p.get("DeltaT", 0) for p in places[0]["Plane"] if p["TheZ"] == p["TheC"] == 0]
        described = [(channel.channel.name, _optics(channel)) for channel in channels]
        picture = acquired(file.asarray(), axes, steps, described, places[0] | time_step(times))
    picture.metadata["ome_positions"] = places
    return picture
