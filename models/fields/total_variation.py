"""Total variation: flat regions with sharp edges."""

from ...imaging import Grid
from ...imaging.arrays import Array, namespace
from .field import Field, fixed


def differences(image: Array) -> list[Array]:
    """Forward differences along each axis of a periodic image."""
    return [namespace(image).roll(image, -1, axis) - image for axis in range(image.ndim)]


def differences_transposed(steps: list[Array]) -> Array:
    """The transpose of `differences`."""
    return sum(namespace(step).roll(step, 1, axis) - step for axis, step in enumerate(steps))


class TotalVariationField(Field):
    """``-log p(x) = rate * sum(sqrt(|grad x|^2 + rounding^2))``; `rounding` keeps it smooth where flat."""

    parameters = ("rate", "rounding")

    def __init__(self, grid: Grid, rate: float, rounding: float) -> None:
        self.rate, self.rounding = fixed(rate), fixed(rounding)
        super().__init__(grid, grid.shape)

    def energy(self, z: Array) -> tuple[Array, Array]:
        steps = differences(z)
        length = namespace(z).sqrt(sum(step**2 for step in steps) + self.rounding**2)
        pull = self.rate / length
        return self.rate * length.sum(), differences_transposed([pull * step for step in steps])
