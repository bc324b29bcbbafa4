"""What every operator knows."""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Array
from ..fourier import Grid

#: Keeps a mean over the data that see a sample finite where none do.
_TINY = 1e-30


class Operator(ABC):
    """A linear map ``A`` from a scene on a periodic `grid` to expected data on the `data_grid`."""

    grid: Grid

    @property
    def data_grid(self) -> Grid:
        return self.grid

    @property
    def transfer(self) -> np.ndarray | None:
        """The transfer function, if this is one convolution."""
        return None

    @abstractmethod
    def __call__(self, scene: Array) -> Array:
        """``A x`` over the last axes, in NumPy or JAX."""

    @abstractmethod
    def adjoint(self, data: Array) -> Array:
        """``A' y``."""

    @abstractmethod
    def information(self, precision: np.ndarray | float) -> np.ndarray:
        """The spectrum of the convolution nearest to ``A' P A``, if that of ``P`` is `precision`."""

    @abstractmethod
    def on(self, grid: Grid, crop: tuple[slice, ...]) -> "Operator":
        """The same operator for the samples in `crop`, which lie in the corner of another `grid`."""

    def coverage(self, weights: np.ndarray) -> np.ndarray:
        """For each sample of the scene, the mean of `weights` over the data that see it."""
        return np.abs(self.adjoint(weights)) / (np.abs(self.adjoint(np.ones(weights.shape))) + _TINY)

    def in_single_precision(self) -> "Operator":
        """The same operator, which keeps float32 in float32."""
        return self
