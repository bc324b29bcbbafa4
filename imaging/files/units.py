"""Units and numbers as files spell them."""

import html
import math
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from .picture import Picture

METRES = {"pm": 1e-12, "Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3}
METRES |= {"in": 0.0254}
SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_ARCSECONDS = {"mas": 1e-3, "arcsec": 1.0, "arcmin": 60.0, "deg": 3600.0, "rad": 648_000 / math.pi}
#: The units in which lengths, times and angles are compared, each with its kin.
_KIN = {"µm": METRES, "s": SECONDS, "arcsec": _ARCSECONDS}

_PREFIXES = {"f": "femto", "p": "pico", "n": "nano", "µ": "micro", "m": "milli", "c": "centi", "k": "kilo"}
#: As OME-Zarr names them.
LONG_NAMES = {"Å": "angstrom", "in": "inch", "min": "minute", "h": "hour"} | {
    prefix + symbol: word + name
    for prefix, word in (_PREFIXES | {"": ""}).items()
    for symbol, name, known in (("m", "meter", METRES), ("s", "second", SECONDS))
    if prefix + symbol in known
}
_OTHER_NAMES = {
    "Å": "ang angstroem ångström",
    "µm": "micron mum",
    "in": "inches",
    "h": "hr",
    "mas": "milliarcsecond",
    "arcsec": "arcsecond asec",
    "arcmin": "arcminute amin",
    "deg": "degree °",
    "rad": "radian",
    "pixel": "px pix voxel referenceframe",
}


def _folded(name: str) -> str:
    """Without what spellings differ in: case, gaps, the form of µ and Å, metre or meter, sec or second."""
    name = re.sub(r"[\s_.\0-]", "", unicodedata.normalize("NFKC", name).casefold())
    return name.replace("\u03bc", "u").replace("metre", "meter").replace("second", "sec")


_SYMBOLS = {
    _folded(name): symbol
    for symbol in (*METRES, *SECONDS, *_OTHER_NAMES)
    for name in (symbol, LONG_NAMES.get(symbol, symbol), *_OTHER_NAMES.get(symbol, "").split())
} | {_folded(f"{symbol}ec"): symbol for symbol in SECONDS if symbol.endswith("s")}


def spelled(unit: Any) -> str:
    """The symbol of a unit in any spelling. One that is not known stays as it is, and no unit is empty."""
    if not isinstance(unit, str):
        return ""
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), unit)  # ImageJ's escapes.
    unit = html.unescape(unit).strip()
    with suppress(UnicodeError):  # UTF-8 that was once taken for a Windows code page.
        unit = unit.encode("cp1252").decode()
    if unit in ("A", "Mm"):  # Here the case matters.
        return "Å" if unit == "A" else unit
    name = _folded(unit)
    return _SYMBOLS.get(name) or _SYMBOLS.get(name.removesuffix("s"), unit)


def measure(unit: Any) -> tuple[float, str] | None:
    """How many µm, seconds or arcseconds a unit is, and which of them; None for other units."""
    symbol = spelled(unit)
    return next(((kin[symbol] / kin[base], base) for base, kin in _KIN.items() if symbol in kin), None)


def positive(value: Any, factor: float = 1.0) -> float | None:
    """A file's number times `factor`, or None: instruments write 0 or -1 for what they do not know."""
    try:
        number = float(value) * factor
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def micrometres(value: Any, unit: str | None) -> float | None:
    """A length in µm, if it is one."""
    return positive(value, METRES.get(spelled(unit), math.nan) / METRES["µm"])


def with_steps(picture: Picture, steps: Mapping[str, tuple[Any, Any]]) -> Picture:
    """The picture with these steps and units, by axis, as its pixel size in the unit of the first."""
    size: dict[str, float] = {}
    common, unread = None, {}
    for axis, (given, named) in steps.items():
        if (unit := spelled(named)) in ("", "pixel") or (step := positive(given)) is None:
            continue
        common = common or unit
        kin = next((kin for kin in _KIN.values() if unit in kin and common in kin), None)
        if unit == common:
            size[axis] = step
        elif kin:
            size[axis] = step * kin[unit] / kin[common]
        if kin is None:
            unread[axis] = repr(unit)
    picture = replace(picture, pixel_size=size, pixel_unit=common)
    if unread:
        units = " and ".join(dict.fromkeys(unread.values()))
        return picture.noting(
            f"the pixel size along {', '.join(unread)} is in {units}, and cannot be converted"
        )
    return picture
