"""How an image becomes data, for priors that live on pixels: a blur, then noise whose level may vary."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from ..imaging import Grid
from ..imaging.arrays import Array, namespace, single


class Counting(NamedTuple):
    """Counted photons: a blurred image ``m`` has the variance ``max(intercept + gain * m, least)``.

    With a gain of 1 and no intercept this is Poisson's distribution. Read noise adds to the intercept, which
    gives the usual shifted Poisson approximation. Below `least` it goes on as a Gaussian, so that an image
    may be negative.
    """

    gain: float
    intercept: np.ndarray | float
    least: float

    def energies(self, m: Array, y: Array) -> tuple[Array, Array]:
        """``-log p(y | m)`` at each sample, up to a constant, and its derivative."""
        xp = namespace(m, y)
        free, counted = self.intercept + self.gain * m, self.intercept + self.gain * y
        variance, unit = xp.maximum(free, self.least), xp.maximum(counted, self.least)
        poisson = (variance - unit - counted * xp.log1p((variance - unit) / unit)) / self.gain**2
        short = (free - variance) / self.gain
        return poisson + short * (m - y - short / 2) / self.least, (m - y) / variance


@dataclass(frozen=True, eq=False)
class Instrument:
    """``y = Hx + e`` on a periodic grid, where ``weights * e`` is stationary with variance 1.

    Parameters
    ----------
    transfer
        ``H``, on the half-plane.
    weights
        One over the noise's standard deviation at each sample, and 0 where the sample is not observed.
    colour
        The spectrum of ``weights * e``, or None if it is white.
    hidden_noise
        ``weights * e`` where it is not observed. Coloured noise continues there; it is held at these values
        instead of being integrated out, which is an approximation next to edges and missing pixels.
    counting
        The distribution of white noise that is not Gaussian. The weights then only give the curvature.
    """

    grid: Grid
    transfer: np.ndarray
    weights: np.ndarray
    colour: np.ndarray | None = None
    hidden_noise: np.ndarray | float = 0.0
    counting: Counting | None = None

    def in_single_precision(self) -> "Instrument":
        """The same instrument, which keeps float32 images in float32."""
        counting = self.counting and Counting(*map(single, self.counting))
        arrays = {
            name: single(getattr(self, name)) for name in ("transfer", "weights", "colour", "hidden_noise")
        }
        return Instrument(self.grid, counting=counting, **arrays)

    @cached_property
    def information(self) -> np.ndarray:
        """What the data tell of the image at each frequency, where the weights are 1."""
        return np.abs(self.transfer) ** 2 / (1.0 if self.colour is None else self.colour)

    @cached_property
    def _conjugate(self) -> np.ndarray:
        return self.transfer.conj()

    def _decorrelated(self, noise: Array) -> Array:
        return noise if self.colour is None else self.grid.filter(noise, 1 / self.colour)

    def energy(self, x: Array, y: Array) -> tuple[Array, Array]:
        """``-log p(y | x)`` up to a constant, and its gradient with respect to ``x``."""
        blurred = self.grid.filter(x, self.transfer)
        if self.counting is not None:
            energies, slopes = (each * (self.weights > 0) for each in self.counting.energies(blurred, y))
            return energies.sum(), self.grid.filter(slopes, self._conjugate)
        noise = self.weights * (y - blurred) + self.hidden_noise
        pull = self._decorrelated(noise)
        return namespace(noise).vdot(noise, pull) / 2, -self.grid.filter(self.weights * pull, self._conjugate)

    def curvature(self, change: np.ndarray) -> np.ndarray:
        """The expected Hessian of `energy`, applied to a change of ``x``."""
        pull = self._decorrelated(self.weights * self.grid.filter(change, self.transfer))
        return self.grid.filter(self.weights * pull, self._conjugate)

    def perturbation(self, rng: np.random.Generator) -> np.ndarray:
        """A Gaussian draw whose covariance is that Hessian."""
        white = rng.standard_normal(self.grid.shape)
        pull = white if self.colour is None else self.grid.filter(white, self.colour**-0.5)
        return self.grid.filter(self.weights * pull, self._conjugate)


class Measured(dist.Distribution):
    """The data that an `Instrument` makes of the image `x`. The density is known up to a constant."""

    arg_constraints: ClassVar[dict[str, Any]] = {}

    def __init__(self, instrument: Instrument, x: Array) -> None:
        self.instrument, self.x = instrument, x
        super().__init__(event_shape=instrument.grid.shape, validate_args=False)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.real, len(self.event_shape))

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        return -self.instrument.energy(self.x, value)[0]
