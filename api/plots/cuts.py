"""A stack, shown by one plane and two sections across the planes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.markers import CARETDOWN, CARETLEFT
from scipy import ndimage

from .canvas import RED, new_figure
from .panels import Panel, draw_picture, headed, proportion

#: The axes that run down and across in the cut through each axis.
_SIDES = ((1, 2), (0, 2), (0, 1))
#: A plane is smoothed over this many pixels before its peak is found, so that noise does not choose it.
_STRUCTURE = 2.0
#: A cut's height over its width. Beyond these bounds, one that is true to scale would be too thin to read.
_TRUE_TO_SCALE = (0.05, 4.0)
#: In inches: a panel's width, and the room for its labels.
_WIDTH, _LABELS = 2.3, 0.65


class Cuts(NamedTuple):
    """Three cuts through one voxel of a stack."""

    shape: tuple[int, ...]
    through: tuple[int, ...]
    voxel_size: Sequence[float] | None = None

    @classmethod
    def through_brightest(cls, stack: Any, voxel_size: Sequence[float] | None = None) -> "Cuts":
        """Those through the brightest structure of the plane that varies most.

        Of a stack that is not in memory, only the middle plane is read.
        """
        index = stack.shape[0] // 2
        if isinstance(stack, np.ndarray):
            index = int(np.argmax([np.var(np.nan_to_num(plane)) for plane in stack]))
        plane = stack[index]
        known = np.isfinite(plane)
        filled = np.where(known, plane, plane[known].min() if known.any() else 0)
        brightest = np.unravel_index(ndimage.gaussian_filter(filled, _STRUCTURE).argmax(), plane.shape)
        return cls(stack.shape, (index, *map(int, brightest)), voxel_size)

    def of(self, stack: Any) -> list[np.ndarray]:
        """The values in each cut. No others are read."""
        return [stack[(slice(None),) * axis + (index,)] for axis, index in enumerate(self.through)]

    def _proportion(self, axis: int) -> tuple[float, bool]:
        """A cut's height over its width, and whether that is true to the voxels' size."""
        down, across = _SIDES[axis]
        if self.voxel_size is None:
            return proportion(self.shape[down], self.shape[across])[0], False
        true = self.shape[down] * self.voxel_size[down] / (self.shape[across] * self.voxel_size[across])
        ratio = float(np.clip(true, *_TRUE_TO_SCALE))
        return ratio, ratio == true

    def _draw_cut(self, ax: Any, panel: Panel, axis: int) -> Any:
        down, across = _SIDES[axis]
        image = draw_picture(ax, panel, "auto")
        ax.set_box_aspect(self._proportion(axis)[0])
        ax.locator_params(axis="y", nbins="auto", min_n_ticks=1)
        ax.set(xlabel=f"axis {across}, cut at {self.through[axis]} on axis {axis}", ylabel=f"axis {down}")
        marks = {"color": RED, "markersize": 5, "clip_on": False, "scalex": False, "scaley": False}
        ax.plot(self.through[across], 1, marker=CARETDOWN, transform=ax.get_xaxis_transform(), **marks)
        ax.plot(1, self.through[down], marker=CARETLEFT, transform=ax.get_yaxis_transform(), **marks)
        return image

    def draw(self, rows: list[list[Panel]], notes: list[str]) -> Figure:
        """Lay out a row of panels for each cut, with `notes` above them."""
        ratios, true = zip(*map(self._proportion, range(3)), strict=True)
        height = _WIDTH * sum(ratios) + 5 * _LABELS
        figure = new_figure(len(rows[0]) * (_WIDTH + _LABELS) + _LABELS, height)
        grid = figure.subplots(3, len(rows[0]), squeeze=False, height_ratios=ratios)
        for column, panels in zip(grid.T, zip(*rows, strict=True), strict=True):
            images = [self._draw_cut(column[axis], panels[axis], axis) for axis in range(3)]
            column[0].set_title(panels[0].title, pad=9)
            bar = figure.colorbar(
                images[0], ax=column, location="bottom", label="data units", pad=0.02, aspect=14
            )
            bar.ax.locator_params(nbins=4)
        if self.voxel_size is not None:
            sides = " x ".join(f"{side:.3g}" for side in self.voxel_size)
            notes = [*notes, f"voxels of {sides}, {'to scale' if all(true) else 'with thin cuts stretched'}"]
        return headed(figure, [panel for row in rows for panel in row], notes)
