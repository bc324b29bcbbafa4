"""All that lies between a scene and one exposure of it: a blur, a shift, a scale, and larger pixels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..fourier import Grid
from ..psf.blur import Blur
from ..psf.varying import Varying
from .binning import Binning, enlarged
from .composition import Composition
from .convolution import Convolution, shift
from .operator import Operator
from .varying import VaryingConvolution


class Pose(NamedTuple):
    """An exposure is ``scale * scipy.ndimage.shift(blurred scene, shift) + offset``.

    It was cut to the first one's frame from its pixel `corner` on, which leaves only the rest of the shift.
    """

    shift: tuple[float, ...]
    corner: tuple[int, ...]
    scale: float = 1.0
    offset: float = 0.0

    @staticmethod
    def still(ndim: int) -> "Pose":
        return Pose((0.0,) * ndim, (0,) * ndim)

    @property
    def rest(self) -> np.ndarray:
        return np.subtract(self.shift, self.corner)


@dataclass(frozen=True, eq=False)
class Instrument(Operator):
    """The `blur` is on the scene's pixels, of which `factor` along each axis make one of the data's.

    `units` is the scene's unit over that of the data.
    """

    grid: Grid
    blur: Blur
    pose: Pose
    factor: int = 1
    units: float = 1.0

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def _moved(self) -> np.ndarray:
        return self.units * self.pose.scale * shift(self.grid, self.factor * self.pose.rest).transfer

    @cached_property
    def nearest(self) -> Convolution:
        """The convolution that is nearest to it, before the pixels are binned."""
        return Convolution(self.grid, self._moved * self.blur.on(self.grid))

    @cached_property
    def _blurring(self) -> Operator:
        grid, blur = self.grid, self.blur
        if not isinstance(blur, Varying):
            return self.nearest
        modes = [Convolution(grid, self._moved * grid.transfer(mode)) for mode in blur.modes]
        weights = blur.weights_at(list(map(np.arange, blur.frame or grid.shape)))
        return VaryingConvolution(modes, list(map(grid.extended, weights)))

    @cached_property
    def _whole(self) -> Operator:
        return (
            Composition(self._blurring, Binning(self.grid, self.factor))
            if self.factor > 1
            else self._blurring
        )

    @property
    def data_grid(self) -> Grid:
        return Binning(self.grid, self.factor).data_grid

    @property
    def transfer(self) -> np.ndarray | None:
        return self._whole.transfer

    def __call__(self, scene: Array) -> Array:
        return self._whole(scene)

    def adjoint(self, data: Array) -> Array:
        return self._whole.adjoint(data)

    def information(self, precision: np.ndarray | float) -> np.ndarray:
        return self.nearest.information(Binning(self.grid, self.factor).information(precision))

    def coverage(self, weights: np.ndarray) -> np.ndarray:
        spread = enlarged(weights, self.factor)
        return self.nearest.coverage(spread) * self._sharpness

    @cached_property
    def _sharpness(self) -> np.ndarray | float:
        """The sum of the squared kernel at each place, over its mean."""
        if not isinstance(self._blurring, VaryingConvolution) or not isinstance(self.blur, Varying):
            return 1.0
        modes, weights = self.blur.modes.reshape(len(self.blur.modes), -1), np.array(self._blurring.weights)
        squares = np.sum(weights * np.tensordot(modes @ modes.T, weights, 1), axis=0)
        return squares / (self.grid.mean(np.abs(self.blur.on(self.grid)) ** 2))

    def on(self, grid: Grid, crop: tuple[slice, ...]) -> "Instrument":
        return replace(
            self, grid=grid, blur=self.blur.within(crop) if isinstance(self.blur, Varying) else self.blur
        )

    def in_single_precision(self) -> "Instrument":
        twin = replace(self)
        vars(twin).update(vars(self), _whole=self._whole.in_single_precision())
        return twin
