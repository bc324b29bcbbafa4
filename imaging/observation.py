"""An image that has been checked once, so that the core can trust it."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from .accuracy import FULL, LARGE_STACK, Accuracy
from .arrays import numeric_array
from .files.limits import BYTES_PER_SAMPLE, memory_limit
from .fourier import Grid
from .nddata import is_nddata
from .psf.band_pass import has_lobes
from .psf.blur import Blur, Kernel, Transfer
from .wording import either

_FEWEST_SAMPLES = 4
_TOO_SMALL = f"the image is empty or too small: it needs at least {_FEWEST_SAMPLES} observed pixels"
#: The padding beyond the blur's extent, by the number of axes.
_ROOM = {1: 24, 2: 24, 3: 8}
#: Without standardising, the powers of data beyond this magnitude, or its inverse, leave float64's range.
_LARGEST = 1e40
#: Under this many bytes, the machine is not asked for its memory.
_SURELY_FITS = 1e9
#: A kernel blocks light that is spread over the frame if it passes under this share of what it can.
_BLOCKED = 0.02


def pixels(image: Any, mask: Any = None) -> np.ndarray:
    """A float64 copy of `image`, with NaN wherever it is masked by `mask` or by itself."""
    if is_nddata(image):
        own = np.broadcast_to(False if image.mask is None else image.mask, np.shape(image.data))
        return pixels(pixels(image.data, own), mask)
    values = numeric_array(image, "the image")
    if np.ma.isMaskedArray(image):
        values[np.ma.getmaskarray(image)] = np.nan
    if mask is not None and mask is not np.ma.nomask:
        missing = numeric_array(mask, "the mask") != 0
        if missing.shape != values.shape:
            raise ValueError(f"the mask has shape {missing.shape}, but the image has shape {values.shape}")
        values[missing] = np.nan
    return values


@dataclass(frozen=True)
class Observation:
    """Data ``offset + scale * values`` in the corner of a periodic `grid`.

    With open edges the grid is larger than the data, and its padding is unobserved. Missing pixels are NaN.
    """

    values: np.ndarray
    offset: float
    scale: float
    standardized: bool
    grid: Grid
    #: Released fields that nothing reads: solvers are handed an `Accuracy`.
    hasty: bool = False
    peers: int = 1

    @property
    def frame(self) -> tuple[slice, ...]:
        """Where the data lie on the grid."""
        return tuple(slice(n) for n in self.values.shape)

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values)


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse one channel's shape if no data could fill it usefully."""
    if not all(shape):
        raise ValueError(_TOO_SMALL)
    if not 1 <= len(shape) <= 3:
        raise ValueError(
            f"the image has shape {shape}, but must have 1, 2 or 3 dimensions; pass "
            + either("channel_axis to deconvolve", "--channel-axis")
            + " if one axis holds channels"
        )


def check_finite(values: np.ndarray) -> None:
    if np.isinf(values).any():
        raise ValueError(
            "the image has infinite values: set them to NaN, or mask them, to have them filled in"
        )


def check_pixels(values: np.ndarray) -> None:
    """Refuse data from which nothing can be learned."""
    check_shape(values.shape)
    check_finite(values)
    seen = values.size - np.count_nonzero(np.isnan(values))
    if values.size and not seen:
        raise ValueError("all pixels are missing: the mask is true where a pixel is missing, and NaN is too")
    if seen < _FEWEST_SAMPLES:
        raise ValueError(_TOO_SMALL)
    if np.nanmin(values) == np.nanmax(values):
        raise ValueError(
            "the image is constant, so it says nothing of image or noise: check the file or channel"
        )


def padding(ndim: int, blurs: Collection[Blur], accuracy: Accuracy = FULL) -> np.ndarray:
    """Along each axis: the widest blur, and room for opposite edges to forget each other."""
    extents = np.max([blur.extent(ndim) for blur in blurs], axis=0)
    spare = accuracy.spare_padding * np.minimum(extents, _ROOM[ndim])
    return np.maximum(extents, _ROOM[ndim]) + spare.astype(int)


def open_grid(shape: tuple[int, ...], blurs: Collection[Blur], accuracy: Accuracy = FULL) -> Grid:
    """A grid that holds the data and their `padding`."""
    extents = np.max([blur.extent(len(shape)) for blur in blurs], axis=0)
    return Grid(
        tuple(
            1 if n == extent == 1 else scipy.fft.next_fast_len(int(n + extra), real=True)
            for n, extent, extra in zip(shape, extents, padding(len(shape), blurs, accuracy), strict=True)
        )
    )


def _check_memory(grid: Grid, shape: tuple[int, ...]) -> None:
    """The padding can make the grid several times as large as a thin stack."""
    needed = grid.size * BYTES_PER_SAMPLE
    if needed > _SURELY_FITS and needed > (available := memory_limit()):
        remedy = "crop the image" + (
            " or the PSF, or pass boundary='periodic'" if grid.shape != shape else ""
        )
        raise ValueError(
            f"data of shape {shape} need a grid of {grid.shape} and about {needed / 1e9:.0f} GB of memory,"
            f" but there are {available / 1e9:.0f} GB: {remedy}"
        )


def _level(values: np.ndarray, blurs: Collection[Blur]) -> float:
    """What to take off the data: their mean, unless the kernel is a band-pass one.

    Then the mean is mostly that of waves which the frame cuts off. Taking it off would leave a level that
    only an enormous scene could explain.
    """
    own = [
        one for one in blurs if isinstance(one, Transfer) or (isinstance(one, Kernel) and not one.normalized)
    ]
    if not own or not has_lobes(kernel := own[0].kernel(values.ndim)):
        return float(np.nanmean(values))
    taper = math.prod(np.ix_(*[np.hanning(n + 2)[1:-1] ** 2 for n in values.shape]))
    passed = np.linalg.norm(scipy.signal.fftconvolve(taper, kernel)) / np.linalg.norm(taper)
    if passed > _BLOCKED * np.abs(scipy.fft.rfftn(kernel)).max():
        return 0.0
    return float(np.nansum(taper * values) / np.sum(taper * ~np.isnan(values)))


def observe(
    values: np.ndarray,
    blurs: Collection[Blur],
    boundary: str,
    standardize: bool,
    hasty: bool = False,
    *,
    accuracy: Accuracy = FULL,
) -> Observation:
    """Place checked pixels on their grid, with zero mean and unit variance if `standardize`.

    `hasty` is the released way to ask for the accuracy of a large stack.
    """
    if boundary not in ("open", "periodic"):
        raise ValueError(f"boundary must be 'open' or 'periodic', not {boundary!r}")
    accuracy = LARGE_STACK if hasty else accuracy
    grid = open_grid(values.shape, blurs, accuracy) if boundary == "open" else Grid(values.shape)
    _check_memory(grid, values.shape)
    offset, scale = 0.0, 1.0
    peak = float(np.nanmax(np.abs(values)))
    if standardize:
        unit = values / peak  # squares of the data themselves may overflow
        offset, scale = _level(unit, blurs) * peak, float(np.nanstd(unit)) * peak
        values = (values - offset) / scale
    elif not 1 / _LARGEST < peak < _LARGEST:
        remedy = either("pass standardize=True", "leave out --no-standardize")
        raise ValueError(f"data of magnitude {peak:.0e} overflow unless rescaled: " + remedy)
    return Observation(values, offset, scale, standardize, grid, accuracy == LARGE_STACK)
