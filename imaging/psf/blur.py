"""What the rest of the package needs of a blur, and blurs given as arrays."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, numeric_array
from ..finding import Finding, messages
from ..fourier import Grid, mirror
from ..warning import warn
from ..wording import either
from .band_pass import is_band_pass, unit_doubts
from .placement import background_doubts, origin_doubts

#: A blur's extent leaves out this share of its mass at each end.
_TAIL = 0.001
#: A kernel's sum is zero, and a transfer function Hermitian, to within these shares: float32's rounding.
_ZERO_SUM, _HERMITIAN = 1e-7, 1e-4
#: A transfer function seems centred if it has this many times more power around its middle than around 0.
_CENTRED = 10.0


class Blur(ABC):
    """A convolution. Build one with the functions of `deconvzoo.psf`."""

    #: The penalty on the blur's default log prior, in nats for each degree of freedom of the data.
    handicap = 0.0
    #: The length of a sample along each axis, in any one unit, if the blur knows it.
    voxel_size: tuple[float, ...] | None = None
    #: If it was learned, changes of its kernel that are each one independent standard error.
    errors: tuple[np.ndarray, ...] = ()

    @property
    def priors(self) -> dict[str, Any]:
        """The NumPyro prior of each parameter that is to be learned, by site name."""
        return {}

    @property
    def ndim(self) -> int | None:
        """The number of axes, or None for a blur that fits data with any number."""
        return None

    def at(self, values: Mapping[str, Any]) -> "Blur":
        """This blur with its learned parameters set to `values`."""
        return self

    @abstractmethod
    def on(self, grid: Grid) -> Array:
        """The transfer function on the half-plane of `grid`."""

    @abstractmethod
    def kernel(self, ndim: int = 2) -> Array:
        """The PSF as an array, with its origin at ``size // 2``."""

    def extent(self, ndim: int) -> tuple[int, ...]:
        """Per axis, the span of the origin and of all but 0.2 % of the PSF's mass."""
        mass = np.abs(self.kernel(ndim))
        spans = []
        for axis, size in enumerate(mass.shape):
            cumulated = np.cumsum(np.moveaxis(mass, axis, 0).reshape(size, -1).sum(axis=1))
            low, high = np.searchsorted(cumulated / cumulated[-1], [_TAIL, 1 - _TAIL])
            spans.append(int(max(high, size // 2) - min(low, size // 2) + 1))
        return tuple(spans)

    def _findings(self) -> list[Finding]:
        return []

    def doubts(self) -> list[str]:
        """The ways in which this is probably not what the user meant. A subclass may add its own."""
        return messages(self._findings())

    def findings(self) -> list[Finding]:
        """Those doubts, with their codes."""
        return self._findings() if type(self).doubts is Blur.doubts else list(map(Finding.of, self.doubts()))

    def for_data(self, shape: tuple[int, ...]) -> "Blur":
        """This blur, once it is known to fit data of this shape."""
        colour = len(shape) == 3 and shape[-1] in (3, 4) and self.ndim in (None, 2)
        if colour or self.ndim not in (None, len(shape)):
            remedy = "they must have the same number of axes"
            if colour or self.ndim == len(shape) - 1:
                axis = -1 if colour else 0
                remedy = (
                    "for colour or channels, pass "
                    + either(
                        f"channel_axis={axis} to deconvolve, or compare one channel", f"--channel-axis {axis}"
                    )
                    + f"; for a true {len(shape)}-D blur, give a {len(shape)}-D PSF"
                )
            has = f"has {self.ndim} dimensions" if self.ndim else f"is {self!r}"
            raise ValueError(f"the image has shape {shape} but the PSF {has}: " + remedy)
        return self

    def whole(self, shape: tuple[int, ...]) -> "Blur":
        """This blur with all the light that can pass between two samples of data of this shape.

        It is the blur itself, unless that is a PSF without an end whose kernel was cut short.
        """
        return self

    def with_rim_loss(self, loss: float) -> "Blur | None":
        """The PSF of an objective with this `loss` (see `widefield`), or None if that is not left open."""
        return None

    def varied(self, size: float = 1.0, turn: float = 0.0, aberration: float = 0.0) -> "Blur | None":
        """The same formula at another `size`, turned by degrees, or with more spherical `aberration`.

        That is in units of about the most that leaves a PSF usable. None if it has no numbers for the change.
        """
        return None

    def at_depth(self, offset: float) -> "Blur | None":
        """The PSF of an object that comes into focus `offset` planes further along the first axis.

        Its kernel has the same shape. None stands for a PSF that does not change along that axis.
        """
        return None


def _finite(data: Any, what: str, *, complex_ok: bool = False) -> np.ndarray:
    array = numeric_array(data, what, complex_ok=complex_ok)
    if array.ndim == 0 or array.size == 0:
        raise ValueError(
            f"{what} is empty or a single number: pass an array, or a blur such as psf.gaussian(sigma)"
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{what} is not finite: replace its NaN or infinite values, with 0 for instance")
    return array


def kernel_array(array: Any) -> np.ndarray:
    """A checked copy of a PSF array, with 0 where it is masked."""
    if getattr(getattr(array, "dtype", None), "kind", "") == "c":
        raise TypeError(
            "the PSF is complex, but a kernel must be real: pass a transfer function as psf.transfer(array),"
            " or a field's amplitude as abs(array) ** 2"
        )
    return _finite(np.ma.filled(array, 0) if np.ma.isMaskedArray(array) else array, "the PSF")


class Kernel(Blur):
    """A PSF array with its origin at ``size // 2``, for which `placed` vouches.

    With `normalize` it is scaled to a sum of 1. None does that unless it is a band-pass kernel.
    """

    #: If it was binned from finer pixels: that array, its origin and its pixels' size.
    oversampled: tuple[np.ndarray, Any, np.ndarray] | None = None

    def __init__(
        self, array: Any, placed: bool = False, name: str = "", normalize: bool | None = None
    ) -> None:
        kernel, self._placed, self._name = kernel_array(array), placed, name
        if not kernel.any():
            raise ValueError("the PSF sums to zero, as all its values are 0: check the array or the file")
        unit = kernel / np.abs(kernel).max()  # the sum of the values themselves may overflow
        self.normalized = not is_band_pass(kernel) if normalize is None else normalize
        if self.normalized and abs(unit.sum()) <= _ZERO_SUM * np.abs(unit).sum():
            raise ValueError(
                "the PSF sums to zero, so it cannot be normalised: pass a blur kernel, or "
                + either("psf.kernel(array, normalize=False)", "--no-psf-normalize")
                + " for a filter that removes the mean"
            )
        self.of_units = unit_doubts(kernel) if normalize is None and not self.normalized else []
        self._kernel = unit / unit.sum() if self.normalized else kernel

    def __repr__(self) -> str:
        units = "" if self.normalized else ", in its own units"
        return self._name or f"kernel({'x'.join(map(str, self._kernel.shape))}{units})"

    @property
    def ndim(self) -> int:
        return self._kernel.ndim

    def on(self, grid: Grid) -> np.ndarray:
        return grid.transfer(self._kernel)

    def kernel(self, ndim: int = 2) -> np.ndarray:
        return self._kernel.copy()

    def _findings(self) -> list[Finding]:
        size = self._kernel if self.normalized else np.abs(self._kernel) / np.abs(self._kernel).max()
        placing = [] if self._placed else origin_doubts(size)
        return placing + self.of_units + (background_doubts(self._kernel) if self.normalized else [])


class Transfer(Blur):
    """A transfer function laid out like `numpy.fft.fftn` or `rfftn`, used as given."""

    def __init__(self, array: Any, shape: tuple[int, ...] | None = None) -> None:
        self._values = _finite(array, "the transfer function", complex_ok=True)
        if not self._values.any():
            raise ValueError("the transfer function is zero everywhere: nothing of the image is observed")
        self._grid = Grid(shape or self._values.shape)

    def __repr__(self) -> str:
        return f"transfer({'x'.join(map(str, self._values.shape))})"

    @property
    def ndim(self) -> int:
        return self._values.ndim

    def for_data(self, shape: tuple[int, ...]) -> "Transfer":
        super().for_data(shape)
        grid, values = Grid(shape), self._values
        if values.shape not in (grid.shape, grid.half_shape):
            raise ValueError(
                f"the transfer function has shape {values.shape}, but an image of shape {shape} needs"
                f" {grid.shape} (fftn layout) or {grid.half_shape} (rfftn layout). If it is a kernel, pass it"
                " without psf.transfer"
            )
        full = values if values.shape == grid.shape else grid.expand(values)
        # A phase ramp cannot be Hermitian at the Nyquist frequency; there the real image's part is kept.
        inside = np.ix_(*[np.arange(n) * 2 != n for n in shape])
        conjugate = mirror(full, grid.ndim).conj()
        if np.abs(full - conjugate)[inside].max() > _HERMITIAN * np.abs(full).max():
            raise ValueError(
                "the transfer function is not Hermitian, h(-nu) = conj(h(nu)), so its PSF is not real:"
                " lay it out like numpy.fft.fftn, with numpy.fft.ifftshift if it is centred"
            )
        return Transfer((full + conjugate) / 2, shape)

    def _findings(self) -> list[Finding]:
        size = np.abs(self._grid.expand(self.on(self._grid)))
        size, middle = size / size.max(), tuple(n // 2 for n in size.shape)
        # A band-pass filter has nothing at either place, so the power around them tells.
        near = np.ix_(*[np.abs(np.arange(n) - n // 2) <= n // 4 for n in size.shape])
        around = np.sum(size[near] ** 2) > _CENTRED * np.sum(np.fft.fftshift(size)[near] ** 2)
        if not (around or size[middle] > max(2 * size.flat[0], 1 / _CENTRED)):
            return []
        words = (
            "the transfer function is larger at its centre than at index 0, which is taken as the zero"
            " frequency: if it is centred, pass numpy.fft.ifftshift(array)"
        )
        return [Finding("transfer_centred", words)]

    def on(self, grid: Grid) -> np.ndarray:
        if grid == self._grid:
            return self._values[..., : grid.half_shape[-1]]
        return grid.transfer(self.kernel())

    def kernel(self, ndim: int = 2) -> np.ndarray:
        return np.fft.fftshift(self._grid.lags(self.on(self._grid)))


def checked_blur(psf: Any, shape: tuple[int, ...]) -> Blur:
    """`as_blur`, but with the warnings left in the blur's ``findings()``."""
    return (psf if isinstance(psf, Blur) else Kernel(psf)).for_data(shape)


def as_blur(psf: Any, shape: tuple[int, ...]) -> Blur:
    """Check a blur, or a kernel array, against data of this shape."""
    blur = checked_blur(psf, shape)
    if blur is not psf:
        warn(*blur.findings())
    return blur


def trimmed(blur: Blur, shape: tuple[int, ...]) -> Blur:
    """A kernel with more samples than data of `shape`, cut down to its `extent` on each side."""
    if not isinstance(blur, Kernel) or (kernel := blur.kernel()).size <= np.prod(shape):
        return blur
    spans = zip(kernel.shape, blur.extent(kernel.ndim), strict=True)
    box = tuple(slice(0, n) if far >= n // 2 else slice(n // 2 - far, n // 2 + far + 1) for n, far in spans)
    return Kernel(kernel[box], placed=not blur.findings(), name=repr(blur), normalize=blur.normalized)
