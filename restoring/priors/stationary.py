"""The stationary Gaussian prior as one candidate among the others."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ...inference.image.posterior import Progress
from ..problem import Problem
from ..solution import ImagePrior, Solution


class StationarySolution(Solution):
    """The mixture of Wiener filters that the comparison of models led to."""

    kind = "stationary"

    @property
    def image(self) -> np.ndarray:
        return self.problem.linear

    @property
    def drift(self) -> float:
        return 0.0

    def mean(self) -> np.ndarray:
        return self.problem.stationary.mean()

    def residual(self) -> np.ndarray:
        return self.problem.stationary.residual()

    def std(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        return self.problem.stationary.std(rng, progress)

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.problem.stationary.sample(size, rng)

    def state(self) -> dict[str, Any]:
        return {}

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Self:
        return cls(problem)


class Stationary(ImagePrior):
    name = "stationary"

    def solve(
        self, problems: Sequence[Problem], rough: bool = False, progress: Progress = iter
    ) -> list[Solution]:
        return [StationarySolution(problem) for problem in problems]
