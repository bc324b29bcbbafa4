"""A blur that is the same everywhere, and a shift, which is one."""

from collections.abc import Iterable
from functools import cached_property, reduce

import numpy as np

from ..arrays import Array, single
from ..fourier import Grid
from ..strips import in_strips
from .operator import Operator


class Convolution(Operator):
    """The blur with this `transfer` function. It pads an array that is smaller than the grid with zeros."""

    def __init__(self, grid: Grid, transfer: np.ndarray) -> None:
        self.grid, self._transfer = grid, transfer

    @property
    def transfer(self) -> np.ndarray:
        return self._transfer

    @cached_property
    def _conjugate(self) -> np.ndarray:
        return self.transfer.conj()

    def __call__(self, scene: Array) -> Array:
        return self.grid.filter(scene, self.transfer)

    def adjoint(self, data: Array) -> Array:
        return self.grid.filter(data, self._conjugate)

    def information(self, precision: np.ndarray | float) -> np.ndarray:
        return in_strips(
            lambda transfer, precision: np.abs(transfer) ** 2 * precision, self.transfer, precision
        )

    def coverage(self, weights: np.ndarray) -> np.ndarray:
        """Each datum counts by the square of the kernel."""
        grid, squares = self.grid, self.grid.lags(self.transfer) ** 2
        return grid.filter(weights, grid.forward(squares).conj() * np.sqrt(grid.size) / squares.sum())

    def on(self, grid: Grid, crop: tuple[slice, ...] = ()) -> "Convolution":
        if grid == self.grid:
            return self
        sizes = np.minimum(grid.shape, self.grid.shape)
        kernel = self.grid.lags(self.transfer)[np.ix_(*[np.arange(n) - n // 2 for n in sizes])]
        is_blur = abs(kernel.sum()) > np.abs(kernel).sum() / 2  # it then keeps the flux that was cut off
        kept = self.transfer.flat[0].real / kernel.sum() if is_blur else 1.0
        return Convolution(grid, grid.transfer(kernel * kept))

    def in_single_precision(self) -> "Convolution":
        return Convolution(self.grid, single(self.transfer))


class Framed(Convolution):
    """A blur from a `scene` to `data` of these shapes, both in the grid's corner. All else is dark.

    The grid then only holds the transforms, so a kernel as large as the data adds no unknowns.
    """

    def __init__(
        self, grid: Grid, transfer: np.ndarray, scene: tuple[int, ...], data: tuple[int, ...]
    ) -> None:
        super().__init__(grid, transfer)
        self._scene, self._data = scene, data

    def __call__(self, scene: Array) -> Array:
        return self.grid.filter_corner(scene, self.transfer, self._data)

    def adjoint(self, data: Array) -> Array:
        return self.grid.filter_corner(data, self._conjugate, self._scene)


def shift(grid: Grid, offsets: Iterable[float]) -> Convolution:
    """Moves a scene by any number of samples along each axis, in the sense of `scipy.ndimage.shift`."""
    ramps = [np.exp(-2j * np.pi * nu * offset) for nu, offset in zip(grid.nu, offsets, strict=True)]
    # A real image has no phase at half a cycle per sample.
    ramps = [np.where(np.abs(nu) == 0.5, ramp.real, ramp) for nu, ramp in zip(grid.nu, ramps, strict=True)]
    return Convolution(grid, reduce(np.multiply, ramps))
