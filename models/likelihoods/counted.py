"""One exposure of counted photons."""

from dataclasses import dataclass

import numpy as np

from ...imaging.arrays import Array, namespace
from .gaussian import Gaussian


@dataclass(frozen=True, eq=False, kw_only=True)
class Counted(Gaussian):
    """An expected value ``m`` has the variance ``max(intercept + gain * m, least)``.

    With a gain of 1 and no intercept this is Poisson's distribution. Read noise adds to the intercept, which
    gives the usual shifted Poisson approximation. Below `least` it goes on as a Gaussian, so that a scene
    may be negative. The weights only give the curvature. The counts are `bare` if they have no other noise.
    """

    gain: float
    intercept: np.ndarray | float
    least: float
    bare: bool = False

    def misfit(self, expected: Array, data: Array) -> tuple[Array, Array]:
        xp, seen, off = namespace(expected, data), self.weights > 0, expected - data
        free, counted = self.intercept + self.gain * expected, self.intercept + self.gain * data
        variance, unit = xp.maximum(free, self.least), xp.maximum(counted, self.least)
        poisson = (variance - unit - counted * xp.log1p((variance - unit) / unit)) / self.gain**2
        short = (free - variance) / self.gain
        return ((poisson + short * (off - short / 2) / self.least) * seen).sum(), off / variance * seen

    def _fresh_noise(self, louder: float, rng: np.random.Generator, white: np.ndarray | None) -> np.ndarray:
        """For bare counts it is such that the two copies are the photons, shared out at random."""
        if not self.bare or white is not None:
            own = np.maximum(self.intercept + self.gain * self.data, self.least)
            return super()._fresh_noise(louder, rng, white) * self.weights * np.sqrt(own)
        photons = (self.weights > 0) * np.rint((self.data + self.intercept / self.gain) / self.gain)
        kept = rng.binomial(photons.astype(np.int64), 1 / louder)
        return (kept * louder - photons) * self.gain / np.sqrt(louder - 1)
