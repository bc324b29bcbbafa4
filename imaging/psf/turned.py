"""A microscope's PSF, which is computed as (z, y, x), for data whose axes are named in another order."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..fourier import Grid
from .blur import Blur
from .camera import Widefield
from .free import Free


class Turned(Blur):
    """A microscope's PSF whose axis ``order[k]`` lies along axis ``k`` of the data."""

    def __init__(self, blur: Any, order: Sequence[int]) -> None:
        self._blur, self._order = blur, tuple(order)
        self.parameters, self.handicap = blur.parameters, blur.handicap
        self.voxel_size = tuple(blur.voxel_size[k] for k in self._order)

    def __repr__(self) -> str:
        return repr(self._blur)

    @property
    def priors(self) -> dict[str, Any]:
        return self._blur.priors

    @property
    def ndim(self) -> int:
        return len(self._order)

    def at(self, values: Mapping[str, Any]) -> Blur:
        return Turned(self._blur.at(values), self._order)

    def for_data(self, shape: tuple[int, ...]) -> Blur:
        super().for_data(shape)
        return Turned(self._blur.for_data(self._upright(shape)), self._order)

    def _upright(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(shape[k] for k in np.argsort(self._order))

    def whole(self, shape: tuple[int, ...]) -> Blur:
        blur = self._blur.whole(self._upright(shape))
        return self if blur is self._blur else Turned(blur, self._order)

    def with_rim_loss(self, loss: float) -> Blur | None:
        blur = self._blur.with_rim_loss(loss)
        return blur and Turned(blur, self._order)

    def varied(self, size: float = 1.0, turn: float = 0.0, aberration: float = 0.0) -> Blur | None:
        blur = self._blur.varied(size, turn, aberration)
        return blur and Turned(blur, self._order)

    def at_depth(self, offset: float) -> Blur | None:
        blur = self._blur.at_depth(offset) if self._order[0] == 0 else None
        return None if blur is None else Turned(blur, self._order)

    def on(self, grid: Grid) -> Array:
        return grid.transfer(self.kernel())

    def kernel(self, ndim: int = 2) -> Array:
        return self._blur.kernel().transpose(self._order)

    def extent(self, ndim: int) -> tuple[int, ...]:
        spans = self._blur.extent(ndim)
        return tuple(spans[k] for k in self._order)


def along(blur: Blur, axes: Sequence[str]) -> Blur:
    """The `blur` for data with these `axes`, in lower case. Only a microscope's has names of its own."""
    if isinstance(blur, Free) and blur.start is not None:
        return Free(along(blur.start, axes))
    if not isinstance(blur, Widefield) or blur.ndim != len(axes):
        return blur
    if blur.ndim == 2 and "z" in axes:
        raise ValueError(
            f"the image's axes are {', '.join(axes)}, but a microscope's PSF for one plane lies in y and x:"
            " give the PSF of this section as an array or a file"
        )
    ranks = [("z", "y", "x").index(name) if name in ("z", "y", "x") else None for name in axes]
    unnamed = iter(rank for rank in range(3 - blur.ndim, 3) if rank not in ranks)
    order = [(next(unnamed) if rank is None else rank) - (3 - blur.ndim) for rank in ranks]
    return blur if order == sorted(order) else Turned(blur, order)
