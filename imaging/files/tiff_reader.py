"""Reading TIFF images and stacks."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .colour import collapse_grey, split_alpha
from .errors import DamagedFileError, FileError, missing_library
from .picture import Picture
from .request import Choice, Request
from .tiff_metadata import describe

_DAMAGE = re.compile(
    r"invalid (page )?offset|corrupted|failed to (read|reshape)|missing|expected \d+ segments"
)
_READABLE = ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE")
# In a microscope's file, a palette or an inversion is only how the counts are displayed.
_ORDINARY_KINDS = ("generic", "uniform", "shaped")


def read_tiff(request: Request) -> Picture:
    """Read one series of a TIFF file at full resolution."""
    import tifffile

    flags: dict[str, Any] = {"is_shaped": False} if request.key == "all" else {}
    with _complaints() as damage, tifffile.TiffFile(request.path, **flags) as file:
        if not file.series:
            raise DamagedFileError(request.path, "truncated or damaged: it holds no image")
        number = _choose(request, file.series, damage)
        series = file.series[number]
        page = series.keyframe
        photometric = getattr(page.photometric, "name", str(page.photometric))
        if photometric == "YCBCR" and page.compression in (6, 7):
            photometric = "RGB"  # The JPEG decoder converts.
        has_palette = photometric == "PALETTE" and series.kind in _ORDINARY_KINDS
        request.check_size((*series.shape, 3) if has_palette else series.shape)
        if math.prod(page.chunks) > math.prod(series.shape):  # A tile is unpacked whole.
            request.check_size(page.chunks)
        if photometric not in _READABLE:
            raise FileError(request.path, f"its colours are {photometric}; convert it to grey or RGB")
        _refuse_damage(request, damage)
        if page.compression != 1 and any(map(_ends_early, series.pages)):
            raise DamagedFileError(request.path, "truncated: the file ends inside the image")
        try:
            data = series.asarray()
        except (ValueError, ImportError, NotImplementedError) as error:
            if "imagecodecs" in str(error) or isinstance(error, ImportError):
                raise missing_library("imagecodecs", request.path, "this TIFF's compression") from error
            raise
        _refuse_damage(request, damage)
        picture = describe(_squeezed(data, series.axes), file, number)
        if has_palette:
            picture = _apply_palette(picture, np.asarray(page.colormap))
        return _interpret(picture, file, series, photometric)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what tifffile only logs when it drops the planes it cannot find, or fills them with zeros."""
    damage: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread != thread or record.levelno < logging.WARNING:
            return True
        message = record.getMessage()
        if _DAMAGE.search(message) and "TiffTag" not in message:
            damage.append(re.sub(r"^<.*?> ", "", message))
        return False

    logger = logging.getLogger("tifffile")
    level, disabled = logger.level, logger.disabled
    if silenced := not logger.isEnabledFor(logging.WARNING):
        logger.disabled = False
        logger.setLevel(logging.WARNING)
    logger.addFilter(collect)
    try:
        yield damage
    finally:
        logger.removeFilter(collect)
        if silenced:
            logger.disabled = disabled
            logger.setLevel(level)


def _ends_early(page: Any) -> bool:
    """Whether a page's data lie beyond its file. Some decoders would fill in the rest without a word."""
    segments = () if page is None else zip(page.dataoffsets, page.databytecounts, strict=False)
    return any(offset + count > page.parent.filehandle.size for offset, count in segments)


def _refuse_damage(request: Request, damage: list[str]) -> None:
    if damage:
        raise DamagedFileError(request.path, f"truncated or damaged ({damage[0]})")


def _choose(request: Request, series: Any, damage: list[str]) -> int:
    choices = [Choice(n, one.name or "", tuple(one.shape)) for n, one in enumerate(series)]
    if request.key == "all" and len(choices) == 1:
        return 0
    if request.key is None:  # Thumbnails are no candidates.
        choices = [
            c for c, one in zip(choices, series, strict=True) if not one.keyframe.is_reduced
        ] or choices
    if len(choices) > 1:
        _refuse_damage(request, damage)
    # A stack that was appended to plane by plane has a series for each plane.
    stackable = series[0].kind == "shaped" and len(choices) > 1 and len({c.shape for c in choices}) == 1
    return request.choose(choices, ", or all to stack them" if stackable else "").number or 0


def _squeezed(data: np.ndarray, axes: str) -> Picture:
    single = tuple(n for n, size in enumerate(data.shape) if size == 1 and axes[n] not in "YX")
    axes = "".join(letter for n, letter in enumerate(axes) if n not in single)
    return Picture(data.squeeze(single), axes.replace("I", "Q"))


def _apply_palette(picture: Picture, colormap: np.ndarray) -> Picture:
    colours = colormap.T
    # The table has 16 bits, into which writers put 8-bit colours as v, 256 v or 257 v.
    for factor in (1, 256, 257):
        if colours.max() <= 255 * factor and not (colours % factor).any():
            colours = (colours // factor).astype(np.uint8)
            break
    notes = (*picture.notes, "palette indices were replaced by their colours")
    return replace(picture, data=np.take(colours, picture.data, axis=0), axes=picture.axes + "S", notes=notes)


def _interpret(picture: Picture, file: Any, series: Any, photometric: str) -> Picture:
    page = series.keyframe
    alphas = [n for n, kind in enumerate(page.extrasamples) if kind in (1, 2)]
    if series.kind == "shaped" and picture.axes.endswith("SYX") and photometric == "RGB":
        # Unless told otherwise, tifffile saves a stack of 3 or 4 planes as RGB or RGBA.
        note = "the planes are marked as colours, so they are read as channels and not as a stack"
        return replace(picture, notes=(*picture.notes, note))
    if alphas and "S" in picture.axes:
        picture = split_alpha(picture, alphas[0] - len(page.extrasamples))
    if series.kind == "shaped" and picture.data.dtype.kind == "b":
        return picture  # tifffile marks every boolean array as min-is-white; a mask must keep its sense.
    if photometric == "MINISWHITE" and series.kind in _ORDINARY_KINDS and picture.data.dtype.kind in "bu":
        data = picture.data
        data = ~data if data.dtype.kind == "b" else (2**page.bitspersample - 1) - data
        picture = replace(picture, data=data, notes=(*picture.notes, "zero was white, and is now black"))
    imagej = file.imagej_metadata or {}
    if imagej.get("cf") == 0 and "c0" in imagej and "c1" in imagej:  # Also how ImageJ stores signed integers.
        data = (imagej["c0"] + imagej["c1"] * picture.data.astype(np.float64)).astype(np.float32)
        picture = replace(picture, data=data, notes=(*picture.notes, "ImageJ's calibration was applied"))
    return collapse_grey(picture) if photometric in ("RGB", "PALETTE") else picture
