"""The stationary Gaussian field, as a NumPyro distribution."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import constraints

from ..imaging.arrays import Array
from .frame import Frame
from .psd import PsdFunction


class StationaryGaussian(dist.Distribution):
    """Real Fourier coefficients ``c(p) ~ Normal(loc(p), psd(nu_p) / precision)``, all independent.

    Parameters
    ----------
    frame
        The model function's first argument.
    psd
        The shape ``s`` of the spectrum, a function of ``nu``. It may call `numpyro.sample`.
    precision
        ``gamma``, the inverse of the spectrum's scale.
    loc
        The mean: 0 for the image, and ``frame.blur(x)`` for the observation.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("log_psd", "precision", "loc")

    def __init__(self, frame: Frame, psd: PsdFunction, precision: Array, loc: Array = 0.0) -> None:
        self.log_psd, self.precision, self.loc = frame.log_psd(psd), precision, loc
        super().__init__(event_shape=frame.shape, validate_args=False)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.real, len(self.event_shape))

    @property
    def mean(self) -> Array:
        return jnp.broadcast_to(self.loc, self.event_shape)

    @property
    def variance(self) -> Array:
        return jnp.exp(self.log_psd) / self.precision

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.loc + jnp.sqrt(self.variance) * jax.random.normal(key, sample_shape + self.event_shape)

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        log_variance = self.log_psd - jnp.log(self.precision)
        whitened = (value - self.loc) * jnp.exp(-0.5 * log_variance)
        terms = whitened**2 + log_variance + math.log(2 * math.pi)
        return -0.5 * jnp.sum(terms, axis=tuple(range(-len(self.event_shape), 0)))
