"""One exposure that was clipped: some of its noisy values are only known to lie beyond a bound."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...imaging.arrays import Array, namespace
from .gaussian import Gaussian


def beyond(t: Array) -> tuple[Array, Array]:
    """The log probability that a standard normal is below `t`, and its slope."""
    if (xp := namespace(t)) is np:
        return special.log_ndtr(t), np.sqrt(2 / np.pi).astype(t.dtype) / special.erfcx(-t / 2**0.5)
    from jax.scipy.special import log_ndtr

    return log_ndtr(t), xp.exp(-(t**2) / 2 - log_ndtr(t)) / (2 * np.pi) ** 0.5


def information(t: np.ndarray) -> np.ndarray:
    """What a bound tells of a mean that is `t` deviations beyond it, as a share of what a value would."""
    slope = beyond(t)[1]
    return np.clip(slope * (slope + t), 0.0, 1.0)


class Bounds(NamedTuple):
    """Where `side` is 1 a datum is at least its `level`, where it is -1 at most, and where it is 0 exact.

    `share` is the `information` of each datum.
    """

    side: np.ndarray
    level: np.ndarray
    share: np.ndarray

    def cropped(self, crop: tuple[slice, ...]) -> "Bounds":
        return Bounds(*(one[crop] for one in self))

    def in_units(self, unit: float) -> "Bounds":
        return self._replace(level=self.level / unit)

    def completed(
        self, values: np.ndarray, expected: np.ndarray, deviation: np.ndarray | float
    ) -> np.ndarray:
        """The `values`, with each clipped one at its mean, given what is `expected` and the bound."""
        at, values = (self.side != 0) & ~np.isnan(values), values.copy()
        spread = (self.side * deviation)[at]
        values[at] = expected[at] + spread * beyond((expected - self.level)[at] / spread)[1]
        return values


@dataclass(frozen=True, eq=False, kw_only=True)
class Censored(Gaussian):
    """A clipped datum counts by the probability that its noise carried it beyond the bound.

    That noise is taken to be Gaussian. The other data count as in `whole`, the likelihood that has draws or
    gaps in place of the clipped ones, and whose noise must be white. The weights only give the curvature.
    """

    whole: Gaussian
    bounds: Bounds
    #: Each datum's side over the deviation of its noise.
    pulls: np.ndarray

    @staticmethod
    def of(whole: Gaussian, bounds: Bounds, pulls: np.ndarray) -> "Censored":
        weights = (whole.weights * np.sqrt(bounds.share)).astype(whole.weights.dtype)
        return Censored(
            whole.operator, whole.data, weights, whole.level, whole=whole, bounds=bounds, pulls=pulls
        )

    @cached_property
    def _exact(self) -> Gaussian:
        return replace(self.whole, weights=self.whole.weights * (self.bounds.side == 0))

    @cached_property
    def _clipped(self) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
        """Their places, their bounds, and their weights with the sign of their side."""
        at = np.nonzero(self.bounds.side)
        return at, self.bounds.level[at].astype(self.data.dtype), self.pulls[at].astype(self.data.dtype)

    def misfit(self, expected: Array, data: Array) -> tuple[Array, Array]:
        (value, gradient), (at, level, weights) = self._exact.misfit(expected, data), self._clipped
        logs, slopes = beyond(weights * (expected[at] - level))
        if namespace(gradient) is not np:
            return value - logs.sum(), gradient.at[at].set(-weights * slopes)
        gradient[at] = -weights * slopes
        return value - logs.sum(), gradient

    def split(
        self, louder: float, rng: np.random.Generator, white: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.whole.split(louder, rng, white)

    def quadratic(self) -> Gaussian:
        return self.whole.quadratic()

    def in_single_precision(self) -> "Censored":
        return self.of(self.whole.in_single_precision(), self.bounds, self.pulls)
