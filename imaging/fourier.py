"""The Fourier convention, stated once.

Images are transformed by the unitary DFT and kernels by the plain one, so that ``h(0) = 1`` for a kernel
that sums to 1. Spectra are stored on the half-plane of `numpy.fft.rfftn`, where a frequency stands for
two real degrees of freedom unless its conjugate is stored too.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from .arrays import Array, namespace
from .progress import pulse
from .strips import STRIP, strips
from .threads import THREADED_SIZE, shared, thread_count


def fft_workers(size: int) -> int:
    """The number of threads worth using on a transform of `size` samples."""
    return thread_count() if size >= THREADED_SIZE else 1


def mirror(array: Array, ndim: int) -> Array:
    """Send index ``k`` to ``-k`` on the last `ndim` axes."""
    xp, axes = namespace(array), tuple(range(-ndim, 0))
    return xp.roll(xp.flip(array, axes), (1,) * ndim, axes) if ndim else array


def hartley(image: Array, ndim: int | None = None) -> Array:
    """The real Fourier coefficients ``Re X - Im X`` of an image: orthonormal, and its own inverse.

    With `ndim`, only so many of the last axes are the image's.
    """
    axes = None if ndim is None else tuple(range(-ndim, 0))
    spectrum = namespace(image).fft.fftn(image, axes=axes, norm="ortho")
    return spectrum.real - spectrum.imag


@dataclass(frozen=True)
class Grid:
    """A periodic grid of samples, and its frequencies."""

    shape: tuple[int, ...]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def half_shape(self) -> tuple[int, ...]:
        return (*self.shape[:-1], self.shape[-1] // 2 + 1)

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(-self.ndim, 0))

    @cached_property
    def nu(self) -> tuple[np.ndarray, ...]:
        """The half-plane's frequencies in cycles per sample: one broadcastable array per axis."""
        per_axis = [np.fft.fftfreq(n)[:kept] for n, kept in zip(self.shape, self.half_shape, strict=True)]
        return tuple(np.meshgrid(*per_axis, indexing="ij", sparse=True))

    @property
    def squared(self) -> np.ndarray:
        """The square of each frequency's distance from 0."""
        return np.asarray(sum(nu**2 for nu in self.nu))

    @property
    def laplacian(self) -> np.ndarray:
        """The spectrum of the squared differences between neighbours, summed over the axes."""
        return np.broadcast_to(sum(4 * np.sin(np.pi * nu) ** 2 for nu in self.nu), self.half_shape)

    def nu_at(self, index: np.ndarray) -> tuple[np.ndarray, ...]:
        """The frequencies at flat half-plane positions."""
        where = np.unravel_index(index, self.half_shape)
        return tuple(axis.ravel()[i] for axis, i in zip(self.nu, where, strict=True))

    @property
    def _self_conjugate(self) -> list[int]:
        return [0] if self.shape[-1] % 2 else [0, self.shape[-1] // 2]

    @cached_property
    def multiplicity(self) -> np.ndarray:
        """Real degrees of freedom behind each half-plane frequency; they sum to `size`."""
        along_last = np.full(self.half_shape[-1], 2.0)
        along_last[self._self_conjugate] = 1.0
        return np.broadcast_to(along_last, self.half_shape)

    def forward(self, image: np.ndarray) -> np.ndarray:
        """Unitary DFT over the last axes; a smaller image is padded with zeros."""
        pulse()  # nearly all long work passes here
        return scipy.fft.rfftn(image, self.shape, self.axes, "ortho", workers=fft_workers(self.size))

    def inverse(self, spectrum: np.ndarray, overwrite: bool = False) -> np.ndarray:
        """The inverse of `forward`. It is faster if it may `overwrite` the spectrum."""
        workers = fft_workers(self.size)
        if not overwrite or self.ndim == 1 or self.size < STRIP:
            return scipy.fft.irfftn(spectrum, self.shape, self.axes, "ortho", workers=workers)
        spectrum = scipy.fft.ifftn(spectrum, None, self.axes[:-1], "ortho", True, workers)
        return scipy.fft.irfft(spectrum, self.shape[-1], -1, "ortho", workers=workers)

    def filter(self, image: Array, response: np.ndarray) -> Array:
        """Apply the circulant matrix whose eigenvalues are `response`."""
        if (xp := namespace(image)) is not np:
            return xp.fft.irfftn(xp.fft.rfftn(image, self.shape, self.axes) * response, self.shape, self.axes)
        spectrum = self.forward(image)
        if self.size < THREADED_SIZE:
            spectrum *= response
        else:
            factor = np.broadcast_to(response, spectrum.shape)
            shared(lambda span: spectrum[span].__imul__(factor[span]), strips(spectrum.shape))
        return self.inverse(spectrum, overwrite=True)

    def filter_corner(self, image: np.ndarray, response: np.ndarray, kept: tuple[int, ...]) -> np.ndarray:
        """The corner of `filter` with the shape `kept`. Lines that are zero or unwanted are skipped."""
        pulse()
        workers = fft_workers(self.size)
        spectrum = scipy.fft.rfft(image, self.shape[-1], workers=workers)
        for axis in self.axes[-2::-1]:
            spectrum = scipy.fft.fft(spectrum, self.shape[axis], axis, overwrite_x=True, workers=workers)
        spectrum *= response
        for axis in range(self.ndim - 1):
            spectrum = scipy.fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=workers)
            spectrum = spectrum[tuple(map(slice, kept[: axis + 1]))]
        return scipy.fft.irfft(spectrum, self.shape[-1], workers=workers)[..., : kept[-1]]

    def lags(self, response: np.ndarray) -> np.ndarray:
        """The first column of the circulant matrix whose eigenvalues are `response`."""
        return self.inverse(response) / math.sqrt(self.size)

    def windowed(self, response: np.ndarray, window: np.ndarray) -> np.ndarray:
        """A real `response`, with its `lags` under a `window` that is even along each axis. Half will do."""
        across, size, workers = self.axes[:-1], self.shape[-1], fft_workers(self.size)
        if not across:
            return scipy.fft.rfft(scipy.fft.irfft(response, size) * window).real
        pulse()
        lags = scipy.fft.irfft(scipy.fft.rfftn(response, axes=across, workers=workers), size, workers=workers)
        lags *= window[..., : lags.shape[-2], :]
        spectrum = scipy.fft.rfft(lags, workers=workers)
        return scipy.fft.irfftn(spectrum, self.shape[:-1], across, workers=workers)

    def _holds(self, half: np.ndarray) -> bool:
        return np.shape(half)[-self.ndim :] == self.half_shape

    def transfer(self, kernel: Array) -> Array:
        """Plain DFT of a kernel whose origin is at ``size // 2``. One larger than the grid wraps around."""
        xp = namespace(kernel)
        where = np.ix_(*[(np.arange(k) - k // 2) % n for k, n in zip(kernel.shape, self.shape, strict=True)])
        if xp is not np:
            return xp.fft.rfftn(xp.zeros(self.shape, kernel.dtype).at[where].add(kernel))
        # Each axis is spread out only when it is transformed, so lines of zeros are skipped.
        spectrum = np.asarray(kernel, float)
        for axis in range(self.ndim - 1, -1, -1):
            shape = (*spectrum.shape[:axis], self.shape[axis], *spectrum.shape[axis + 1 :])
            wrapped = np.zeros(shape, spectrum.dtype)
            lines, places = np.moveaxis(wrapped, axis, 0), where[axis].ravel()
            if kernel.shape[axis] > self.shape[axis]:
                np.add.at(lines, places, np.moveaxis(spectrum, axis, 0))
            else:
                lines[places] = np.moveaxis(spectrum, axis, 0)
            transform = scipy.fft.rfft if axis == self.ndim - 1 else scipy.fft.fft
            spectrum = transform(wrapped, axis=axis, overwrite_x=True, workers=fft_workers(2 * wrapped.size))
        return spectrum

    def padded(self, values: np.ndarray) -> np.ndarray:
        """An array in the grid's corner, with zeros around it."""
        return np.pad(values, [(0, n - size) for n, size in zip(self.shape, values.shape, strict=True)])

    def extended(self, values: np.ndarray) -> np.ndarray:
        """An array in the grid's corner, continued over the padding from the nearest edge."""
        extra = np.subtract(self.shape, values.shape)
        padded = np.pad(values, np.transpose([extra // 2, extra - extra // 2]), "edge")
        return np.roll(padded, -(extra // 2), self.axes)

    def mean(self, even: np.ndarray) -> float:
        """The average over all frequencies of an even function stored on the half-plane."""
        if not self._holds(even):
            return float(np.sum(even * self.multiplicity) / self.size)
        return float(np.sum(even @ self.multiplicity[(0,) * (self.ndim - 1)]) / self.size)

    def symmetric(self, even: np.ndarray) -> np.ndarray:
        """Broadcast to the half-plane, with one value for each conjugate pair that is stored twice.

        The grid holds -0.5 but not +0.5, so an anisotropic even function is not quite even on it.
        """
        even = np.array(np.broadcast_to(even, self.half_shape), order="C")
        lines = even.reshape(-1, self.half_shape[-1])
        for column in self._self_conjugate:
            lines[:, column] = lines[self._first_of_pair, column]
        return even

    def nearest(self, even: np.ndarray, nu: tuple[np.ndarray, ...]) -> np.ndarray:
        """An even function stored on the half-plane, at the stored frequencies nearest to `nu`."""
        sign = np.where(nu[-1] < 0, -1, 1)
        steps = [np.rint(sign * n * size).astype(np.intp) for n, size in zip(nu, self.shape, strict=True)]
        index = [step % size for step, size in zip(steps[:-1], self.shape, strict=False)]
        return even[(*index, np.minimum(steps[-1], self.half_shape[-1] - 1))]

    def interpolated(self, spectrum: np.ndarray, source: "Grid") -> np.ndarray:
        """A positive `spectrum` from the half-plane of `source` on this one, straight in its logarithm.

        Frequency 0 stands for the mean, which models treat apart, so its neighbours take its place.
        """
        if source == self:
            return spectrum.copy()
        log = np.log(np.broadcast_to(spectrum, source.half_shape))
        log.flat[0] = log[(slice(2),) * self.ndim].flat[1:].max()
        places = [nu * size for nu, size in zip(self.nu, source.shape, strict=True)]

        def between(steps: list[np.ndarray]) -> np.ndarray:
            """At these whole `steps` along the last axes. What is level stays exactly so."""
            if len(steps) == self.ndim:
                return source._at_steps(log, steps)
            below = np.floor(place := places[-1 - len(steps)])
            low, high = (between([below.astype(np.intp) + k, *steps]) for k in (0, 1))
            return low + (place - below) * (high - low)

        return self.symmetric(np.exp(between([])))

    def _at_steps(self, even: np.ndarray, steps: list[np.ndarray]) -> np.ndarray:
        """An even function stored on the half-plane, so many whole steps from frequency 0 along each axis."""
        sign = np.where(steps[-1] % self.shape[-1] < self.half_shape[-1], 1, -1)
        return even[tuple(sign * step % size for step, size in zip(steps, self.shape, strict=True))]

    @cached_property
    def _first_of_pair(self) -> np.ndarray:
        order = np.arange(math.prod(self.shape[:-1])).reshape(self.shape[:-1])
        return np.minimum(order, mirror(order, self.ndim - 1)).ravel()

    def expand(self, half: Array) -> Array:
        """Lay a Hermitian half-plane array, or a stack of them, out like `numpy.fft.fftn`."""
        xp, batch = namespace(half), np.shape(half)[: -self.ndim]
        index, conjugated = self._expansion
        full = xp.broadcast_to(half, batch + self.half_shape).reshape(*batch, -1)[..., index]
        return xp.where(conjugated, full.conj(), full)

    @cached_property
    def _expansion(self) -> tuple[np.ndarray, np.ndarray]:
        stored = math.prod(self.half_shape)
        own = np.full(self.shape, stored)
        own[..., : self.half_shape[-1]] = np.arange(stored).reshape(self.half_shape)
        index = np.minimum(own, mirror(own, self.ndim))
        # JAX remembers how it converted an array, so int64 would fail after a change of its precision.
        return index.astype(np.int32), index != own
