"""Reading TIFF images and stacks."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .colour import collapse_grey, split_alpha
from .errors import DamagedFileError, FileError, require
from .faults import unsupported
from .ome import described_by, with_pixels
from .picture import Picture
from .request import Choice, Request
from .tiff_metadata import describe
from .tiff_pages import has_plain_pages, lazy_series

_DAMAGE = re.compile(
    r"invalid (page )?offset|corrupted|failed to (read|reshape)|missing|expected \d+ segments"
)
_ABSENT = re.compile(r"failed to read (.+?),? raised FileNotFoundError")
_READABLE = ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE")
# In a microscope's file, a palette or an inversion is only how the counts are displayed.
_ORDINARY_KINDS = ("generic", "uniform", "shaped")
_NO_DATA = 42113  # GDAL's tag
# tifffile has one logger for all threads.
_LOGGER = threading.RLock()


def read_tiff(request: Request) -> Picture:
    """Read one series of a TIFF file at full resolution."""
    import tifffile

    flags: dict[str, Any] = {"is_shaped": False} if request.key == "all" else {}
    with _complaints() as damage, ExitStack() as stack:
        file = stack.enter_context(tifffile.TiffFile(request.path, **flags))
        xml, skipped = None, 0
        if file.is_ome and not file.is_mmstack:
            xml, skipped = with_pixels(file.ome_metadata or "", request.path, len(file.pages))
        if skipped:  # Now the images of the XML and tifffile's series go in step.
            file = stack.enter_context(tifffile.TiffFile(request.path, omexml=xml, **flags))
        if not file.series:
            raise DamagedFileError(request.path, "truncated or damaged: it holds no image")
        number = _choose(request, file.series, damage)
        series = file.series[number]
        page = series.keyframe
        photometric = getattr(page.photometric, "name", str(page.photometric))
        if "PhotometricInterpretation" not in page.tags:  # Scientific programs often leave it out.
            photometric = "RGB" if photometric == "RGB" else "MINISBLACK"
        if photometric == "YCBCR" and page.compression in (6, 7):
            photometric = "RGB"  # The JPEG decoder converts.
        has_palette = photometric == "PALETTE" and series.kind in _ORDINARY_KINDS
        possible = request.lazy_above < math.inf and _can_stay(file, series, photometric)
        shape = (*series.shape, 3) if has_palette else series.shape
        lazy = request.stays_in_file(shape, series.dtype.itemsize if series.dtype else 1, possible)
        if math.prod(page.chunks) > math.prod(series.shape):  # A tile is unpacked whole.
            request.check_size(page.chunks)
        if photometric not in _READABLE:
            raise FileError(request.path, f"its colours are {photometric}; convert it to grey or RGB")
        _refuse_damage(request, damage)
        if page.dtype is None:
            raise unsupported(
                request.path, f"{page.bitspersample}-bit samples of format {page.sampleformat:d}"
            )
        if page.compression != 1 and any(map(_ends_early, series.pages)):
            raise DamagedFileError(request.path, "truncated: the file ends inside the image")
        try:
            data = lazy_series(request.path, series, file.byteorder) if lazy else series.asarray()
        except (ValueError, ImportError, NotImplementedError) as error:
            if "imagecodecs" in str(error) or isinstance(error, ImportError):
                require("imagecodecs", request.path, "this TIFF's compression")
                raise unsupported(request.path, str(error)) from error
            raise
        _refuse_damage(request, damage)
        picture = describe(Picture(data, series.axes.replace("I", "Q")).squeezed(), file, number)
        if skipped:
            picture = picture.noting(f"it describes images without pixels, which were skipped: {skipped}")
        if file.is_ome and series.kind != "ome" and (master := described_by(request.path)):
            picture = picture.noting(f"this is one part of a set: {master.name} gives the whole image")
        with suppress(ValueError):
            picture = picture.without(float(page.tags.valueof(_NO_DATA, "")))
        picture = _without_alpha(picture, series)
        if has_palette:
            picture = _apply_palette(picture, np.asarray(page.colormap))
        return _interpret(picture, file, series, photometric)


def _can_stay(file: Any, series: Any, photometric: str) -> bool:
    """Whether the stored values are the image as they are, so that none needs to be looked at now."""
    page = series.keyframe
    changed = _NO_DATA in page.tags or "cf" in (file.imagej_metadata or {}) or {1, 2} & set(page.extrasamples)
    return photometric in ("MINISBLACK", "RGB") and not changed and has_plain_pages(series)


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

    with _LOGGER:
        logger = logging.getLogger("tifffile")
        disabled, logger.disabled = logger.disabled, False
        # Neither the logger's level nor logging.disable may hide a warning from the filter.
        vars(logger)["isEnabledFor"] = lambda level: level >= logging.WARNING
        logger.addFilter(collect)
        try:
            yield damage
        finally:
            logger.removeFilter(collect)
            vars(logger).pop("isEnabledFor", None)
            logger.disabled = disabled


def _ends_early(page: Any) -> bool:
    """Whether a page's data lie beyond its file. Some decoders would fill in the rest without a word."""
    segments = () if page is None else zip(page.dataoffsets, page.databytecounts, strict=False)
    return any(offset + count > page.parent.filehandle.size for offset, count in segments)


def _refuse_damage(request: Request, damage: list[str]) -> None:
    if absent := next(filter(None, map(_ABSENT.search, damage)), None):
        raise FileError(
            request.path, f"some of its planes are in {absent[1]}, which must be in the same folder"
        )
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


def _is_planar_stack(picture: Picture, series: Any) -> bool:
    """Unless told otherwise, tifffile saves a stack of 3 or 4 planes as RGB or RGBA."""
    return series.kind == "shaped" and picture.axes.endswith("SYX") and series.keyframe.photometric == 2


def _without_alpha(picture: Picture, series: Any) -> Picture:
    """Take out the sample that is marked as alpha, unless it holds a measurement."""
    extra = series.keyframe.extrasamples
    alphas = [n - len(extra) for n, kind in enumerate(extra) if kind in (1, 2)]
    if not alphas or "S" not in picture.axes or _is_planar_stack(picture, series):
        return picture
    alpha = np.take(picture.data, alphas[0], picture.axes.index("S"))
    full = (1.0, 255.0) if alpha.dtype.kind == "f" else (2**series.keyframe.bitspersample - 1,)
    opaque = np.count_nonzero(np.isin(alpha, full))
    # tifffile marks any fourth channel as alpha, so there most of the visible pixels must be opaque.
    if (
        opaque > (np.count_nonzero(alpha) / 2 if series.kind == "shaped" else 0)
        or alpha.min() == alpha.max() > 0
    ):
        return split_alpha(picture, alphas[0])
    return picture.noting(
        "the sample that is marked as alpha does not look like opacity, and is kept as a channel"
    )


def _apply_palette(picture: Picture, colormap: np.ndarray) -> Picture:
    colours = colormap.T
    # The table has 16 bits, into which writers put 8-bit colours as v, 256 v or 257 v.
    for factor in (1, 256, 257):
        if colours.max() <= 255 * factor and not (colours % factor).any():
            colours = (colours // factor).astype(np.uint8)
            break
    data = np.take(colours, picture.data, axis=0)
    mask = None if picture.mask is None else np.broadcast_to(picture.mask[..., None], data.shape).copy()
    coloured = replace(picture, data=data, axes=picture.axes + "S", mask=mask)
    return coloured.noting("palette indices were replaced by their colours")


def _interpret(picture: Picture, file: Any, series: Any, photometric: str) -> Picture:
    page = series.keyframe
    if _is_planar_stack(picture, series):
        return picture.noting(
            "the planes are marked as colours, so they are read as channels and not as a stack"
        )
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
    in_colour = photometric in ("RGB", "PALETTE") and isinstance(picture.data, np.ndarray)
    return collapse_grey(picture) if in_colour else picture
