"""Restoring reflectors or radio sources: a few spikes and bumps of both signs, under a band-pass kernel.

A linear filter cannot fill the gaps of the band, so it leaves sidelobes. A sparse scene fills them.
The noise of a radio image lies in the same band as its scene, so the stationary fit cannot tell its level:
the search takes that from what the spikes leave.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import ndimage, special

from ...imaging import Finding
from ...imaging.arrays import Array
from ...imaging.progress import Progress
from ...models.fields import FieldModel
from ...models.fields.spikes import SpikesField
from ...models.fields.splines import Splines
from ...models.likelihoods.gaussian import Gaussian
from ...models.likelihoods.joint import joint
from ...models.likelihoods.likelihood import Likelihood
from ..declared import MOST_DRAW_STEPS, Declared, Stiffness
from ..problem import Problem
from ..solution import ImagePrior, Solution
from ..solvers import Matrix, conjugate_gradients
from .positive import under_band_pass

#: A scale is used if the kernel passes its bump at least this share as well as its best frequency, in power.
_PASSED = 0.05
#: The threshold falls by this factor in each round, down to the noise. There it stays for so many rounds.
_CUT, _LAST_ROUNDS, _MOST_ROUNDS = 2.5, 6, 24
#: The steps of a round, as a share of the accuracy's.
_SHARE = 0.2
#: The level of what the spikes leave is read from this quantile of its size, which sidelobes hardly reach.
_QUIET = 0.3
#: Of what exceeds the noise that was fitted, this share counts as more noise, and all as faint scene.
_AS_NOISE = 0.25
#: The faint scene has at least this share of the noise's power, which allows for spikes that were missed.
_LEAST_FAINT = 0.05
#: The user is told if the spikes leave this many times the noise.
_MUCH_MORE = 5.0
#: A solve ends with this share of its error left. It is small, since bright spikes dwarf the rest.
_TOLERANCE = 1e-4


class _OnAnyLevel(Gaussian):
    """White noise on a level that is unknown, since a band-pass kernel cannot have put it there."""

    def _filtered(self, values: Array, response: Array) -> Array:
        return values - self.weights * (np.vdot(self.weights, values) / np.vdot(self.weights, self.weights))


def _nearby(field: SpikesField, sizes: np.ndarray) -> np.ndarray:
    """For each bump, the largest of the `sizes` among it and its neighbours."""
    return np.concatenate([ndimage.maximum_filter(one, 3, mode="wrap").ravel() for one in field.split(sizes)])


def _white(problem: Problem, louder: float) -> Likelihood:
    """The likelihood under white noise of `louder` times the variance."""
    kind = _OnAnyLevel if under_band_pass(problem.first) else Gaussian
    each = (one.likelihood for one in problem.exposures)
    return joint(
        [kind(one.operator, one.data, one.weights / louder**0.5, one.level * louder) for one in each]
    )


def _precisions(problem: Problem, information: np.ndarray) -> np.ndarray:
    """That of each bump's height if it stood alone inside the frame, for the scales that are passed."""
    grid, splines, found = problem.grid, Splines(problem.grid.shape), list[np.ndarray]()
    for k, shape in enumerate(splines.shapes):
        bump = splines.spread(k, np.eye(1, int(np.prod(shape))).reshape(shape))
        precision = np.vdot(bump, grid.filter(bump, information))
        if k and precision < _PASSED * information.max() * np.vdot(bump, bump):
            break
        found.append(precision / bump.sum() * splines.gather(k, 1 / problem.relative_noise).ravel())
    return np.concatenate(found)


class SpikesSolution(Declared):
    """The noise has `louder` times the variance that the stationary fit found."""

    kind, field_class, pooling = "spikes", SpikesField, 0.0
    approximation = "a Gaussian posterior, given which spikes there are"

    def __init__(self, problem: Problem, model: FieldModel, z: np.ndarray, louder: float = 1.0) -> None:
        super().__init__(problem, model, z)
        self.louder, self.likelihood = louder, _white(problem, louder)

    @cached_property
    def _precisions(self) -> np.ndarray:
        return _precisions(self.problem, self.likelihood.information)

    @property
    def _faint(self) -> float:
        """The variance of a pixel that has no spike."""
        return float(self.field.split(self.field.variances)[0].min())

    @property
    def is_void(self) -> bool:
        return bool(self.field.variances.max() <= self._faint)

    @property
    def is_decisive(self) -> bool:
        """Whether the spikes describe the data in fewer nats than a Gaussian scene does.

        A score cannot show that, since the gaps of the band are in neither half of the data.
        """
        problem, found = self.problem, self.field.variances > self._faint
        information = self.likelihood.information
        information = information / (1 + self._faint * information.max())
        size, count = np.count_nonzero(~problem.first.observation.missing), max(found.sum(), 1)
        gaussian = size * problem.grid.mean(np.log1p(problem.spectrum * information)) / 2
        heights = np.log1p(self.field.variances * self._precisions)[found].sum() / 2
        return bool(found.any() and heights + count * (1 + np.log(len(found) / count)) < gaussian)

    def preconditioner(self, z: np.ndarray) -> Matrix:
        factor = 1 / (1 / self.field.variances + self._precisions)
        return lambda gradient: factor * gradient

    def stiffness(self) -> Stiffness:
        """A spike may belong to its neighbours, so each is as free as it is. A bump may be spikes."""
        variances = np.maximum(
            self.field.variances, np.pad(self.image.ravel() ** 2, (0, len(self.z) - self.image.size))
        )
        weights = 1 / _nearby(self.field, variances)
        factor = 1 / (weights + self._precisions)
        return Stiffness(
            lambda change: weights * change,
            lambda rng: np.sqrt(weights) * rng.standard_normal(weights.shape),
            lambda gradient: factor * gradient,
        )

    def _solve(self, prior: Matrix, target: np.ndarray, precondition: Matrix) -> np.ndarray:
        def precision(change: np.ndarray) -> np.ndarray:
            return prior(change) + self.field.pull(
                change, self.likelihood.curvature(self.field.image(change))
            )

        return conjugate_gradients(precision, target, precondition, MOST_DRAW_STEPS, _TOLERANCE)[0]

    def _changes(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Each starts as a draw from the prior, so that an unfinished solve errs on the wide side."""
        stiffness, field = self.stiffness(), self.field
        while True:
            start = stiffness.perturbation(rng) / stiffness.apply(np.ones(len(self.z)))
            pull = self.likelihood.perturbation(rng) - self.likelihood.curvature(field.image(start))
            yield start + self._solve(stiffness.apply, field.pull(start, pull), stiffness.precondition)

    def solved(self) -> "SpikesSolution":
        """The posterior mean."""
        variances, z = self.field.variances, self.z
        change = self._solve(lambda by: by / variances, -self.energy(z)[1], self.preconditioner(z))
        return SpikesSolution(self.problem, self.model, z + change, self.louder)

    def state(self) -> dict[str, Any]:
        return super().state() | {"louder": self.louder}

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Self:
        model = FieldModel(SpikesField(problem.grid, state["variances"]))
        return cls(problem, model, state["z"], float(state["louder"]))


def _shrunk(
    gradient: Matrix, start: np.ndarray, rate: float, bars: np.ndarray, lowest: float, steps: int
) -> np.ndarray:
    """Towards the least of a quadratic plus ``sum(bars * |z|)``, by Beck and Teboulle's FISTA."""
    z = ahead = start
    for step in range(steps):
        moved = ahead - rate * gradient(ahead)
        z, last = (np.sign(moved) * (np.abs(moved) - rate * bars).clip(0)).clip(lowest), z
        ahead = z + step / (step + 3) * (z - last)
    return z


def _search(problem: Problem, progress: Progress) -> tuple[np.ndarray, float]:
    """The bumps' heights, and the deviation of what they leave, over that of the noise.

    The penalty on a height is its logarithm, which a weighted sum of sizes approaches round by round.
    """
    likelihood = _white(problem, 1.0)
    errors = _precisions(problem, likelihood.information) ** -0.5
    field, z = SpikesField(problem.grid, errors**2), np.zeros(len(errors))

    def gradient(z: np.ndarray) -> np.ndarray:
        """With heights in their standard errors."""
        return errors * field.pull(z, likelihood.energy(field.image(errors * z))[1])

    def level() -> float:
        left = np.abs(field.split(gradient(z))[0][problem.frame][~problem.first.observation.missing])
        return float(np.quantile(left, _QUIET) / special.ndtri((1 + _QUIET) / 2))

    probe = np.random.default_rng(0).standard_normal(len(z))
    for _ in range(20):  # the power method, for the largest step that is stable
        probe = errors * field.pull(
            z, likelihood.curvature(field.image(errors * probe / np.linalg.norm(probe)))
        )
    rate, steps = 0.9 / float(np.linalg.norm(probe)), round(_SHARE * problem.accuracy.steps)
    # Noise alone seldom reaches this many deviations anywhere.
    least, bar, last = np.sqrt(2 * np.log(problem.first.values.size)), np.abs(gradient(z)).max(), 0
    for _ in progress(range(_MOST_ROUNDS)):
        noise = least * level()
        last = last + 1 if noise > bar / _CUT else last
        if last > _LAST_ROUNDS and noise > 0.9 * bar:
            break
        bar = max(bar / _CUT, noise, np.finfo(float).tiny)
        # Until the last rounds, light may move between neighbours at no cost.
        bars = bar / (1 + (np.abs(z) if last > _LAST_ROUNDS / 2 else _nearby(field, np.abs(z))) / bar)
        z = _shrunk(gradient, z, rate, bars, 0.0 if problem.positive else -np.inf, steps)
    return errors * z, level()


class Spikes(ImagePrior):
    name = "spikes"

    def restore(self, problem: Problem, progress: Progress) -> Solution:
        heights, left = _search(problem, progress)
        information, mean = _white(problem, 1.0).information, problem.grid.mean
        excess = max(left**2 - 1, _LEAST_FAINT)
        faint = excess * mean(information) / mean(information**2)
        # Only single pixels hold the faint scene.
        absent = np.where(np.arange(len(heights)) < problem.grid.size, faint, 1e-6 * faint)
        model = FieldModel(SpikesField(problem.grid, heights**2 + absent))
        solution = SpikesSolution(problem, model, heights, 1 + _AS_NOISE * excess).solved()
        if left > _MUCH_MORE:
            spikes = solution.field.image(np.where(heights, solution.z, 0.0))
            rms = float(np.sqrt(np.nanmean(problem.residual(spikes) ** 2))) * problem.scale
            words = (
                f"the sources leave {rms:.3g} rms of the data, far more than the noise that was fitted:"
                " noise in the kernel's own band looks like faint scene. The error bars allow for it"
            )
            solution.findings.append(Finding("noise_in_band", words, rms=rms))
        return solution
