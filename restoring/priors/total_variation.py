"""Restoring under total variation."""

import numpy as np

from ...imaging.progress import Progress
from ...models.fields import FieldModel, TotalVariationField
from ...models.fields.total_variation import differences, differences_transposed
from ..declared import Declared, Stiffness
from ..problem import Problem
from ..solution import ImagePrior, Solution
from ..solvers import Matrix

#: The rate times the typical gradient: a little below the best for photographs, and above that for cells.
#: The rounding over that gradient: less changes no picture, and slows the search.
_RATE, _ROUNDING = 0.6, 0.05
#: Rounds of the fixed point between the gradient's variance and the precision that follows from it.
_ROUNDS = 12
#: A kernel that tells under this share as much of the mean as it can removes it, and the mean is then held.
_NO_MEAN = 0.01


def _squared_gradient(image: np.ndarray) -> np.ndarray:
    return np.sum(np.square(differences(image)), axis=0)


class TotalVariationSolution(Declared):
    kind, field_class = "total_variation", TotalVariationField

    def _precision(self, stiffness: float) -> np.ndarray:
        """The posterior's precision by frequency, if the prior were this stiff everywhere."""
        problem = self.problem
        weight = np.mean(1 / problem.relative_noise)
        precision = weight * self.likelihood.information + stiffness * problem.grid.laplacian
        if precision.flat[0] < _NO_MEAN * (most := weight * self.likelihood.information.max()):
            precision.flat[0] = most
        return precision

    def preconditioner(self, z: np.ndarray) -> Matrix:
        stiffness = self.field.rate * np.mean((_squared_gradient(z) + self.field.rounding**2) ** -0.5)
        response = (1 / self._precision(stiffness)).astype(z.dtype, copy=False)
        return lambda gradient: self.problem.grid.filter(gradient, response)

    def stiffness(self) -> Stiffness:
        """The variational bound: ``rate`` over the root mean square gradient.

        The mode is flat where draws are not, so the curvature there would make the error bars far too narrow.
        """
        grid, rate = self.problem.grid, self.field.rate
        squares, spread = _squared_gradient(self.z) + self.field.rounding**2, rate**-2
        for _ in range(_ROUNDS):
            weights = rate / np.sqrt(squares + spread)
            response = 1 / self._precision(weights.mean())
            spread = grid.mean(grid.laplacian * response)
        # Those weights give the gradient the prior's mean length; its mean square is larger by this factor.
        weights /= 1 + 1 / self.problem.axes
        return Stiffness(
            lambda change: differences_transposed([weights * step for step in differences(change)]),
            lambda rng: differences_transposed(
                list(np.sqrt(weights) * rng.standard_normal((grid.ndim, *grid.shape)))
            ),
            lambda gradient: grid.filter(gradient, response),
        )


def _field(problem: Problem) -> TotalVariationField:
    """The prior whose scale is that of the gradients in the stationary posterior."""
    grid = problem.grid
    unseen = grid.mean(grid.laplacian * problem.uncertainty)
    typical = np.sqrt(_squared_gradient(problem.linear)[problem.frame] + unseen).mean()
    return TotalVariationField(grid, _RATE / typical, _ROUNDING * typical)


class TotalVariation(ImagePrior):
    """Without `numbers`, the field's rate and rounding are set from the data."""

    name, bears_inexact_blur = "total_variation", True

    def __init__(self, numbers: tuple[float, float] | None = None) -> None:
        self.numbers = numbers

    def signature(self) -> str:
        return " ".join([self.name, *(f"{number:.4g}" for number in self.numbers or ())])

    def settled(self, solution: Solution) -> ImagePrior:
        assert isinstance(solution, TotalVariationSolution)
        return TotalVariation((solution.field.rate, solution.field.rounding))

    def restore(self, problem: Problem, progress: Progress) -> Solution:
        field = TotalVariationField(problem.grid, *self.numbers) if self.numbers else _field(problem)
        return TotalVariationSolution(problem, FieldModel(field), problem.linear).climbed(progress)
