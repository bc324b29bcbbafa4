"""A posterior as weighted points, and what a proposal distribution must offer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..likelihood.marginal import Sums


class Proposal(Protocol):
    """A distribution over points that is close to the posterior."""

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray: ...

    def log_prob(self, points: np.ndarray) -> np.ndarray: ...


def log_sum_exp(logs: np.ndarray) -> np.ndarray:
    """Along the last axis. SciPy's takes ten times as long on the short arrays met here."""
    top = np.max(logs, axis=-1, keepdims=True)
    return top[..., 0] + np.log(np.exp(logs - top).sum(axis=-1))


@dataclass(frozen=True)
class WeightedPoints:
    """Quadrature nodes or importance draws. The weights sum to the evidence."""

    points: np.ndarray
    sums: Sums
    log_weights: np.ndarray
    #: The standard error of `log_evidence`.
    error: float

    @cached_property
    def log_evidence(self) -> float:
        return float(log_sum_exp(self.log_weights))

    @cached_property
    def weights(self) -> np.ndarray:
        """The weights, scaled to sum to 1."""
        return np.exp(self.log_weights - self.log_evidence)

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(self.weights**2))

    def take(self, index: np.ndarray) -> "WeightedPoints":
        """Some of the points."""
        return WeightedPoints(self.points[index], self.sums.take(index), self.log_weights[index], self.error)

    def quantile(self, values: np.ndarray, levels: float | np.ndarray) -> np.ndarray:
        """Posterior quantiles of a quantity, from its value at each point."""
        order = np.argsort(values)
        weights = self.weights[order]
        return np.interp(levels, np.cumsum(weights) - weights / 2, values[order])

    def resample(self, size: int) -> np.ndarray:
        """Indices of `size` equally weighted points, spread evenly over the signal-to-noise ratio."""
        order = np.argsort(self.points[:, -1])
        return order[np.searchsorted(np.cumsum(self.weights[order]), (np.arange(size) + 0.5) / size)]
