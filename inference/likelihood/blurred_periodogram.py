"""The periodogram seen through one known blur: what the candidates that share the blur have in common."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...imaging import Periodogram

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

    #: The cell of each frequency, flat.
    label: np.ndarray
    count: np.ndarray
    #: The centre of each cell.
    nu: tuple[np.ndarray, ...]

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum an array on the half-plane over each cell."""
        return np.bincount(self.label, values.ravel(), len(self.count) + 1)[:-1]


def gain_of(transfer: np.ndarray) -> np.ndarray:
    """``|h|^2``."""
    return np.maximum(np.abs(transfer) ** 2, TINY_GAIN)


class BlurredPeriodogram:
    """A periodogram and a transfer function."""

    def __init__(self, data: Periodogram, transfer: np.ndarray) -> None:
        self.data, self.gain = data, gain_of(np.broadcast_to(transfer, data.grid.half_shape))
        self._cells: dict[int, Cells] = {}

    @cached_property
    def log_gain(self) -> np.ndarray:
        return np.log(self.gain)

    @cached_property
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
        depth = np.log(self.smeared_gain.max()) - np.log(self.smeared_gain)
        key = (resolution * np.log1p(np.minimum(depth, _DEEPEST_GAIN) / _GAIN_KNEE)).astype(np.int64)
        for nu in grid.nu:
            step = np.rint(np.sign(nu) * steps * (2 * np.abs(nu)) ** _FREQUENCY_POWER).astype(np.int64)
            key = key * (2 * steps + 1) + (step + steps)
        key = np.where(count > 0, key, key.max() + 1).ravel()
        counts = np.bincount(key, count.ravel())
        used = counts > 0
        # Frequencies without weight go to one cell past the end, which `total` drops.
        label = np.where(used, np.cumsum(used) - 1, used.sum())[key]
        cells = Cells(label, counts[used], ())
        return replace(cells, nu=tuple(cells.total(count * nu) / cells.count for nu in grid.nu))
