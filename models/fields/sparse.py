"""Points and lines on a smooth background: a positive sum of bumps, nearly all of which are absent."""

import numpy as np
from numpyro.distributions import constraints

from ...imaging import Grid
from ...imaging.arrays import Array, namespace
from .field import Field
from .splines import Splines


class SparseField(Field):
    """``x = sum(z_i * bump_i)``, with ``p(z_i)`` proportional to ``(1 + z_i / scale_i)^-power``.

    This is Lomax's distribution. It holds faint bumps at zero, and its tail is so long that a bright one is
    not dimmed.
    """

    parameters = ("scale", "power")
    each = constraints.positive

    def __init__(self, grid: Grid, scale: np.ndarray, power: float) -> None:
        self.scale, self.power, self.splines = scale, float(power), Splines(grid.shape)
        super().__init__(grid, (self.splines.size,))

    def energies(self, z: Array) -> Array:
        """``-log p(z_i)`` up to a constant, for each bump."""
        return self.power * namespace(z).log1p(z / self.scale)

    def energy(self, z: Array) -> tuple[Array, Array]:
        return self.energies(z).sum(), self.power / (self.scale + z)

    def image(self, z: Array) -> Array:
        return sum(self.splines.spread(k, heights) for k, heights in enumerate(self.splines.split(z)))

    def push(self, z: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.image(change)

    def pull(self, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [self.splines.gather(k, gradient).ravel() for k in range(len(self.splines.shapes))]
        )
