"""Writing FITS images."""

import gzip
import warnings
from pathlib import Path

import numpy as np

from .errors import require
from .picture import Picture

# These describe the input's stored values or its place in its file, and would be false of the output.
_OF_THE_VALUES = ("BSCALE", "BZERO", "BLANK", "ZBLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_OF_THE_PLACE = ("EXTNAME", "EXTVER", "INHERIT", "NEXTEND", "CASAMBM")
# A restored image is sharper than its beam, but a unit of Jy/beam still refers to that.
_OF_THE_BEAM = ("BMAJ", "BMIN", "BPA")


def write_fits(path: Path, data: np.ndarray, like: Picture, history: str, *, compress: bool) -> None:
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
        hdus = fits.HDUList(
            [fits.PrimaryHDU(data.reshape(like.metadata.get("fits_shape", data.shape)), header)]
        )
        for text, table in like.metadata.get("fits_tables", ()):
            hdus.append(fits.ImageHDU(table, fits.Header.fromstring(text)))
        hdus.extend(table.copy() for table in like.metadata.get("fits_coordinates", ()))
        with path.open("wb") as file:
            if compress:
                # Without these, the archive would record the temporary's name and the time.
                with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
                    hdus.writeto(packed, output_verify="silentfix+ignore")
            else:
                hdus.writeto(file, output_verify="silentfix+ignore")
