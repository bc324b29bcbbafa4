"""One operator after another."""

import numpy as np

from ..arrays import Array
from ..fourier import Grid
from .operator import Operator


class Composition(Operator):
    """The scene passes through `first`, and the result through `second`."""

    def __init__(self, first: Operator, second: Operator) -> None:
        if first.data_grid != second.grid:
            raise ValueError(
                f"an operator on {second.grid.shape} cannot follow one to {first.data_grid.shape}"
            )
        self.grid, self.first, self.second = first.grid, first, second

    @property
    def data_grid(self) -> Grid:
        return self.second.data_grid

    @property
    def transfer(self) -> np.ndarray | None:
        first, second = self.first.transfer, self.second.transfer
        return None if first is None or second is None else first * second

    def __call__(self, scene: Array) -> Array:
        return self.second(self.first(scene))

    def adjoint(self, data: Array) -> Array:
        return self.first.adjoint(self.second.adjoint(data))

    def information(self, precision: np.ndarray | float) -> np.ndarray:
        return self.first.information(self.second.information(precision))

    def on(self, grid: Grid, crop: tuple[slice, ...]) -> "Composition":
        first = self.first.on(grid, crop)
        return Composition(first, self.second.on(first.data_grid, crop))

    def in_single_precision(self) -> "Composition":
        return Composition(self.first.in_single_precision(), self.second.in_single_precision())
