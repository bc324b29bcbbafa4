"""Sources at any position between pixels, on extended light."""

import numpy as np

from ...imaging import Grid
from ...imaging.arrays import Array, namespace
from ...imaging.stamps import Stamps
from .envelope import EnvelopeField
from .field import Field


class PointsField(Field):
    """``z`` holds the values of an `EnvelopeField`, and then each source's numbers as `Stamps` takes them.

    Those are independent Gaussians with these `centres` and `spreads`, which are wide but for the variance of
    a source that is held to be a point.
    """

    parameters = (*EnvelopeField.parameters, "reach", "rates", "variances", "centres", "spreads")

    def __init__(self, grid: Grid, *numbers: np.ndarray) -> None:
        for name, number in zip(self.parameters, numbers, strict=True):
            setattr(self, name, number)
        *of_light, reach, rates, variances, self.centres, self.spreads = numbers
        self.light, self.stamps = EnvelopeField(grid, *of_light), Stamps(grid, reach, rates, variances)  # type: ignore[arg-type]
        self.anchors = np.rint(self.centres[:, 1:-1]).astype(np.intp)
        self.indices = self.stamps.indices(self.anchors)
        super().__init__(grid, (grid.size + self.centres.size,))

    @classmethod
    def of(
        cls, light: EnvelopeField, stamps: Stamps, centres: np.ndarray, spreads: np.ndarray
    ) -> "PointsField":
        of_light = (getattr(light, name) for name in light.parameters)
        return cls(light.grid, *of_light, stamps.reach, stamps.rates, stamps.variances, centres, spreads)

    def split(self, z: Array) -> tuple[Array, Array]:
        """The light's values on the grid, and the sources' rows."""
        return z[: self.grid.size].reshape(self.grid.shape), z[self.grid.size :].reshape(self.centres.shape)

    @staticmethod
    def joined(light: Array, sources: Array) -> Array:
        """The inverse of `split`."""
        return namespace(light, sources).concatenate([light.ravel(), sources.ravel()])

    def slopes(self, sources: np.ndarray) -> np.ndarray:
        return self.stamps.slopes(sources, self.stamps.factors(sources, self.anchors))

    def energy(self, z: Array) -> tuple[Array, Array]:
        light, sources = self.split(z)
        (value, gradient), off = self.light.energy(light), (sources - self.centres) / self.spreads
        return value + (off**2).sum() / 2, self.joined(gradient, off / self.spreads)

    def image(self, z: Array) -> Array:
        light, sources = self.split(z)
        stamps = sources[:, :1] * self.stamps.unit(self.stamps.factors(sources, self.anchors))
        return self.light.image(light) + self.stamps.placed(stamps, self.indices)

    def push(self, z: np.ndarray, change: np.ndarray) -> np.ndarray:
        (light, sources), (of_light, of_sources) = self.split(z), self.split(change)
        stamps = np.einsum("kp,kpn->kn", of_sources, self.slopes(sources))
        return self.light.push(light, of_light) + self.stamps.placed(stamps, self.indices)

    def pull(self, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        light, sources = self.split(z)
        of_sources = np.einsum("kpn,kn->kp", self.slopes(sources), gradient.ravel()[self.indices])
        return self.joined(self.light.pull(light, gradient), of_sources)
