"""Restoring light that cannot be negative, under a prior on its square root."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ...imaging.progress import Progress
from ...imaging.smoothing import gaussian_filter, uniform_filter
from ...models.fields import FieldModel, SquareRootField
from ...models.fields.square_root import BEND, LIGHT, ROUNDING, bend
from ..declared import Declared, Stiffness
from ..problem import Problem
from ..solution import ImagePrior, Solution
from ..solvers import Matrix
from .envelope import in_scene_units
from .positive import PositivePrior

#: The field's unit over the error of a lone point's flux.
_UNIT = 0.012
#: Its steps are cheap, and a search that ends at a larger gain loses up to 1 dB on bright beads.
_GAIN = 5e-4
#: Draws are not 0 where the mode is: ``z`` has about this deviation there.
_SPREAD = 1.0
#: They vary the prior's strength by this much in its logarithm, over this many samples in deviation.
_STRENGTH, _NEARBY = 1.0, 10.0
#: The mode cannot tell a sharp rim from a soft one. Draws sharpen or soften it by this share of what
#: smoothing over one sample would, and over more along the optical axis. Both were set on made objects.
_SHARPNESS, _ALONG = 0.3, 2.5


def unit_for(deviation: float, power: float) -> float:
    """The field's, for noise of this mean `deviation` and a kernel whose squares sum to `power`."""
    return float(_UNIT * deviation / np.sqrt(power))


def by_brightness(field: SquareRootField, z: np.ndarray, information: float) -> Matrix:
    """The inverse of the curvature's diagonal, if the data have this `information` about each sample."""
    squares = uniform_filter(z**2, 3, mode="wrap").clip(0)
    inverse = 1 / (4 * field.unit**2 * information * squares + 6 * BEND * sum(field.weights))
    return lambda gradient: inverse * gradient


class SquareRootSolution(Declared):
    kind, field_class = "square_root", SquareRootField
    #: In a `cautious` solution, the gradient of the first one's prior.
    prior_pull: np.ndarray | float = 0.0

    def preconditioner(self, z: np.ndarray) -> Matrix:
        return by_brightness(self.field, z, self.problem.grid.mean(self.likelihood.information))

    @cached_property
    def cautious(self) -> Self:
        """At ``z = 0`` the image does not move with ``z``, so the slope is taken where draws would be."""
        twin = type(self)(self.problem, self.model, np.hypot(self.z, _SPREAD))
        twin.findings, twin._image = self.findings, self.image
        twin.prior_pull = np.sign(self.z) * self.field.energy(self.z)[1]
        return twin

    def _varying(self, rng: np.random.Generator) -> np.ndarray:
        """A standard normal field that changes slowly."""
        grid = self.problem.grid
        smooth = np.exp(-2 * (np.pi * _NEARBY) ** 2 * grid.squared)
        return grid.filter(rng.standard_normal(grid.shape), smooth / np.sqrt(grid.mean(smooth**2)))

    def stiffness(self) -> Stiffness:
        """The prior dims faint things and rounds bright ones. Draws vary how much, from place to place."""
        field, grid = self.field, self.problem.grid
        of_bends = BEND / np.sqrt(1 + field.bends(self.z)[1])
        of_light = LIGHT / np.hypot(self.z, ROUNDING)

        def perturbation(rng: np.random.Generator) -> np.ndarray:
            light, *bends = rng.standard_normal((1 + grid.ndim, *grid.shape))
            bent = (bend(np.sqrt(field.weights[k] * of_bends) * one, k) for k, one in enumerate(bends))
            return sum(bent) + np.sqrt(of_light) * light + _STRENGTH * self.prior_pull * self._varying(rng)

        return Stiffness(
            lambda change: field.unbent(field.bends(change)[0], of_bends) + of_light * change,
            perturbation,
            self.preconditioner(self.z),
        )

    def _changes(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        widths = [_ALONG if axis == self.field.axial else 1.0 for axis in range(self.z.ndim)]
        rims = self.image - gaussian_filter(self.image, widths, mode="wrap")
        rims *= _SHARPNESS / self.field.push(self.z, np.ones(1))
        return (change + rims * self._varying(rng) for change in super()._changes(rng))

    def _drawn(self, change: np.ndarray) -> np.ndarray:
        return self.image + self.field.push(self.z, change)

    def _unit(self) -> np.ndarray:
        return self.z


class SquareRoot(PositivePrior):
    """`axial` is the optical axis of a stack. Without a `unit`, the field's is set from the data."""

    name = "square_root"

    def __init__(self, axial: int = 0, unit: float | None = None) -> None:
        self.axial, self.unit = axial, unit

    def signature(self) -> str:
        return f"{self.name} {self.axial} {self.unit or 0:.4g}"

    def settled(self, solution: Solution) -> ImagePrior:
        assert isinstance(solution, SquareRootSolution)
        return SquareRoot(solution.field.axial, solution.field.unit)

    def restore(self, problem: Problem, progress: Progress) -> Solution:
        grid, data = problem.grid, problem.first
        unit = self.unit or unit_for(
            float(np.mean(data.deviation)), grid.mean(data.operator.information(1.0))
        )
        field = SquareRootField(grid, unit, self.axial if problem.axes == 3 else -1)
        # A sample that starts at 0 would stay there.
        light = gaussian_filter(in_scene_units(problem), 1.0).clip(0) / unit
        start = np.sqrt(grid.extended(light) + ROUNDING)
        accuracy = replace(problem.accuracy, gain=min(problem.accuracy.gain, _GAIN))
        return SquareRootSolution(problem, FieldModel(field), start).climbed(progress, accuracy=accuracy)
