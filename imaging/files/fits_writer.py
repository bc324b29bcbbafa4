"""Writing FITS images."""

import gzip
import io
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .errors import require
from .picture import Picture
from .raw import write_raw

#: Headers and data fill whole blocks of this many bytes. An empty primary header takes one.
_BLOCK = 2880
# These describe the input's stored values or its place in its file, and would be false of the output.
_OF_THE_VALUES = ("BSCALE", "BZERO", "BLANK", "ZBLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_OF_THE_PLACE = ("EXTNAME", "EXTVER", "INHERIT", "NEXTEND", "CASAMBM")
# A restored image is sharper than its beam, but a unit of Jy/beam still refers to that.
_OF_THE_BEAM = ("BMAJ", "BMIN", "BPA")


def write_fits(path: Path, data: Any, like: Picture, history: str, *, compress: bool) -> None:
    """Write a primary HDU with the header and WCS of ``like``."""
    fits = require("astropy.io.fits", path, "FITS")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # Remarks on the cards of the input.
        header = fits.Header.fromstring(like.metadata.get("fits_header", ""))
        header.strip()
        for keyword in _OF_THE_VALUES + _OF_THE_PLACE:
            header.remove(keyword, ignore_missing=True, remove_all=True)
        for keyword in _OF_THE_BEAM:
            if keyword in header:
                header[f"ORIG{keyword}"] = (header[keyword], f"{keyword} of the input, before deconvolution")
                header.remove(keyword, remove_all=True)
        for line in history.splitlines():
            # A header holds printable ASCII only, so other characters are spelled out as escapes.
            header.add_history("".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in line))
        # Zeros that take no memory stand in for the values, which follow piece by piece.
        blank = np.broadcast_to(data.dtype.type(0), like.metadata.get("fits_shape", data.shape))
        hdus = fits.HDUList([fits.PrimaryHDU(blank, header)])
        for text, table in like.metadata.get("fits_tables", ()):
            hdus.append(fits.ImageHDU(table, fits.Header.fromstring(text)))
        hdus.extend(table.copy() for table in like.metadata.get("fits_coordinates", ()))
        hdus.verify("silentfix+ignore")
        hdus.update_extend()
        start, hdus[0], rest = hdus[0].header.tostring().encode("ascii"), fits.PrimaryHDU(), io.BytesIO()
        hdus.writeto(rest, output_verify="silentfix+ignore")
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("wb"))
        if compress:  # Without these, the archive would record the temporary's name and the time.
            file = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0))
        file.write(start)
        write_raw(file, data, ">")
        file.write(bytes(-data.nbytes % _BLOCK) + rest.getvalue()[_BLOCK:])
