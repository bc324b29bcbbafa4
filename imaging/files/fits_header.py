"""What a FITS header inherits, and the size of a pixel that it states."""

import re
from typing import Any

import numpy as np

from .units import measure, positive, spelled

_CD, _PC = r"CD(\d+_\d+|\d{6})", r"PC(\d+_\d+|\d{6})|CDELT\d+|CROTA\d+"
#: The cards that place pixels in the world: the standard's, then SIP's, HST's, IRAF's and those of plates.
_WCS = re.compile(
    rf"({_CD}|{_PC}|(CTYPE|CUNIT|CRVAL|CRPIX|CNAME|CRDER|CSYER|PROJP)\d+|P[VS]\d+_\d+|WCS(AXES|NAME|DIM)"
    r"|L(ON|AT)POLE|EQUINOX|EPOCH|RADEC?SYS|REST(FRE?Q|WAV)|SPECSYS|SSYS(OBS|SRC)|VEL(OSYS|REF)|ZSOURCE)[A-Z]?"
    r"|[AB]P?_(ORDER|DMAX|\d+_\d+)|(C[PQ](DIS|ERR)\d|D[PQ]\d|D2IM|WAT\d|LT[VM]\d).*"
    r"|(AMD[XY]|PPO|CNPIX)\d+|PLT(RA|DEC).+"
)
#: Axes on the sky, whose unit is the degree unless another is given.
_CELESTIAL = re.compile(r"(RA|DEC|.L(ON|AT)|..L[NT])(-.*)?")
#: Cards with a pixel's side on the sky, in arcseconds unless their comment names another unit.
_SCALES = ("PIXELSCL", "PIXSCALE", "PIXSCAL{}", "SECPIX", "SECPIX{}")
#: Two scales in one header that are further apart than this share are told of.
_AGREE = 0.01

Steps = dict[str, tuple[float, str]]


def _has(header: Any, pattern: str) -> bool:
    return any(re.fullmatch(pattern, key) for key in header)


def inherit(header: Any, primary: Any) -> list[str]:
    """Add the cards of an empty primary header to an extension's, and give the notes on that.

    Cards that describe the observation are added unless INHERIT is false, and a WCS only if it is true.
    """
    if primary.get("NAXIS") or not header.get("INHERIT", True):
        return []
    # A matrix in one notation would override the extension's own in the other.
    rival = "|".join(other for own, other in ((_CD, _PC), (_PC, _CD)) if _has(header, own))
    barred = re.compile(rival or "(?!)") if header.get("INHERIT") is True else _WCS
    header.extend([card for card in primary.cards if not barred.fullmatch(card.keyword)], unique=True)
    if "CTYPE1" in primary and "CTYPE1" not in header:
        return ["the WCS of the primary header is not used, since the extension does not say INHERIT = T"]
    return []


def _unit(header: Any, axis: int) -> tuple[float, str]:
    """The unit of a world axis, as a multiple of the one in which its kind is compared."""
    from astropy import units

    name = spelled(header.get(f"CUNIT{axis}"))
    kind = header.get(f"CTYPE{axis}", header.get("CTYPE1") if axis == 2 else "")
    if not name and _CELESTIAL.fullmatch(str(kind).strip().upper()):
        first = measure(header.get("CUNIT1"))  # Some programs describe only the first axis of the pair.
        return first if first and first[1] == "arcsec" else (3600.0, "arcsec")
    if name in ("", "pixel") or measure(name):
        return measure(name) or (1.0, name)
    if isinstance(unit := units.Unit(name, parse_strict="silent"), units.UnrecognizedUnit):
        raise ValueError(f"CUNIT{axis} = {name!r} is no known unit")
    plain = unit.decompose()
    base = str(units.CompositeUnit(1, plain.bases, plain.powers))
    factor, base = measure(base) or (1.0, base)
    return plain.scale * factor, base


def _matrix(header: Any, count: int) -> np.ndarray:
    """From pixels to world axes. Astropy sees only the matrix, so that faults in other cards do no harm."""
    from astropy.wcs import WCS

    cards = {"WCSAXES": count}
    for key in filter(re.compile(f"{_CD}|{_PC}").fullmatch, header):
        try:
            cards[key] = float(header[key])  # type: ignore[assignment]
        except (TypeError, ValueError):
            raise ValueError(f"{key} is not a number") from None
        if key.startswith("CDELT") and not cards[key]:  # Axes without an extent often have this.
            del cards[key]
    return WCS(type(header)(cards)).pixel_scale_matrix


def _step(header: Any, matrix: np.ndarray, axis: int) -> tuple[float, str] | None:
    """The step along one axis of the pixels, if the WCS states an even one."""
    kind, column = str(header.get(f"CTYPE{axis}", "")), matrix[:, axis - 1]
    # Without these cards, the step is the standard's default of 1.
    stated = rf"CDELT{axis}|(CD|PC)(\d+_|\d\d\d00){axis}"
    values = [header[key] for key in header if re.fullmatch(stated, key)]
    if not values or kind.endswith(("-TAB", "-LOG")) or header.get("DC-FLAG") == 1:
        return None
    if not any(values) or (header.get(f"CDELT{axis}") == 0 and not _has(header, _CD)):
        raise ValueError(f"the step of axis {axis} is 0")
    factors, bases = zip(*(_unit(header, int(k) + 1) for k in np.flatnonzero(column)), strict=True)
    step = float(np.linalg.norm(column[column != 0] * factors))
    if len(set(bases)) > 1:
        raise ValueError(f"axis {axis} mixes units")
    if not bases[0] and not np.isclose(step, 1):
        raise ValueError(f"axis {axis} has a step of {step:.4g} but no CUNIT{axis}")
    return None if bases[0] in ("", "pixel") else (step, bases[0])


def _scale(header: Any, key: str) -> float:
    """One of the `_SCALES`, in arcseconds."""
    units = map(measure, re.findall(r"(?i)(?:milli.?)?(?:arc.?)?[a-z]+", header.comments[key]))
    factor = next((unit[0] for unit in units if unit and unit[1] == "arcsec"), 1.0)
    if (scale := positive(header[key], factor)) is None:
        raise ValueError(f"{key} is not a positive number")
    return scale


def pixel_scale(header: Any, axes: list[int]) -> tuple[dict[str, Any], list[str]]:
    """The metadata on the size of a pixel, and notes. `axes` are the FITS numbers of X, Y and Z."""
    steps: Steps = {}
    faults, notes = [], []
    for letter, axis in zip("XYZ", axes, strict=False):
        try:
            if _has(header, f"{_CD}|{_PC}") and (
                step := _step(header, _matrix(header, header["NAXIS"]), axis)
            ):
                steps[letter] = step
        except ValueError as error:
            faults.append((letter, str(error).strip().splitlines()[-1]))
        key = next((key for name in _SCALES if (key := name.format(axis)) in header), None)
        if key is None or letter == "Z":
            continue
        try:
            scale = _scale(header, key)
        except ValueError as error:
            faults.append((letter, str(error)))
            continue
        side, unit = steps.setdefault(letter, (scale, "arcsec"))
        if unit == "arcsec" and abs(side / scale - 1) > _AGREE:
            notes.append(f"{key} says {scale:.4g} arcsec, but the WCS's {side:.4g} is taken for a pixel")
    if causes := [cause for letter, cause in faults if letter not in steps]:
        notes.append(
            f"the pixel scale cannot be read ({causes[0]}), so it is not compared with another file's"
        )
    metadata: dict[str, Any] = {
        "arcseconds": {letter: step for letter, (step, unit) in steps.items() if unit == "arcsec"},
        "fits_steps": {letter: step for letter, step in steps.items() if step[1] != "arcsec"},
    }
    # Where both are given, OVERSAMP is that of a calculation and DET_SAMP that of the stored pixels.
    key = "DET_SAMP" if "DET_SAMP" in header else "OVERSAMP"
    if factor := positive(header.get(key)):
        metadata["oversampling"] = factor
        if factor != 1 and "X" in steps:
            side, unit = steps["X"]
            notes.append(
                f"a pixel is {side:.4g} {unit}; {key} counts only if the image states no pixel scale"
            )
    elif key in header:
        notes.append(f"{key} is not a positive number, so it is ignored")
    return metadata, list(dict.fromkeys(notes))
