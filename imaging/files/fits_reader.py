"""Reading FITS images."""

import gzip
import io
import re
import warnings
from typing import Any

import numpy as np

from ..lazy import LazyArray
from .errors import DamagedFileError, FileError, require
from .fits_header import inherit, pixel_scale
from .picture import Picture
from .raw import raw_array
from .request import Choice, Request

# Images that are part of another HDU's WCS.
_DISTORTION_TABLES = ("WCSDVARR", "D2IMARR")


def read_fits(request: Request) -> Picture:
    """Read one image HDU in physical units, with its header."""
    fits = require("astropy.io.fits", request.path, "FITS")
    with warnings.catch_warnings():
        # Few real headers are flawless. What bears on the pixels is checked here.
        warnings.filterwarnings("ignore", module="astropy")
        images, tables = _survey(request, fits)
        if not images:
            raise FileError(request.path, "holds no image, only headers or tables")
        chosen = request.choose(images)
        with (
            request.path.open("rb") as file,
            fits.open(file, memmap=False, do_not_scale_image_data=True) as hdus,
        ):
            hdu = hdus[chosen.number]
            header = hdu.header.copy()
            packed = isinstance(hdu, fits.CompImageHDU) or _is_gzipped(request)
            if request.stays_in_file(chosen.shape, abs(header["BITPIX"]) // 8, not packed):
                data = _in_file(request, chosen.shape, header, hdu.fileinfo()["datLoc"])
            else:
                data = _physical(hdu.data, header)
            notes = inherit(header, hdus[0].header) if chosen.number else []
            for number in tables:
                request.check_size(hdus[number].shape)
            text = _text(header)
            header = fits.Header.fromstring(text)
            metadata: dict[str, Any] = {
                "fits_header": text,
                "fits_shape": data.shape,
                "fits_tables": [(_text(hdus[n].header), np.array(hdus[n].data)) for n in tables],
                "fits_coordinates": _coordinate_tables(hdus, header),
            }
        # Radio images have frequency and Stokes axes of length one.
        single = tuple(axis for axis, size in enumerate(data.shape[:-2]) if size == 1)
        kept = [data.ndim - axis for axis in reversed(range(data.ndim)) if axis not in single]
        scale, doubts = pixel_scale(header, kept)
    return Picture(data.squeeze(single), metadata=metadata | scale, notes=(*notes, *doubts))


def _is_gzipped(request: Request) -> bool:
    with request.path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _in_file(request: Request, shape: tuple[int, ...], header: Any, offset: int) -> Any:
    bits = header["BITPIX"]
    stored = raw_array(
        request.path, shape, f">{'f' if bits < 0 else 'u' if bits == 8 else 'i'}{abs(bits) // 8}", offset
    )
    scaling = {key: header[key] for key in ("BSCALE", "BZERO", "BLANK") if key in header}
    # Whether any pixel is blank is not known yet.
    dtype = (
        np.float64 if bits > 0 and "BLANK" in scaling else _physical(np.zeros(1, stored.dtype), scaling).dtype
    )
    return LazyArray(shape, dtype, lambda box: _physical(stored[box], scaling))


def _coordinate_tables(hdus: Any, header: Any) -> list[Any]:
    """Copies of the tables in which a tabulated WCS looks up its coordinates."""
    names = {str(value).upper() for key, value in header.items() if re.fullmatch(r"PS\d+_0[A-Z]?", key)}
    return [hdu.copy() for hdu in hdus if hdu.name.upper() in names] if names else []


def _survey(request: Request, fits: Any) -> tuple[list[Choice], list[int]]:
    """List the images and the distortion tables from the headers alone.

    ``fits.open`` would unpack all of a gzipped HDU before showing its size, and takes a file that was cut
    short for one with fewer HDUs.
    """
    images, tables = [], []
    with request.path.open("rb") as raw:
        is_gzipped = _is_gzipped(request)
        file = gzip.GzipFile(fileobj=raw) if is_gzipped else raw
        number = 0
        while (start := file.read(8)) and (number == 0 or b"XTENSION".startswith(start)):
            file.seek(-len(start), io.SEEK_CUR)
            header = fits.Header.fromfile(file)
            name = str(header.get("EXTNAME", "" if number else "PRIMARY"))
            choice = Choice(number, name, _image_shape(header))
            if name in _DISTORTION_TABLES:
                tables.append(number)
            elif choice.shape and min(choice.shape) > 0:
                images.append(choice)
                # Going past an oversized image is free in a plain file, and lets the others be listed.
                if request.matches(choice) and is_gzipped:
                    request.check_size(choice.shape)
            if header.data_size > 0:
                end = file.tell() + header.data_size_padded
                file.seek(header.data_size - 1, io.SEEK_CUR)
                if not file.read(1):
                    if choice in images:
                        request.check_size(choice.shape)
                    raise DamagedFileError(request.path, f"truncated: the file ends inside HDU {number}")
                file.seek(end)
            number += 1
    return images, tables


def _image_shape(header: Any) -> tuple[int, ...]:
    if header.get("ZIMAGE"):
        axis = "ZNAXIS"
    elif header.get("XTENSION", "IMAGE") == "IMAGE" and not header.get("GROUPS"):
        axis = "NAXIS"
    else:
        return ()
    return tuple(header[f"{axis}{n}"] for n in range(header[axis], 0, -1))


def _physical(stored: np.ndarray, header: Any) -> np.ndarray:
    """Apply BSCALE, BZERO and BLANK. Astropy's own scaling misses the blanks of unsigned integers."""
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank = header.get("BLANK") if stored.dtype.kind in "iu" else None
    missing = stored == blank if isinstance(blank, int) else np.False_
    if scale == 1 and not missing.any():
        if zero == 0:
            return stored
        if stored.dtype.kind == "i" and zero == -np.iinfo(stored.dtype).min:
            unsigned = np.dtype(f"u{stored.itemsize}")
            return stored.astype(unsigned) + unsigned.type(zero)
    data = stored.astype(np.float64) * scale + zero
    data[missing] = np.nan
    return data


def _text(header: Any) -> str:
    """The header as text, without the cards that are beyond repair."""
    cards = []
    for card in header.cards:
        try:
            card.verify("silentfix")
            if card.image.isascii() and card.image.isprintable():
                cards.append(card.image)
        except Exception:  # VerifyError, or ValueError from the attempt to fix it.
            continue
    return "".join(cards)
