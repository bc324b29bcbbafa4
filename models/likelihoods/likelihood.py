"""All that a prior may know of the data."""

from abc import ABC, abstractmethod

import numpy as np


class Likelihood(ABC):
    """``p(y | x)`` for a scene ``x`` on a periodic grid, with the data ``y`` fixed."""

    @abstractmethod
    def energy(self, scene: np.ndarray) -> tuple[float, np.ndarray]:
        """``-log p(y | x)`` up to a constant, and its gradient with respect to ``x``."""

    @abstractmethod
    def curvature(self, change: np.ndarray) -> np.ndarray:
        """The expected Hessian of `energy`, applied to a change of ``x``."""

    @abstractmethod
    def perturbation(self, rng: np.random.Generator) -> np.ndarray:
        """A Gaussian draw whose covariance is that Hessian."""

    @property
    @abstractmethod
    def information(self) -> np.ndarray:
        """What the data tell of the scene at each frequency, where their noise has its mean level."""

    @property
    @abstractmethod
    def coverage(self) -> np.ndarray:
        """The factor on that information at each sample of the scene: 0 where no data see it."""

    @abstractmethod
    def quadratic(self) -> "Likelihood":
        """The Gaussian likelihood of the same data that has this curvature."""

    @abstractmethod
    def in_single_precision(self) -> "Likelihood":
        """The same likelihood, which works in float32."""
