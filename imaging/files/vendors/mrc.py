"""Reading MRC, the format of electron microscopes."""

import warnings
from typing import Any

import numpy as np

from ..errors import require
from ..faults import unsupported
from ..picture import Picture
from ..request import Request
from ..units import with_steps

#: Modes that programs write, but mrcfile does not read.
_OTHER_MODES = {3: "complex integers", 5: "Priism's", 7: "32-bit integers", 16: "RGB", 101: "4-bit values"}
#: IMOD's stamp, the byte at which it and its flags stand, and two of those flags.
_IMOD, _IMOD_AT, _SIGNED, _FOUR_BITS = 1146047817, 152, 1, 16
#: The versions of the standard, in which bytes are signed.
_STANDARD = range(20140, 20150)


def _imod_flags(header: Any) -> int | None:
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_AT)
    return int(flags) if stamp == _IMOD else None


def _with_their_sign(data: np.ndarray, header: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    """Bytes are signed by the standard, but unsigned for IMOD and most older programs."""
    if (flags := _imod_flags(header)) is not None:
        return data if flags & _SIGNED else data.view(np.uint8), ()
    if header.dmin >= 0 and header.dmax > 127:
        return data.view(np.uint8), ()
    if data.min() >= 0 or header.dmin < min(header.dmax, 0) or int(header.nversion) in _STANDARD:
        return data, ()
    return data.view(np.uint8), (
        "the header does not say if its bytes have a sign: they were read as 0 to 255",
    )


def read_mrc(request: Request) -> Picture:
    """Read an image, a volume, or from a .mrcs file a series of images."""
    mrcfile = require("mrcfile", request.path, "MRC")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Few programs fill in the whole header.
        with mrcfile.mmap(request.path, permissive=True) as file:
            header, mode = file.header, int(file.header.mode)
            mode = 101 if mode == 0 and (_imod_flags(header) or 0) & _FOUR_BITS else mode
            if mode in _OTHER_MODES:
                raise unsupported(request.path, f"mode {mode}: {_OTHER_MODES[mode]}")
            if file.data is None:
                raise ValueError("the header does not match the data")
            request.check_size(file.data.shape)
            data, voxel = np.array(file.data), file.voxel_size
            # The header says along which of the cell's axes the columns, rows and sections run.
            order = [int(header[name]) for name in ("mapc", "mapr", "maps")]
    data, notes = _with_their_sign(data, header) if mode == 0 else (data, ())
    order = order if sorted(order) == [1, 2, 3] else [1, 2, 3]
    is_series = request.path.suffix.lower() == ".mrcs"
    # Many volumes are saved with the space group 0 of a series, which therefore says nothing.
    axes = ("T" + ("T" if is_series and data.ndim == 3 else "Z" if header.ispg else "Q") + "YX")[-data.ndim :]
    space = axes.replace("Q", "Z")
    steps = {axis: (voxel["xyz"[k - 1]], "Å") for axis, k in zip("XYZ", order, strict=True) if axis in space}
    return with_steps(Picture(data, axes, notes=notes), steps).squeezed()
