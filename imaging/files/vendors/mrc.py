"""Reading MRC, the format of electron microscopes."""

import warnings

import numpy as np

from ..errors import require
from ..picture import Picture
from ..request import Request
from ..units import in_one_unit


def read_mrc(request: Request) -> Picture:
    """Read an image, a volume, or from a .mrcs file a series of images."""
    mrcfile = require("mrcfile", request.path, "MRC")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Few programs fill in the whole header.
        with mrcfile.mmap(request.path, permissive=True) as file:
            if file.data is None:
                raise ValueError("the header does not match the data")
            request.check_size(file.data.shape)
            data, header, voxel = np.array(file.data), file.header, file.voxel_size
            # The header says along which of the cell's axes the columns, rows and sections run.
            order = [int(header[name]) for name in ("mapc", "mapr", "maps")]
    order = order if sorted(order) == [1, 2, 3] else [1, 2, 3]
    is_series = request.path.suffix.lower() == ".mrcs"
    # Many volumes are saved with the space group 0 of a series, which therefore says nothing.
    axes = ("T" + ("T" if is_series and data.ndim == 3 else "Z" if header.ispg else "Q") + "YX")[-data.ndim :]
    steps = {axis: (voxel["xyz"[k - 1]], "Å") for axis, k in zip("XYZ", order, strict=True) if axis in axes}
    size, unit = in_one_unit(steps)
    return Picture(data, axes, pixel_size=size, pixel_unit=unit).squeezed()
