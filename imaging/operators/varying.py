"""A blur that changes over the scene."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, namespace, single
from ..fourier import Grid
from .convolution import Convolution
from .operator import Operator


class VaryingConvolution(Operator):
    """``A x = sum(H_k (w_k x))``: a point's image is the blend of the `modes` by their `weights` there."""

    def __init__(self, modes: Sequence[Convolution], weights: Sequence[np.ndarray]) -> None:
        self.grid, self.modes, self.weights = modes[0].grid, list(modes), list(weights)

    def _shares_transforms(self, values: Array) -> bool:
        """Whether the modes can be summed in Fourier space, which halves the work."""
        return namespace(values) is np and type(self.modes[0]) is Convolution

    def __call__(self, scene: Array) -> Array:
        grid, pairs = self.grid, zip(self.modes, self.weights, strict=True)
        if not self._shares_transforms(scene):
            return sum(mode(weight * scene) for mode, weight in pairs)
        return grid.inverse(np.asarray(sum(mode.transfer * grid.forward(w * scene) for mode, w in pairs)))

    def adjoint(self, data: Array) -> Array:
        grid, pairs = self.grid, zip(self.modes, self.weights, strict=True)
        if not self._shares_transforms(data):
            return sum(weight * mode.adjoint(data) for mode, weight in pairs)
        spectrum = grid.forward(data)
        return sum(weight * grid.inverse(mode.transfer.conj() * spectrum) for mode, weight in pairs)

    def information(self, precision: np.ndarray | float) -> np.ndarray:
        """The mean over the scene of each place's own, which is exact if the weights change slowly."""
        flat = np.reshape(self.weights, (len(self.weights), -1))
        transfers = np.array([mode.transfer for mode in self.modes])
        blended = np.tensordot(flat @ flat.T / self.grid.size, transfers, 1)
        return np.sum(transfers.conj() * blended, axis=0).real.clip(0) * precision

    def on(self, grid: Grid, crop: tuple[slice, ...]) -> "VaryingConvolution":
        weights = [grid.extended(weight[crop]) for weight in self.weights]
        return VaryingConvolution([mode.on(grid) for mode in self.modes], weights)

    def in_single_precision(self) -> "VaryingConvolution":
        modes = [mode.in_single_precision() for mode in self.modes]
        return VaryingConvolution(modes, list(map(single, self.weights)))
