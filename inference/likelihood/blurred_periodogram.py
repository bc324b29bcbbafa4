"""The periodogram seen through one known blur: what the candidates that share the blur have in common."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...imaging import Periodogram
from ...imaging.strips import in_strips

#: Gains below this are rounding noise of the FFT; as a floor it keeps their logarithm finite.
TINY_GAIN = 1e-100
#: The number of cells grows as the steps to the power of the dimension, so a line gets more, a stack fewer.
_FINER_IN_1D, _COARSER_IN_3D = 16, 3
#: Steps in log gain are about equal down to the knee, in nats below the peak, and then ever wider. Gains
#: below the deepest share one step, which bounds the number of cells.
_GAIN_KNEE, _DEEPEST_GAIN = 12, 60.0
#: Steps are equal in this power of the frequency: finest near 0, where spectra change fastest.
_FREQUENCY_POWER = 0.45


@dataclass(frozen=True)
class Cells:
    """A partition of the frequencies into cells of similar frequency and gain."""

    #: The flat frequencies lie in runs that share a cell: where each run starts, and its cell.
    starts: np.ndarray
    label: np.ndarray
    count: np.ndarray
    #: The centre of each cell.
    nu: tuple[np.ndarray, ...] = ()
    #: Its mean gain as the taper shows it, and its power.
    gain: Any = None
    power: Any = None

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum an array on the half-plane over each cell."""
        return np.bincount(self.label, np.add.reduceat(values.ravel(), self.starts), len(self.count) + 1)[:-1]


def gain_of(transfer: np.ndarray) -> np.ndarray:
    """``|h|^2``."""
    return in_strips(lambda transfer: np.maximum(np.abs(transfer) ** 2, TINY_GAIN), transfer)


class BlurredPeriodogram:
    """A periodogram and a transfer function."""

    def __init__(self, data: Periodogram, transfer: np.ndarray) -> None:
        self.data, self.gain = data, gain_of(np.broadcast_to(transfer, data.grid.half_shape))
        self._cells: dict[int, Cells] = {}

    @property
    def log_gain(self) -> np.ndarray:
        return np.log(self.gain)

    @property
    def log_power(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.data.power)

    @cached_property
    def smeared_gain(self) -> np.ndarray:
        """The gain as a taper shows it, with its zeros partly filled."""
        return self.data.expected(self.gain, keep_mean=True)

    def cells(self, resolution: int) -> Cells:
        """Cells with `resolution` steps along each half-axis, finest at low frequency, split by gain."""
        if resolution not in self._cells:
            self._cells[resolution] = self._partition(resolution)
        return self._cells[resolution]

    def _partition(self, resolution: int) -> Cells:
        grid, count = self.data.grid, self.data.count
        steps = {1: _FINER_IN_1D * resolution, 2: resolution, 3: resolution // _COARSER_IN_3D}[grid.ndim]
        top, span = np.log(self.smeared_gain.max()), 2 * steps + 1

        def cell(gain: np.ndarray, count: np.ndarray, *nu: np.ndarray) -> np.ndarray:
            key = (resolution * np.log1p(np.minimum(top - np.log(gain), _DEEPEST_GAIN) / _GAIN_KNEE)).astype(
                int
            )
            for one in nu:
                key *= span
                key += steps + np.rint(np.sign(one) * steps * (2 * np.abs(one)) ** _FREQUENCY_POWER).astype(
                    int
                )
            return np.where(count > 0, key + 1, 0)

        key = in_strips(cell, self.smeared_gain, count, *grid.nu).ravel()
        starts = np.append(0, 1 + np.flatnonzero(key[1:] != key[:-1]))
        counts = np.bincount(key[starts], np.add.reduceat(count.ravel(), starts))
        used = counts > 0
        # Frequencies without weight go to one cell past the end, which `total` drops.
        cells = Cells(starts, np.where(used, np.cumsum(used) - 1, used.sum())[key[starts]], counts[used])
        return replace(
            cells,
            nu=tuple(cells.total(count * nu) / cells.count for nu in grid.nu),
            gain=cells.total(count * self.smeared_gain) / cells.count,
            power=cells.total(self.data.power),
        )
