"""What every such prior declares, and the NumPyro model around it."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from ...imaging import Grid
from ...imaging.arrays import Array
from ..likelihoods.distribution import Measured
from ..likelihoods.gaussian import Gaussian


def fixed(value: Array) -> float:
    """A field's parameter, which must not be one that is being learned."""
    if isinstance(value, jax.core.Tracer):
        raise TypeError(
            "this field's density lacks its normalising constant, so its parameters cannot be learned:"
            " give them numbers, or use StationaryStudent, whose constant is known"
        )
    return float(value)


class Field(dist.Distribution):
    """A density over latent values ``z``, and the image that they stand for.

    `energy` and `image` run on NumPy and on JAX, so the solvers and NumPyro evaluate the same lines.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    #: The constructor's arguments after the grid, which are kept under the same names.
    parameters: ClassVar[tuple[str, ...]]
    #: Where each latent value lies.
    each: ClassVar[Any] = constraints.real

    def __init__(self, grid: Grid, shape: tuple[int, ...]) -> None:
        self.grid = grid
        super().__init__(event_shape=shape, validate_args=False)

    @property
    def support(self) -> Any:
        return constraints.independent(self.each, len(self.event_shape))

    def energy(self, z: Array) -> tuple[Array, Array]:
        """``-log p(z)`` up to a constant, and its gradient."""
        raise NotImplementedError

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        return -self.energy(value)[0]

    def image(self, z: Array) -> Array:
        """The image on the grid."""
        return z

    def push(self, z: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The change of the image for a small `change` of ``z``."""
        return change

    def pull(self, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The transpose of `push`: a gradient with respect to ``z``, from one with respect to the image."""
        return gradient


@dataclass(frozen=True, eq=False)
class FieldModel:
    """``y = Ax + e`` with ``x`` from a `Field`, as a NumPyro model function of each exposure's likelihood."""

    field: Field

    def __call__(self, *exposures: Gaussian) -> None:
        z = numpyro.sample("z", self.field)
        x = numpyro.deterministic("x", self.field.image(z))
        for k, exposure in enumerate(exposures):
            numpyro.sample(f"y_{k}", Measured(exposure, x), obs=exposure.data)
