"""Writing an image in the format that its name asks for."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import narrowed
from ..lazy import LazyArray, as_lazy, is_lazy, pieces
from .arrays import write_npy
from .errors import PathLike, TargetError
from .finer import factor_of, finer_picture
from .fits_writer import write_fits
from .formats import FORMAT_OF, suffix
from .ome_zarr import write_zarr
from .photo_writer import choose_levels, quantize, write_photo
from .picture import Picture
from .targets import check_target
from .temporaries import atomic, atomic_folder
from .text_writer import write_text
from .tiff_writer import write_tiff


@dataclass(frozen=True)
class Written:
    """What `write` stored. ``str`` gives it as one line.

    Attributes
    ----------
    path, dtype, samples
        The file, the type of its values and their number.
    value_range
        For PNG and JPEG, the data values that black and white stand for.
    below, above
        For PNG and JPEG, how many samples were clipped at each end.
    missing
        For PNG and JPEG, how many NaN were stored as black.
    """

    path: Path
    dtype: np.dtype
    samples: int
    value_range: tuple[float, float] | None = None
    below: int = 0
    above: int = 0
    missing: int = 0

    @property
    def clipped(self) -> float:
        """The fraction of the samples that were clipped."""
        return (self.below + self.above) / self.samples

    def __str__(self) -> str:
        text = f"{self.path}: {self.dtype}"
        if self.value_range is not None:
            text += f", black is {self.value_range[0]:g} and white {self.value_range[1]:g}"
            text += f", {100 * self.clipped:.3g} % clipped ({self.below:,} below, {self.above:,} above)"
        return text + (f", {self.missing:,} missing samples are black" if self.missing else "")


def write(
    path: PathLike,
    data: ArrayLike,
    *,
    like: Picture | None = None,
    force: bool = False,
    inputs: Iterable[PathLike | None] = (),
    history: str = "",
    value_range: tuple[float, float] | None = None,
) -> Written:
    """Write an image atomically.

    Parameters
    ----------
    path
        TIFF, OME-Zarr, FITS, CSV and .npy keep the values as floats. PNG and JPEG round them.
    data
        Real values. Those masked in a `numpy.ma` array are written as NaN. A lazy array, or one of
        Dask or Zarr, is written piece by piece to TIFF, OME-Zarr, FITS and .npy.
    like
        The picture that ``data`` was made from, of the same shape or upsampled. It gives the axes, the
        pixel size, the FITS header, the precision, and the range of a PNG or JPEG. Its file is never
        overwritten.
    force
        Whether an existing file may be replaced.
    inputs
        Further files that are never overwritten.
    history
        Text for the header: FITS HISTORY, TIFF description or ImageJ Info, PNG or JPEG comment.
    value_range
        For PNG and JPEG, the values to store as black and white, in place of the range of ``like``.

    Raises
    ------
    FileError
        A `ValueError` that names the file and the cause.
    """
    array: Any = as_lazy(data) if is_lazy(data) else np.asanyarray(data)
    if array.dtype.kind not in "biuf":
        raise TargetError(path, f"an image holds real numbers, not {array.dtype}")
    if not isinstance(array, LazyArray):
        array = np.asarray(
            np.ma.filled(array.astype(np.float64), np.nan) if np.ma.is_masked(array) else array
        )
    if like is None and array.ndim:
        like = Picture(array)
    source = like and like.data
    like = like and finer_picture(like, factor_of(array.shape, like))
    path = check_target(path, inputs=inputs, force=force, shape=array.shape, like=like)
    assert like is not None  # An array without axes has just been refused.
    extension = suffix(path)
    name = FORMAT_OF[extension]
    history = history.encode(errors="backslashreplace").decode()  # File names may hold lone surrogates.

    if name in ("png", "jpeg"):
        array, like = np.asarray(array), replace(like, data=np.asarray(source))
        levels = choose_levels(name, like.data, value_range)
        pixels, below, above = quantize(array, levels)
        with atomic(path, force=force) as temporary:
            write_photo(temporary, name, pixels, like, history)
        missing = int(np.count_nonzero(np.isnan(array)))
        return Written(path, pixels.dtype, array.size, (levels.low, levels.high), below, above, missing)

    array = _as_floats(array, array if name == "npy" else source)
    with (atomic_folder if name == "zarr" else atomic)(path, force=force) as temporary:
        if name == "tiff":
            write_tiff(temporary, array, like, history, extension)
        elif name == "zarr":
            write_zarr(temporary, array, like, history)
        elif name == "text":
            write_text(temporary, np.asarray(array), like, "," if extension == ".csv" else "\t")
        elif name == "fits":
            write_fits(temporary, array, like, history, compress=extension.endswith(".gz"))
        else:
            write_npy(temporary, array)
    return Written(path, array.dtype, array.size)


def _as_floats(array: Any, source: Any) -> Any:
    """Single precision, which every viewer opens, unless the source has more or the values overflow it."""
    if not isinstance(array, LazyArray):
        return narrowed(array, source.dtype)
    short = np.can_cast(source.dtype, np.float32) and all(
        narrowed(one, source.dtype).itemsize == 4 for one in pieces(array)
    )
    return array.astype(np.float32 if short else np.float64)
