"""PSDs that were measured: given as a table, or estimated from frames that hold only noise."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage, special

from ..imaging.arrays import numeric_array
from ..imaging.fourier import mirror

#: The least power in a table, as a share of its peak, so that its zeros have a logarithm.
_FLOOR = 1e-30
#: The widths in cycles per sample that the smoothing is chosen from; the last is as good as flat.
_WIDTHS = (*np.geomspace(0.004, 0.25, 10), 2.0)
#: A frequency is a line of its own if noise would reach its height this rarely in the whole spectrum.
_FALSE_LINES = 0.01


def _checked(values: Any, what: str) -> np.ndarray:
    array = numeric_array(values, what)
    if array.size < 2 or not np.isfinite(array).all():
        raise ValueError(f"{what} must have at least two values, all of them finite")
    return array


def table(power: Any, frequency: Any = None) -> Callable[[tuple[np.ndarray, ...]], np.ndarray]:
    """A PSD that is interpolated from a table, linearly in the logarithm of the power.

    Parameters
    ----------
    power
        The power at each `frequency`. Without those, an array with the data's number of axes, of any size,
        laid out like `numpy.fft.fftn` with the zero frequency first.
    frequency
        Rising values of ``|nu|``, in cycles per sample. Beyond both ends the power stays level.
    """
    power = _checked(power, "the table's power")
    if power.min() < 0 or not power.any():
        raise ValueError("the table's power must not be negative, nor all zero: is it in decibels?")
    logs = np.log(np.maximum(power, _FLOOR * power.max()))
    if frequency is not None:
        radii = _checked(frequency, "the table's frequency")
        if radii.ndim != 1 or radii.shape != power.shape or radii[0] < 0 or np.diff(radii).min() <= 0:
            raise ValueError("the table needs one frequency for each power, rising from 0 or more")
        if radii[-1] > 1:
            raise ValueError(
                "the table's frequency must be in cycles per sample: divide by the sampling rate"
            )
        return lambda nu: np.exp(np.interp(np.sqrt(sum(n**2 for n in nu)), radii, logs))
    if not np.allclose(logs, mirror(logs, logs.ndim), atol=1e-3):
        raise ValueError(
            "the table is not even, as the spectrum of real data is: lay it out like numpy.fft.fftn, or pass"
            " frequency= with a one-sided one"
        )

    def interpolated(nu: tuple[np.ndarray, ...]) -> np.ndarray:
        if len(nu) != logs.ndim:
            raise ValueError(f"the measured PSD has {logs.ndim} axes, but the data have {len(nu)}")
        places = np.broadcast_arrays(*(n * size for n, size in zip(nu, logs.shape, strict=True)))
        return np.exp(ndimage.map_coordinates(logs, places, order=1, mode="grid-wrap"))

    return interpolated


def _smoothed(power: np.ndarray, used: np.ndarray) -> np.ndarray:
    """A weighted mean of the other `used` frequencies, over the width that predicts each of them best."""
    lags = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in power.shape), indexing="ij", sparse=True)
    transforms = np.fft.fftn(power * used), np.fft.fftn(used)
    best, least = np.full(power.shape, power[used].mean()), np.inf
    for width in _WIDTHS:
        window = np.exp(-2 * (np.pi * width) ** 2 * sum(lag**2 for lag in lags))
        # Each frequency's twin has the same power, so it is left out as well.
        kernel = np.fft.ifftn(window).real
        twin = kernel[np.ix_(*(2 * np.arange(n) % n for n in power.shape))]
        twin[np.ix_(*(2 * np.arange(n) % n == 0 for n in power.shape))] = 0.0
        total, weight = (np.fft.ifftn(one * window).real for one in transforms)
        own = (kernel.flat[0] + twin) * used
        with np.errstate(divide="ignore", invalid="ignore"):
            others = ((total - own * power) / (weight - own))[used]
            loss = np.sum(np.log(others) + power[used] / others)
            if loss < least and (total / weight).min() > 0:
                best, least = total / weight, loss
    return best


def measured(noise: Any, *, frames: bool = False) -> Callable[[tuple[np.ndarray, ...]], np.ndarray]:
    """The PSD of a dark frame, or of any record of noise alone. With a precision of 1 it has their level.

    The periodogram is smoothed as far as cross-validation allows. Lines that stand out are kept, and so are
    the axes, which hold the noise of whole rows and columns.

    Parameters
    ----------
    frames
        Whether the first axis runs over several frames, whose spectra are averaged.
    """
    stack = _checked(noise, "the dark frame")
    stack = stack if frames else stack[None]
    axes = tuple(range(1, stack.ndim))
    if not 1 <= len(axes) <= 3 or min(stack.shape[1:]) < 4 or not np.ptp(stack, axis=axes).all():
        raise ValueError("the dark frame needs 1 to 3 axes of at least 4 samples, and must not be constant")
    power = np.zeros(stack.shape[1:])
    for one in stack:
        power += np.abs(np.fft.fftn(one - one.mean(), norm="ortho")) ** 2 / len(stack)
    height = special.gammainccinv(len(stack), _FALSE_LINES / power.size) / len(stack)
    spectrum = np.empty(power.shape)
    # Each part is the frequencies that are zero along some axes and along no other.
    for zero in list(itertools.product((False, True), repeat=power.ndim))[:-1]:
        where = tuple(0 if is_zero else slice(None) for is_zero in zero)
        part = power[where]
        inner = (
            math.prod(np.meshgrid(*(np.arange(n) > 0 for n in part.shape), sparse=True, indexing="ij")) > 0
        )
        lines = inner & (part > height * ndimage.median_filter(part, 5, mode="wrap") / math.log(2))
        lines = inner & (part > height * _smoothed(part, inner & ~lines))
        spectrum[where] = np.where(lines, part, _smoothed(part, inner & ~lines))
    spectrum.flat[0] = spectrum[(slice(0, 2),) * power.ndim].ravel()[1:].max()
    return table((spectrum + mirror(spectrum, spectrum.ndim)) / 2)
