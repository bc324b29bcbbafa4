"""An exposure as a NumPyro distribution."""

from typing import Any, ClassVar

import numpyro.distributions as dist
from numpyro.distributions import constraints

from ...imaging.arrays import Array
from .gaussian import Gaussian


class Measured(dist.Distribution):
    """The data that one exposure makes of the scene `x`. The density is known up to a constant."""

    arg_constraints: ClassVar[dict[str, Any]] = {}

    def __init__(self, likelihood: Gaussian, x: Array) -> None:
        self.likelihood, self.x = likelihood, x
        super().__init__(event_shape=likelihood.grid.shape, validate_args=False)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.real, len(self.event_shape))

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        return -self.likelihood.misfit(self.likelihood.operator(self.x), value)[0]
