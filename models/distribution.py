"""Stationary fields, Gaussian or with heavy tails, as NumPyro distributions."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from ..imaging.arrays import Array
from ..imaging.fourier import hartley
from .frame import Frame
from .psd import PsdFunction
from .student import log_student


class Stationary(dist.Distribution):
    """The real Fourier coefficients of ``loc + S^(1/2) u / sqrt(precision)``, for independent pixels ``u``.

    ``S^(1/2)`` is the zero-phase filter whose power is the PSD. Leading axes of the arguments are a batch.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields: ClassVar[tuple[str, ...]] = ("log_psd", "precision", "loc")
    #: The degrees of freedom of each pixel of ``u``.
    df: Array = math.inf

    def __init__(self, frame: Frame, psd: PsdFunction, precision: Array, loc: Array = 0.0) -> None:
        self.log_psd, self.precision, self.loc = frame.log_psd(psd), precision, loc
        of_fields = [np.shape(one)[: -len(frame.shape)] for one in (self.log_psd, loc)]
        batch = np.broadcast_shapes(np.shape(precision), np.shape(self.df), *of_fields)
        super().__init__(batch, frame.shape, validate_args=False)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.real, self.event_dim)

    def _each(self, value: Array) -> Array:
        """One number for each field of the batch, ready to meet its coefficients."""
        return jnp.expand_dims(jnp.asarray(value, float), tuple(range(-self.event_dim, 0)))

    @property
    def log_scale(self) -> Array:
        """Half the log of the PSD over the precision."""
        # Most draws from a vague Gamma prior underflow. The least positive number still gives a finite image.
        precision = self._each(self.precision)
        precision = jnp.where(precision == 0, jnp.finfo(precision.dtype).tiny, precision)
        return (self.log_psd - jnp.log(precision)) / 2

    @property
    def mean(self) -> Array:
        return jnp.broadcast_to(self.loc, self.shape())

    @property
    def variance(self) -> Array:
        return jnp.broadcast_to(jnp.exp(2 * self.log_scale), self.shape())

    def _draw(self, key: Any, shape: tuple[int, ...]) -> Array:
        """The coefficients of ``u``."""
        raise NotImplementedError

    def _log_density(self, coefficients: Array) -> Array:
        """Terms that sum to the log density of ``u``."""
        raise NotImplementedError

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.loc + jnp.exp(self.log_scale) * self._draw(key, self.shape(sample_shape))

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        terms = self._log_density((value - self.loc) * jnp.exp(-self.log_scale)) - self.log_scale
        return jnp.sum(terms, axis=tuple(range(-self.event_dim, 0)))


class StationaryGaussian(Stationary):
    """Real Fourier coefficients ``c(p) ~ Normal(loc(p), psd(nu_p) / precision)``, all independent.

    Parameters
    ----------
    frame
        The model function's first argument.
    psd
        The shape ``s`` of the spectrum, a function of ``nu``. It may call `numpyro.sample`.
    precision
        ``gamma``, the inverse of the spectrum's scale: a number, or one for each field of a batch.
    loc
        The mean: 0 for the image, and ``frame.blur(x)`` for the observation.
    """

    def _draw(self, key: Any, shape: tuple[int, ...]) -> Array:
        return jax.random.normal(key, shape)

    def _log_density(self, coefficients: Array) -> Array:
        return -0.5 * (coefficients**2 + math.log(2 * math.pi))


class StationaryStudent(Stationary):
    """The real Fourier coefficients of ``loc + S^(1/2) u / sqrt(gamma)``, where ``u`` has heavy tails.

    The pixels of ``u`` are independent standard Student variables, and ``S^(1/2)`` is the zero-phase filter
    whose power is the PSD. The variance is ``df / (df - 2)`` times that of the Gaussian field.

    Parameters
    ----------
    frame, psd, loc
        As for `StationaryGaussian`.
    gamma
        The precision: the inverse of the spectrum's scale.
    df
        The degrees of freedom: the fewer, the heavier the tails. To learn them, pass a sampled value.
    """

    pytree_data_fields = ("df",)

    def __init__(self, frame: Frame, psd: PsdFunction, gamma: Array, df: Array, loc: Array = 0.0) -> None:
        if isinstance(df, dist.Distribution):
            raise TypeError("df is a prior: pass numpyro.sample('df', prior) in its place")
        if not isinstance(df, jax.core.Tracer) and np.any(np.asarray(df) <= 0):
            raise ValueError(f"df must be positive, not {np.min(df):g}")
        self.df = df
        super().__init__(frame, psd, gamma, loc)

    @property
    def variance(self) -> Array:
        df = self._each(self.df)
        return super().variance * jnp.where(df > 2, 1 / (1 - 2 / df), jnp.inf)

    def _draw(self, key: Any, shape: tuple[int, ...]) -> Array:
        return hartley(jax.random.t(key, self._each(self.df), shape), self.event_dim)

    def _log_density(self, coefficients: Array) -> Array:
        return log_student(hartley(coefficients, self.event_dim), 1 / self._each(self.df))
