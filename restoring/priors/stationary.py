"""The stationary Gaussian prior as one candidate among the others."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from ...imaging.progress import Progress
from ...models.fields import FieldModel, GaussianField
from ..declared import Declared, Stiffness
from ..problem import Problem, invertible
from ..solution import ImagePrior, Solution
from ..solvers import Matrix

#: Float32 rounds at 1e-14 of a field's mean square, so its spectrum must stay above this share of that.
_LEAST_SINGLE = 1e-11


class StationarySolution(Solution):
    """The mixture of Wiener filters that the comparison of models led to."""

    kind, is_filter = "stationary", True

    @property
    def image(self) -> np.ndarray:
        return self.problem.linear

    @property
    def drift(self) -> float:
        return 0.0

    @cached_property
    def _mean(self) -> np.ndarray:
        return self.problem.first.stationary.mean()

    def mean(self) -> np.ndarray:
        return self._mean

    def residual(self) -> np.ndarray:
        return self.problem.first.stationary.residual()

    def _local(self) -> np.ndarray | float:
        """Where counts are noisier the scene varies more too, so the filter stays and its error grows."""
        problem = self.problem
        return 1.0 if problem.first.law is None else np.sqrt(problem.relative_noise[problem.frame])

    def std(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        return self.problem.first.stationary.std(rng, progress) * self._local()

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        draws = self.problem.first.stationary.sample(size, rng)
        return (
            draws if self.problem.first.law is None else draws + (self._local() - 1) * (draws - self.mean())
        )

    def state(self) -> dict[str, Any]:
        return {}

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Self:
        return cls(problem)


class WeightedSolution(Declared):
    """The same prior where no filter gives its posterior, as when each pixel has a variance of its own."""

    kind, field_class = "weighted", GaussianField

    def _fits_single(self) -> bool:
        spectrum = self.field.spectrum
        return super()._fits_single() and spectrum.min() > _LEAST_SINGLE * np.mean(self.z**2)

    @cached_property
    def _typical(self) -> float:
        return float(np.exp(-np.mean(np.log(self.problem.relative_noise))))

    def _weight(self, z: np.ndarray) -> float:
        """The typical precision of the data about ``z``, in units of the likelihood's information."""
        return self._typical

    def preconditioner(self, z: np.ndarray) -> Matrix:
        weight = self._weight(z)
        solve = self.problem.solver(1 / self.field.spectrum / weight)
        return lambda gradient: solve(gradient) / weight

    def stiffness(self) -> Stiffness:
        grid, spectrum = self.problem.grid, self.field.spectrum
        return Stiffness(
            lambda change: grid.filter(change, 1 / spectrum),
            lambda rng: grid.filter(rng.standard_normal(grid.shape), spectrum**-0.5),
            self.preconditioner(self.z),
        )


def _weighted(problem: Problem) -> WeightedSolution:
    spectrum = invertible(problem.spectrum)
    spectrum.flat[0] = spectrum.flat[1:].sum()  # the mean is as free as all else together
    field = GaussianField(problem.grid, spectrum, problem.linear.mean())
    return WeightedSolution(problem, FieldModel(field), problem.linear)


class Stationary(ImagePrior):
    name, is_stationary = "stationary", True

    def restore(self, problem: Problem, progress: Progress) -> Solution:
        return StationarySolution(problem) if problem.has_filter else _weighted(problem).climbed(progress)
