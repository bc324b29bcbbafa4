"""The grid and the precision in which the chains work."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from ....imaging import Grid, Observation, Periodogram
from ...fitting.fit import Fit
from .hidden import Window
from .reading import Reading

#: Masking mixes the frequencies, so float32 serves only while the data's spectrum spans less than this.
_SINGLE_RANGE = 1e7
#: Opposite edges have forgotten each other where image, blurred image and noise are correlated by less.
_FORGOTTEN = 0.003
#: That, and the spectrum's span, are judged on this many draws from the Gaussian posterior.
_TRIED = 8


def _narrowed(grid: Grid, shape: tuple[int, ...], log_spectra: np.ndarray) -> Grid:
    """The grid with no more padding than these spectra need. Chains must sample all of it, which is slow."""
    lags = grid.inverse(np.exp(log_spectra - log_spectra.max(axis=grid.axes, keepdims=True)))
    correlation = np.max(np.abs(lags) / lags.max(axis=grid.axes, keepdims=True), axis=0)
    sides = []
    for axis, (side, seen) in enumerate(zip(grid.shape, shape, strict=True)):
        along = np.moveaxis(correlation, axis, 0).reshape(side, -1).max(axis=1)[: side // 2 + 1]
        reach = int(np.flatnonzero(along > _FORGOTTEN).max(initial=0))
        wanted = scipy.fft.next_fast_len(max(seen + reach, 2 * reach + 1), real=True)
        sides.append(side if reach == side // 2 else min(wanted, side))
    return Grid(tuple(sides))


def prepared(fit: Fit, data: Periodogram, observations: Sequence[Observation]) -> tuple[Reading, Window]:
    """The model and the data, for `Chains.started`. Each of the `observations` is a replicate."""
    values = np.array([one.values for one in observations])
    scale = float(np.sqrt(np.nanmean(values**2)))
    exact = Reading(fit, data, data.grid, scale, np.float64)
    places = exact.gaussian_places(_TRIED, np.random.default_rng(0))
    shapes = exact.shapes(places)
    spectra = np.concatenate([shapes.log_image, shapes.log_signal, shapes.log_noise])[:, 0]
    grid = _narrowed(data.grid, values.shape[1:], spectra)
    dtype = (
        np.float32 if 2 * np.ptp(shapes.rotation(places).log_root) < math.log(_SINGLE_RANGE) else np.float64
    )
    padding = [(0, 0), *((0, extra) for extra in np.subtract(grid.shape, values.shape[1:]))]
    padded = np.pad(values / scale, padding, constant_values=np.nan).astype(dtype)
    return Reading(fit, data, grid, scale, dtype), Window(grid, padded, data.standardized)
