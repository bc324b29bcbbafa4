"""Light that cannot be negative: its square root bends little, and is mostly 0."""

import numpy as np

from ...imaging import Grid
from ...imaging.arrays import Array, namespace
from .field import Field

#: The rates of the bends and of the light, and where the second is rounded. They were set on made nuclei,
#: filaments and beads under a widefield PSF, at peaks of 30 and 3000 photons.
BEND, LIGHT, ROUNDING = 0.12, 0.04, 0.3
#: A bend counts less along the optical axis, where the samples are usually further apart.
_AXIAL = 0.5


def bend(image: Array, axis: int) -> Array:
    """Second differences along one axis of a periodic image. This is its own transpose."""
    xp = namespace(image)
    return xp.roll(image, 1, axis) + xp.roll(image, -1, axis) - 2 * image


class SquareRootField(Field):
    """``x = unit z^2``, and ``-log p(z) = sum(BEND sqrt(1 + |bends of z|^2) + LIGHT |z|)``.

    Bright things may thus have sharper detail than faint ones. `axial` is the optical axis, or -1 for none.
    """

    parameters = ("unit", "axial")

    def __init__(self, grid: Grid, unit: float, axial: int) -> None:
        self.unit, self.axial = float(unit), int(axial)
        #: What the square of a bend counts along each axis.
        self.weights = [_AXIAL**2 if axis == axial else 1.0 for axis in range(grid.ndim)]
        super().__init__(grid, grid.shape)

    def bends(self, z: Array) -> tuple[list[Array], Array]:
        """Those along each axis, and the square of their length."""
        bends = [bend(z, axis) for axis in range(z.ndim)]
        return bends, sum(weight * one**2 for weight, one in zip(self.weights, bends, strict=True))

    def unbent(self, bends: list[Array], stiffness: Array) -> Array:
        """The gradient of half the squared length of the `bends`, each times its place's `stiffness`."""
        return sum(self.weights[axis] * bend(stiffness * one, axis) for axis, one in enumerate(bends))

    def energy(self, z: Array) -> tuple[Array, Array]:
        xp, (bends, squares) = namespace(z), self.bends(z)
        length, size = xp.sqrt(squares + 1), xp.sqrt(z**2 + ROUNDING**2)
        value = BEND * (length - 1).sum() + LIGHT * (size - ROUNDING).sum()
        return value, self.unbent(bends, BEND / length) + LIGHT * z / size

    def image(self, z: Array) -> Array:
        return self.unit * z**2

    def push(self, z: np.ndarray, change: np.ndarray) -> np.ndarray:
        return 2 * self.unit * z * change

    def pull(self, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self.push(z, gradient)
