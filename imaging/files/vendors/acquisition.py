"""What the makers' formats have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..picture import Optics, Picture
from ..units import positive, with_steps

_MODES = {"widefield": "WideField", "confocal": "LaserScanningConfocalMicroscopy"}
_NANOMETRES = 1000


def _channel(name: str | None, optics: Optics) -> dict[str, Any]:
    colours = {"EmissionWavelength": optics.wavelength, "ExcitationWavelength": optics.excitation}
    found = {key: f"{value * _NANOMETRES:.6g}" for key, value in colours.items() if value}
    return found | {"Name": name or None, "AcquisitionMode": _MODES.get(optics.kind or "")}


def time_step(seconds: Any) -> dict[str, Any]:
    """OME's attribute for frames at these times."""
    step = positive(np.mean(np.diff(seconds))) if np.size(seconds) > 1 else None
    return {"TimeIncrement": step} if step else {}


def acquired(
    data: np.ndarray,
    axes: str,
    steps: Mapping[str, float | None],
    channels: Sequence[tuple[str | None, Optics]],
    ome: dict[str, Any],
    mask: np.ndarray | None = None,
) -> Picture:
    """A picture with `steps` in µm and each channel's name and optics. Its metadata are in OME's terms."""
    picture = Picture(data, axes, mask).squeezed()
    picture = with_steps(picture, {axis: (steps.get(axis), "µm") for axis in "XYZ" if axis in picture.axes})
    ome = ome | {"Channel": [_channel(*channel) for channel in channels]}
    optics = tuple(one for _, one in channels)
    if optics and optics[0].na:
        settings = {"RefractiveIndex": optics[0].immersion_index}
        ome |= {"Objective": {"LensNA": optics[0].na}, "ObjectiveSettings": settings}
    return replace(picture, metadata={"ome": ome}, optics=optics)
