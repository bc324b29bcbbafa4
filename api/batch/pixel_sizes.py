"""How the samples of a PSF's file compare with those of the image's."""

import re

import numpy as np

from ..imaging.files import FileError, Picture, Table
from ..imaging.files.picture import SPATIAL_AXES
from ..imaging.files.units import measure

#: In µm. A TIFF's pixel that is larger, and in inches or centimetres, is the size at which to print it.
_PRINTED = 30.0
#: Sizes within this share of each other are one size, rounded.
SAME_SIZE = 0.01
#: Beyond these ratios, one of the files has a wrong size or unit.
_PLAUSIBLE = (1 / 50, 10.0)
_COUNTING = re.compile(r"(?i)(pixels?|px|index|samples?|channels?|bins?|lag|[ikn]|\d+)")
#: The word that ends a column's name, as in ``time (ns)`` or ``x_um``, but not in ``1/cm``.
_UNIT = re.compile(r"(?<![^\W_])(?<!1/)([^\W\d_]+)[)\]]?$")


def _steps(picture: Picture) -> dict[str, tuple[float, str]]:
    """By axis, the step that the file states and its unit, which is the same for all steps of a kind."""
    factor, unit = measure(picture.pixel_unit) or (1.0, picture.pixel_unit or "")
    steps = {axis: (step * factor, unit) for axis, step in picture.pixel_size.items() if unit}
    if picture.pixel_unit in ("in", "cm") and steps.get("X", (0.0,))[0] > _PRINTED:
        steps = {}
    sky = {axis: (step, "arcsec") for axis, step in picture.metadata.get("arcseconds", {}).items()}
    return picture.metadata.get("fits_steps", {}) | steps | sky


def measured_steps(picture: Picture) -> tuple[dict[str, float], str | None]:
    """The size of a pixel in the scene by axis, with its unit, as far as the file knows it."""
    steps = _steps(picture)
    unit = "arcsec" if any(own == "arcsec" for _, own in steps.values()) else "µm"
    return {axis: step for axis, (step, own) in steps.items() if own == unit}, unit


def _ratio_of_tables(psf: Table, image: Table) -> float:
    counts = [
        abs(table.step) == 1 and _COUNTING.fullmatch(table.x_name) is not None for table in (psf, image)
    ]
    own, theirs = (measure(found and found[1]) for found in map(_UNIT.search, (psf.x_name, image.x_name)))
    factor = own[0] / theirs[0] if own and theirs and own[1] == theirs[1] else 1.0
    return factor * abs(psf.step / image.step) if counts[0] == counts[1] else 1.0


def _stated_ratios(psf: Picture, image: Picture, ndim: int) -> list[float]:
    if psf.table is not None and image.table is not None:
        return [_ratio_of_tables(psf.table, image.table)]
    own, theirs = _steps(psf), _steps(image)
    # Oversampling refers to the detector's pixels, which those of a mosaic need not be.
    ratios = dict.fromkeys("XY", 1 / psf.metadata.get("oversampling", 1))
    ratios |= {a: own[a][0] / theirs[a][0] for a in own.keys() & theirs.keys() if own[a][1] == theirs[a][1]}
    axes = "".join(letter for letter in psf.axes if letter in SPATIAL_AXES).replace("Q", "Z")[-ndim:]
    return [ratios.get(axis, 1.0) for axis in axes]


def relative_size(psf: Picture, image: Picture, ndim: int) -> np.ndarray:
    """Along each axis, the size of the PSF's pixel over the image's; 1 where that is unknown."""
    ratios = np.array(_stated_ratios(psf, image, ndim))
    if np.any((ratios < _PLAUSIBLE[0]) | (ratios > _PLAUSIBLE[1])):
        raise FileError(
            psf.path or "the PSF",
            f"its pixels would be {' x '.join(f'{ratio:.3g}' for ratio in ratios)} times the image's, so one"
            " file states a wrong size: give the true ratio with --psf-pixel-size",
        )
    return np.where(np.abs(ratios - 1) < SAME_SIZE, 1.0, ratios)
