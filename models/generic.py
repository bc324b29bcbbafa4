"""The scene that is assumed before any model has been fitted."""

import numpy as np

from ..imaging import Grid

#: Its power falls as the frequency to the power of its number of axes plus this.
_EXCESS = 0.5


def generic_scene(grid: Grid, axes: int | None = None) -> np.ndarray:
    """A power law of arbitrary level, as of ordinary scenes with so many `axes`; by default the grid's."""
    squared = sum(nu**2 for nu in grid.nu) + max(grid.shape) ** -2.0
    return np.asarray(squared ** (-((axes or grid.ndim) + _EXCESS) / 2))
