"""A blur on pixels that are finer than the data's, before a detector takes their mean."""

import numpy as np
from scipy import special

from ..fourier import Grid
from ..stamps import Stamps
from .blur import Blur, Kernel
from .measured import kernel as measured_kernel
from .parametric import Disk, Gaussian, Identity, Moffat, Motion, Parametric, Sinc
from .radial import Airy
from .varying import Varying

_FORMULAS = (Identity, Gaussian, Disk, Moffat, Motion, Sinc, Airy)
_NO_LENGTHS = ("angle", "beta", "obstruction")
#: An interpolated kernel reaches this many of the data's pixels further.
_TAILS = 3
#: The pixel's width is not divided out of frequencies at which it leaves under this share of the power.
_LEAST = 0.003


def _unfolded(kernels: np.ndarray, factor: int) -> np.ndarray:
    """Kernels along the first axis, interpolated as `Stamps` are, and freed of the width of their pixels."""
    grid = Grid(tuple(n + 4 * _TAILS for n in kernels.shape[1:]))
    for axis, rate in enumerate(Stamps.under(grid, grid.transfer(kernels[0])).rates, 1):
        size = kernels.shape[axis]
        reach, nu = factor * (size // 2 + _TAILS), (np.arange(8 * size + 64) + 0.5) / (8 * size + 64)
        pixel = special.diric(2 * np.pi * nu / factor, factor)
        share = special.expit(rate * (0.5 - nu)) * pixel / (pixel**2 + _LEAST)
        fine, coarse = np.arange(-reach, reach + 1) / factor, np.arange(size) - size // 2
        to, away = (np.exp(2j * np.pi * np.outer(lags, nu)) for lags in (fine, -coarse))
        matrix = (to * share @ away.T).real
        kernels = np.moveaxis(np.tensordot(matrix / matrix.sum(axis=0), kernels, (1, axis)), 0, axis)
    return kernels


def finer(blur: Blur, factor: int, ndim: int) -> Blur:
    """The `blur` on `factor` times as many pixels along each axis.

    A formula or an oversampled array describes the optics alone, and is sampled anew. Any other array is the
    image of a point in the data, so it holds the width of their pixels already.
    """
    if factor == 1:
        return blur
    if isinstance(blur, Parametric) and type(blur) in _FORMULAS:
        return type(blur)(**{k: v * (1 if k in _NO_LENGTHS else factor) for k, v in blur.parameters.items()})
    if isinstance(blur, Varying):
        nodes = [factor * (nodes + 0.5) - 0.5 for nodes in blur.nodes]
        frame = blur.frame and tuple(factor * n for n in blur.frame)
        return Varying(
            _unfolded(blur.modes, factor),
            nodes,
            blur.weights,
            frame,
            0.0,
            tuple(factor * at for at in blur.origin),
        )
    if isinstance(blur, Kernel) and blur.oversampled is not None:
        array, origin, steps = blur.oversampled
        return measured_kernel(array, origin, factor * steps)
    if (kernel := np.asarray(blur.kernel(ndim))).size == 1:
        return blur
    return Kernel(_unfolded(kernel[None], factor)[0], True, normalize=bool(np.isclose(kernel.sum(), 1)))
