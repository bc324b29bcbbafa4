"""Kernels that are learned from the image itself."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..finding import Finding
from ..fourier import Grid
from .blur import Blur, Kernel
from .parametric import Identity


class Free(Blur):
    """A kernel that is yet to be learned. Until then it stands for its `start`, or else for no blur."""

    def __init__(self, start: Blur | None = None) -> None:
        self.start, self._meanwhile = start, start or Identity()
        self.voxel_size = self._meanwhile.voxel_size

    def __repr__(self) -> str:
        return f"free({self.start!r})" if self.start else "free()"

    @property
    def ndim(self) -> int | None:
        return self._meanwhile.ndim

    def on(self, grid: Grid) -> Array:
        return self._meanwhile.on(grid)

    def kernel(self, ndim: int = 2) -> Array:
        return self._meanwhile.kernel(ndim)

    def whole(self, shape: tuple[int, ...]) -> Blur:
        return self._meanwhile.whole(shape)

    def for_data(self, shape: tuple[int, ...]) -> Blur:
        super().for_data(shape)
        return self if self.start is None or (fit := self.start.for_data(shape)) is self.start else Free(fit)


def unsure(blur: Blur, errors: Sequence[np.ndarray]) -> Blur:
    """The blur, with independent `errors` of its kernel."""
    blur = copy.copy(blur)
    blur.errors = tuple(errors)
    return blur


class Learned(Kernel):
    """A kernel that was fitted to an image. What was doubtful about its `start` still is."""

    def __init__(self, kernel: np.ndarray, start: Blur | None = None) -> None:
        name = f"mended({start!r})" if start else f"free({'x'.join(map(str, kernel.shape))})"
        super().__init__(kernel, placed=True, name=name)
        self._doubts, self.voxel_size = (start.findings(), start.voxel_size) if start else ([], None)

    def _findings(self) -> list[Finding]:
        return self._doubts


def free(start: Any = None) -> Blur:
    """A kernel that is learned from the image's own edges or points. The result has it as ``.psf``.

    Parameters
    ----------
    start
        A kernel or a blur that is nearly right. It is changed only in the ways that held-out data call for:
        in size, elongation, angle, lopsidedness and halo, or in a microscope's aperture and aberration.
        Without it, the kernel is non-negative, and may have any shape and size.
    """
    if isinstance(start, Free):
        return start
    blur = start if start is None or isinstance(start, Blur) else Kernel(start)
    if blur is not None and blur.priors:
        raise ValueError(
            f"psf.free needs a start with numbers, but {blur!r} has priors: use one or the other"
        )
    return Free(blur)
