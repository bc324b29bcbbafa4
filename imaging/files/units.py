"""Lengths and numbers as files spell them."""

import math
import re
from collections.abc import Mapping
from typing import Any

METRES = {"Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}
#: As OME-Zarr names them.
LONG_NAMES = {"Å": "angstrom", "nm": "nanometer", "µm": "micrometer", "mm": "millimeter"}
LONG_NAMES |= {"cm": "centimeter", "m": "meter", "in": "inch"}
_SHORT_NAMES = {name: short for short, name in LONG_NAMES.items()}
_SHORT_NAMES |= dict.fromkeys(("um", "micron", "microns", "\u03bcm"), "µm")


def positive(value: Any, factor: float = 1.0) -> float | None:
    """A file's number times `factor`, or None: instruments write 0 or -1 for what they do not know."""
    try:
        number = float(value) * factor
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def micrometres(value: Any, unit: str | None) -> float | None:
    """A length in µm, if it is one."""
    return positive(value, METRES.get(_SHORT_NAMES.get(unit or "", unit or ""), math.nan) / METRES["µm"])


def in_one_unit(steps: Mapping[str, tuple[Any, Any]]) -> tuple[dict[str, float], str | None]:
    """The steps that are known, by axis, in the unit of the first."""
    size: dict[str, float] = {}
    common = None
    for axis, (given, unit) in steps.items():
        if not isinstance(unit, str) or unit in ("pixel", "pixels") or (step := positive(given)) is None:
            continue
        unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), unit)  # ImageJ's escapes.
        unit = _SHORT_NAMES.get(unit, unit)
        common = common or unit
        if unit == common:
            size[axis] = step
        elif unit in METRES and common in METRES:
            size[axis] = step * METRES[unit] / METRES[common]
    return size, common
