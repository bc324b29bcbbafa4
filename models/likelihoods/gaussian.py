"""One exposure under Gaussian noise, which may be even or mapped, and white or coloured."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...imaging import Grid
from ...imaging.arrays import Array, namespace, single
from ...imaging.operators.operator import Operator
from .likelihood import Likelihood

#: Solvers stall on a noise spectrum that falls further than this below its peak, so the density stops there.
_LEAST_COLOUR = 1e-4


def _precision(colour: np.ndarray | None) -> np.ndarray | float:
    return 1.0 if colour is None else 1 / np.maximum(colour, _LEAST_COLOUR * colour.max())


def information(operator: Operator, level: float, colour: np.ndarray | None) -> np.ndarray:
    """What data under noise of this `level` and `colour` say of each frequency of the scene."""
    return operator.information(_precision(colour) / level)


@dataclass(frozen=True, eq=False)
class Gaussian(Likelihood):
    """``y = A x + e``, where ``weights * e`` is stationary with variance 1. Arrays are on the data's grid.

    Parameters
    ----------
    data, weights
        ``y``, and one over the noise's standard deviation. Both are 0 where nothing is observed.
    level
        The noise's mean variance.
    colour
        The spectrum of ``weights * e``, or None if it is white.
    hidden_noise
        ``weights * e`` where it is not observed. Coloured noise continues there; it is held at these values
        instead of being integrated out, which is an approximation next to edges and missing pixels.
    """

    operator: Operator
    data: np.ndarray
    weights: np.ndarray
    level: float
    colour: np.ndarray | None = None
    hidden_noise: np.ndarray | float = 0.0

    @property
    def grid(self) -> Grid:
        """The data's."""
        return self.operator.data_grid

    @cached_property
    def _precision(self) -> np.ndarray | float:
        return _precision(self.colour)

    def _filtered(self, values: Array, response: Array) -> Array:
        return values if self.colour is None else self.grid.filter(values, response)

    def misfit(self, expected: Array, data: Array) -> tuple[Array, Array]:
        """``-log p(data | expected)`` up to a constant, and its gradient. This runs on JAX too."""
        noise = self.weights * (expected - data) - self.hidden_noise
        pull = self._filtered(noise, self._precision)
        return namespace(noise).vdot(noise, pull) / 2, self.weights * pull

    def energy(self, scene: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = self.misfit(self.operator(scene.astype(self.data.dtype, copy=False)), self.data)
        return value, self.operator.adjoint(slope)

    def curvature(self, change: np.ndarray) -> np.ndarray:
        return self.operator.adjoint(
            self.weights * self._filtered(self.weights * self.operator(change), self._precision)
        )

    def perturbation(self, rng: np.random.Generator) -> np.ndarray:
        return self.operator.adjoint(
            self.weights * self._filtered(rng.standard_normal(self.grid.shape), self._precision**0.5)
        )

    @cached_property
    def information(self) -> np.ndarray:
        return information(self.operator, self.level, self.colour)

    @property
    def coverage(self) -> np.ndarray:
        return self.operator.coverage(self.level * self.weights**2)

    def _fresh_noise(self, louder: float, rng: np.random.Generator, white: np.ndarray | None) -> np.ndarray:
        noise = rng.standard_normal(self.grid.shape) if white is None else white
        noise = noise if self.colour is None else self.grid.filter(noise, np.sqrt(self.colour))
        return np.divide(noise, self.weights, out=np.zeros(noise.shape), where=self.weights > 0)

    def split(
        self, louder: float, rng: np.random.Generator, white: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Two copies of the data with independent noise, the first of `louder` times their variance.

        With ``w`` a fresh draw of the noise and ``a^2 = louder - 1``, they are ``y + a w`` and ``y - w / a``.
        It is made from the standard normal field `white`, if that is given.
        """
        noise, share = self._fresh_noise(louder, rng, white), np.sqrt(louder - 1)
        return self.data + share * noise, self.data - noise / share

    def quadratic(self) -> "Gaussian":
        return Gaussian(*(getattr(self, field.name) for field in fields(Gaussian)))

    def in_single_precision(self) -> Self:
        numbers = {field.name: single(getattr(self, field.name)) for field in fields(self)}
        numbers["operator"] = self.operator.in_single_precision()
        return replace(self, **numbers)
