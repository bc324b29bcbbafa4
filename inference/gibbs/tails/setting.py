"""The grid and the precision in which the chains work."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from ....imaging import Grid, Observation, Periodogram
from ...fitting.fit import Fit
from .chains import Chains
from .hidden import Window
from .reading import Reading

#: Masking mixes the frequencies, so float32 serves only while the data's spectrum spans less than this.
_SINGLE_RANGE = 1e7
#: Nor does it if some ``u`` or ``v`` of the Gaussian model lies this far out: heavy tails take it further.
_OUTLYING = 8.0
#: Opposite edges have forgotten each other where image, blurred image and noise are correlated by less.
_FORGOTTEN = 0.003
#: That is judged on this many draws from the Gaussian posterior.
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
    shapes = exact.shapes(exact.gaussian_places(_TRIED, np.random.default_rng(0)))
    spectra = np.concatenate([shapes.log_image, shapes.log_signal, shapes.log_noise])[:, 0]
    grid = _narrowed(data.grid, values.shape[1:], spectra)
    padding = [(0, 0), *((0, extra) for extra in np.subtract(grid.shape, values.shape[1:]))]
    padded = np.pad(values / scale, padding, constant_values=np.nan)
    exact, window = Reading(fit, data, grid, scale, np.float64), Window(grid, padded, data.standardized)
    trial = Chains.started(exact, window, 1, np.random.default_rng(0))
    if (
        2 * np.ptp(trial.rotation.log_root) > math.log(_SINGLE_RANGE)
        or np.abs(trial.pixels).max() > _OUTLYING
    ):
        return exact, window
    return Reading(fit, data, grid, scale, np.float32), Window(
        grid, padded.astype(np.float32), data.standardized
    )
