"""Restoring points and lines on a smooth background."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from ...imaging.progress import Progress
from ...models.fields import FieldModel, SparseField
from ...models.fields.splines import SPACINGS, Splines
from ..declared import Declared, Stiffness
from ..problem import Problem
from ..solution import Solution
from ..solvers import Matrix, minimise
from .positive import PositivePrior, is_diffuse, lifted

#: The prior's scale, in standard errors of a lone bump, and its power. The first is mild, to find sources.
#: The second is the model: a bump needs four standard errors, since at three 1 pixel in 1000 is a false star.
_STAGES = ((1.0, 3.0), (0.1, 4.0))
#: The mild search only has to settle on which pixel each source is, and gets this share of the steps.
_MILD_SHARE = 0.4
#: The widest bumps are the background, which is not sparse: their scale is this many times larger.
_BACKGROUND = 1e3
#: A bump in the padding or in a gap counts as seen with at least this share of the nearby data's weight.
_LEAST_WEIGHT = 1e-2
#: Every bump starts this many standard errors above 0, since the search cannot move one that is at 0.
_SEED = 0.01
#: Added to the curvature, in inverse standard errors, so that a lone absent bump takes no leap.
_DAMPING = 0.1
#: At the start, a scale takes the least value within this many of its spacings.
_FLOOR_REACH = 3
#: The heights, in standard errors, over which an absent bump's variance is integrated.
_HEIGHTS = np.geomspace(1e-3, 5.0, 16)


class _Sensitivity(NamedTuple):
    """How well the data see each bump."""

    #: The precision of its height if it stood alone.
    precision: np.ndarray
    #: For each scale, the box of bumps that the blur makes look alike, and their effective number.
    crowds: list[tuple[tuple[int, ...], float]]


def _sensitivity(problem: Problem, splines: Splines) -> _Sensitivity:
    grid, likelihood = problem.grid, problem.likelihood
    weights = np.maximum(likelihood.coverage, _LEAST_WEIGHT / problem.relative_noise)
    precisions, boxes = [], []
    for k, shape in enumerate(splines.shapes):
        one = np.zeros(shape)
        one.flat[0] = 1.0
        bump = splines.spread(k, one)
        overlap = splines.gather(k, grid.filter(bump, likelihood.information))
        precisions.append(overlap.flat[0] * splines.gather(k, weights).ravel() / bump.sum())
        alike = np.abs(overlap) / overlap.flat[0]
        widths = np.array(
            [np.moveaxis(alike, axis, 0).reshape(n, -1).max(1).sum() for axis, n in enumerate(shape)]
        )
        boxes.append((tuple(int(w) | 1 for w in widths), alike.sum()))
    return _Sensitivity(np.concatenate(precisions), boxes)


class SparseSolution(Declared):
    kind, field_class, pooling = "sparse", SparseField, 0.0

    @cached_property
    def _sensitivity(self) -> _Sensitivity:
        return _sensitivity(self.problem, self.field.splines)

    def _in_single_precision(self) -> Self:
        """Only the blur, since the heights span many decades."""
        twin = super()._in_single_precision()
        twin.z, twin.field = self.z, self.field
        return twin

    def preconditioner(self, z: np.ndarray) -> Matrix:
        """For the square roots of the heights: each moves with its neighbours, as in Richardson-Lucy."""
        precision, boxes = self._sensitivity
        crowd = [
            np.maximum(ndimage.uniform_filter(heights, box, mode="wrap") * count, heights).ravel()
            for heights, (box, count) in zip(self.field.splines.split(z), boxes, strict=True)
        ]
        factor = 1 / (
            4 * precision * np.concatenate(crowd)
            + 2 * self.field.energy(z)[1]
            + _DAMPING * np.sqrt(precision)
        )
        return lambda gradient: factor * gradient

    def _search(self, steps: Iterable[int], tolerance: float) -> tuple[np.ndarray, bool]:
        """Search over square roots, which keeps the heights positive and evens out decades of brightness."""

        def energy(root: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.energy(root**2)
            return value, 2 * root * gradient

        root, converged = minimise(
            energy, np.sqrt(self.z), lambda root: self.preconditioner(root**2), steps, tolerance
        )
        return root**2, converged

    def stiffness(self) -> Stiffness:
        """An absent bump gets the variance that it has alone, which allows for a faint source."""
        precision, prior_slope = self._sensitivity.precision, self.field.energy(self.z)[1]
        slope, sums = (
            np.maximum(self.energy(self.z)[1] - prior_slope, -(precision**0.5)),
            np.zeros((3, len(self.z))),
        )
        for errors in _HEIGHTS:
            height = errors / np.sqrt(precision)
            mass = errors * np.exp(-self.field.energies(height) - slope * height - errors**2 / 2)
            sums += mass * height ** np.arange(3)[:, None]
        weights = 1 / (self.z + np.sqrt(sums[2] / sums[0] - (sums[1] / sums[0]) ** 2)) ** 2
        factor = 1 / (weights + self._sensitivity.precision)
        return Stiffness(
            lambda change: weights * change,
            lambda rng: np.sqrt(weights) * rng.standard_normal(weights.shape),
            lambda gradient: factor * gradient,
        )

    def _drawn(self, change: np.ndarray) -> np.ndarray:
        return np.maximum(super()._drawn(change), 0.0)


def _start(problem: Problem, splines: Splines, errors: np.ndarray) -> np.ndarray:
    """Share the data among the scales, widest first: each takes the local minimum of what is left."""
    left, heights = problem.grid.extended(lifted(problem.first)), []
    for k in reversed(range(len(SPACINGS))):
        floor = ndimage.minimum_filter(left, _FLOOR_REACH * SPACINGS[k], mode="wrap") if k else left
        share = splines.gather(k, floor) / splines.gather(k, np.ones(left.shape))
        left = np.maximum(left - splines.spread(k, share), 0.0)
        heights.append(share.ravel())
    return np.concatenate(heights[::-1]) + _SEED * errors


class Sparse(PositivePrior):
    name = "sparse"

    def is_slow(self, problem: Problem) -> bool:
        return is_diffuse(problem.first)

    def restore(self, problem: Problem, progress: Progress) -> Solution:
        splines = Splines(problem.grid.shape)
        errors = _sensitivity(problem, splines).precision ** -0.5
        z, widths = _start(problem, splines, errors), errors.copy()
        splines.split(widths)[-1] *= _BACKGROUND
        *before, last = (
            FieldModel(SparseField(problem.grid, scale * widths, power))
            for scale, power in _STAGES[: problem.accuracy.stages]
        )
        for mild in before:
            z = SparseSolution(problem, mild, z).climbed(progress, _MILD_SHARE).z
        return SparseSolution(problem, last, z).climbed(progress)
