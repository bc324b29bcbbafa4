"""A blur's kernel."""

from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ..imaging import Blur
from .canvas import BLUE, literal, new_figure, tidy

#: Brightness is this power of the kernel, so that faint trails and rings show.
_POWER = 0.5
#: An inset takes this share of its panel's sides.
_INSET = 0.24


def _middle(blur: Blur, ndim: int) -> np.ndarray:
    """The kernel without its empty rim."""
    kernel = np.asarray(blur.kernel(ndim))
    reaches = zip(kernel.shape, blur.extent(ndim), strict=True)
    return kernel[tuple(slice(max(n // 2 - far, 0), n // 2 + far + 1) for n, far in reaches)]


def _draw(ax: Any, plane: np.ndarray) -> Any:
    (top, left), (height, width) = -(np.array(plane.shape) // 2) - 0.5, plane.shape
    extent = left, left + width, top + height, top
    return ax.imshow(plane, cmap="magma", norm=PowerNorm(_POWER, 0, plane.max(), clip=True), extent=extent)


def inset_kernel(ax: Any, blur: Blur) -> None:
    """Show a picture's kernel in the corner of its panel."""
    inset = ax.inset_axes((1 - _INSET, 0, _INSET, _INSET), xticks=[], yticks=[], anchor="SE", label="kernel")
    _draw(inset, _middle(blur, 2))
    inset.spines[:].set_color("white")


def plot_kernel(blur: Blur, ndim: int = 2) -> Figure:
    """A kernel about its origin: as a line, a picture, or three cuts through that of a stack.

    Parameters
    ----------
    blur
        Such as a restoration's ``psf``.
    ndim
        The number of axes, for a blur that fits data with any number.
    """
    kernel = _middle(blur, blur.ndim or ndim)
    cuts = {(0, 1): kernel}
    if kernel.ndim == 3:
        sides = (1, 2), (0, 2), (0, 1)
        cuts = {pair: kernel.take(kernel.shape[axis] // 2, axis) for axis, pair in enumerate(sides)}
    figure = new_figure(1.4 + 3.2 * len(cuts), 3.6, compress=kernel.ndim > 1)
    figure.suptitle(literal(repr(blur), 40 * len(cuts)), fontsize="medium")
    axes = figure.subplots(1, len(cuts), squeeze=False)[0]
    if kernel.ndim == 1:
        axes[0].plot(np.arange(kernel.size) - kernel.size // 2, kernel, color=BLUE)
        tidy(axes[0]).set(xlabel="samples from the origin", ylabel="share of the light")
        return figure
    for ax, ((down, across), plane) in zip(axes, cuts.items(), strict=True):
        image = _draw(ax, plane)
        ax.set(xlabel=f"axis {across}, from the origin", ylabel=f"axis {down}")
        ax.locator_params(integer=True, nbins=5)
    figure.colorbar(image, ax=axes, label="share of the light")
    return figure
