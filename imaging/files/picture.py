"""An image together with what its file says about it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

SPATIAL_AXES = "ZYXQ"


def unlabelled_axes(ndim: int) -> str:
    """Axis letters for an array whose file names none."""
    return "YX"[-ndim:].rjust(ndim, "Q")


class Optics(NamedTuple):
    """What a file says of one channel's optics, or None. Wavelengths are in µm, the pinhole in Airy units."""

    na: float | None = None
    immersion_index: float | None = None
    wavelength: float | None = None
    excitation: float | None = None
    pinhole: float | None = None
    #: ``"widefield"``, ``"confocal"``, or the file's own word for another kind.
    kind: str | None = None


class Table(NamedTuple):
    """The x column of a table, its name, and the names of the columns that were read as signals."""

    x: np.ndarray
    x_name: str
    names: tuple[str, ...]

    @property
    def step(self) -> float:
        """The mean step, which is negative if x falls."""
        return float(self.x[-1] - self.x[0]) / (len(self.x) - 1)


@dataclass(frozen=True, eq=False)
class Picture:
    """An image as read from a file.

    Attributes
    ----------
    data
        The values in the file's own units, in native byte order: a NumPy array, or with ``lazy=`` a
        `LazyArray`.
    axes
        One letter for each axis: ``X``, ``Y``, ``Z`` for space, ``C`` for channels, ``S`` for colour
        samples, ``T`` for time, ``Q`` where the file does not say. Other letters are tifffile's.
    mask
        True where a pixel is transparent or was not recorded, with the shape of ``data``; None if none is.
    path, format
        The file and its format: tiff, png, jpeg, fits, npy, text, czi and so on.
    pixel_size, pixel_unit
        The step along each calibrated spatial axis, by letter, and its unit.
    metadata
        What `write` carries over to a file of the same format.
    notes
        One sentence for each way in which the reader interpreted the file, to show to the user.
    optics
        For each channel, what a microscope's file says of it.
    table
        For a signal from a table, its x axis.
    """

    data: Any = field(repr=False)
    axes: str = ""
    mask: np.ndarray | None = field(default=None, repr=False)
    path: Path | None = None
    format: str = ""
    pixel_size: dict[str, float] = field(default_factory=dict)
    pixel_unit: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    optics: tuple[Optics, ...] = ()
    table: Table | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not self.axes:
            object.__setattr__(self, "axes", unlabelled_axes(self.data.ndim))
        if len(self.axes) != self.data.ndim:
            raise ValueError(f"axes {self.axes!r} must have one letter per axis of shape {self.data.shape}")

    @property
    def channel_axis(self) -> int | None:
        """The axis that the file marks as channels or, failing that, as colour samples."""
        return next((self.axes.index(letter) for letter in "CS" if letter in self.axes), None)

    @property
    def time_axis(self) -> int | None:
        """The axis that the file marks as time."""
        return self.axes.index("T") if "T" in self.axes else None

    @property
    def independent_axes(self) -> tuple[int, ...]:
        """The axes along which nothing is blurred: channels, colours, time, stage positions."""
        return tuple(axis for axis, letter in enumerate(self.axes) if letter not in SPATIAL_AXES)

    def noting(self, note: str) -> "Picture":
        """The same picture with one more note."""
        return replace(self, notes=(*self.notes, note))

    def squeezed(self) -> "Picture":
        """Without its axes of length one, other than ``Y`` and ``X``."""
        single = tuple(n for n, size in enumerate(self.data.shape) if size == 1 and self.axes[n] not in "YX")
        axes = "".join(letter for n, letter in enumerate(self.axes) if n not in single)
        mask = None if self.mask is None else self.mask.squeeze(single)
        return replace(self, data=self.data.squeeze(single), axes=axes, mask=mask)

    def without(self, value: float) -> "Picture":
        """The same picture with a file's no-data value masked."""
        with np.errstate(over="ignore"):
            missing = self.data == (self.data.dtype.type(value) if self.data.dtype.kind == "f" else value)
        if not missing.any():
            return self
        masked = replace(self, mask=missing if self.mask is None else missing | self.mask)
        return masked.noting(
            f"{missing.sum():,} samples hold the no-data value {value:g} and count as missing"
        )

    def filled(self) -> Any:
        """``data``, as floats with NaN at the masked pixels if there are any."""
        if self.mask is None:
            return self.data
        return np.where(self.mask, np.nan, self.data.astype(np.result_type(self.data, np.float32)))

    def with_channel_axis(self, axis: int | None) -> "Picture":
        """The same picture with its axes named anew: ``axis`` holds channels and all others are space."""
        ndim = self.data.ndim
        if axis is None:
            return replace(self, axes=unlabelled_axes(ndim))
        if ndim < 2 or not -ndim <= axis < ndim:
            raise ValueError(f"channel axis {axis} does not fit an image of shape {self.data.shape}")
        axis %= ndim
        if axis == self.channel_axis and len(self.independent_axes) == 1:
            return self
        letters = list(unlabelled_axes(ndim - 1))
        letters.insert(axis, "S" if axis == ndim - 1 else "C")
        return replace(self, axes="".join(letters))

    def fold(self, array: Any) -> Any:
        """Merge the independent axes of an array shaped like ``data`` into one new first axis."""
        count = len(self.independent_axes)
        moved = np.moveaxis(array, self.independent_axes, range(count))
        return moved.reshape(-1, *moved.shape[count:])

    def unfold(self, array: Any) -> Any:
        """Undo `fold`."""
        sizes = [self.data.shape[axis] for axis in self.independent_axes]
        return np.moveaxis(array.reshape(*sizes, *array.shape[1:]), range(len(sizes)), self.independent_axes)
