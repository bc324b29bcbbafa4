"""How the samples of a PSF's file compare with those of the image's."""

import re

import numpy as np

from ..imaging.files import FileError, Picture
from ..imaging.files.picture import SPATIAL_AXES
from ..imaging.files.units import micrometres

#: In µm. A TIFF's pixel that is larger, and in inches or centimetres, is the size at which to print it.
_PRINTED = 30.0
#: Sizes within this share of each other are one size, rounded.
_SAME = 0.01
#: Beyond these ratios, one of the files has a wrong size or unit.
_PLAUSIBLE = (1 / 50, 10.0)
_COUNTING = re.compile(r"(?i)(pixels?|px|index|samples?|channels?|bins?|lag|[ikn]|\d+)")


def measured_steps(picture: Picture) -> tuple[dict[str, float], str | None]:
    """The size of a pixel in the scene by axis, with its unit, as far as the file knows it."""
    if sky := picture.metadata.get("arcseconds"):
        return sky, "arcsec"
    steps = {axis: micrometres(step, picture.pixel_unit) or 0.0 for axis, step in picture.pixel_size.items()}
    if picture.pixel_unit in ("in", "cm") and steps.get("X", 0.0) > _PRINTED:
        return {}, None
    return {axis: step for axis, step in steps.items() if step}, "µm"


def _stated_ratios(psf: Picture, image: Picture, ndim: int) -> list[float]:
    if psf.table is not None and image.table is not None:
        tables = psf.table, image.table
        counts = [abs(table.step) == 1 and _COUNTING.fullmatch(table.x_name) is not None for table in tables]
        return [abs(psf.table.step / image.table.step) if counts[0] == counts[1] else 1.0]
    if (factor := psf.metadata.get("oversampling", 1)) != 1:
        return ([1.0] * ndim + [1 / factor] * 2)[-ndim:]
    (own, unit), (theirs, their_unit) = measured_steps(psf), measured_steps(image)
    axes = "".join(letter for letter in psf.axes if letter in SPATIAL_AXES).replace("Q", "Z")[-ndim:]
    return [own[a] / theirs[a] if unit == their_unit and a in own and a in theirs else 1.0 for a in axes]


def relative_size(psf: Picture, image: Picture, ndim: int) -> np.ndarray:
    """Along each axis, the size of the PSF's pixel over the image's; 1 where that is unknown."""
    ratios = np.array(_stated_ratios(psf, image, ndim))
    if np.any((ratios < _PLAUSIBLE[0]) | (ratios > _PLAUSIBLE[1])):
        raise FileError(
            psf.path or "the PSF",
            f"its pixels would be {' x '.join(f'{ratio:.3g}' for ratio in ratios)} times the image's, so one"
            " file states a wrong size: give the true ratio with --psf-pixel-size",
        )
    return np.where(np.abs(ratios - 1) < _SAME, 1.0, ratios)
