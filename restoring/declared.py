"""Restoring under a prior that is declared as a NumPyro model: its mode, and a Gaussian around it."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpyro import handlers

from ..imaging import Finding
from ..imaging.accuracy import Accuracy
from ..imaging.arrays import single
from ..imaging.progress import Progress
from ..imaging.smoothing import gaussian_filter
from ..models.fields import Field, FieldModel
from ..models.likelihoods.joint import joint
from ..models.running import HANDLER_LOCK
from .problem import Problem
from .solution import Solution
from .solvers import Matrix, conjugate_gradients, minimise

#: A draw is solved for until this share of its error is left, in at most this many steps.
_DRAW_TOLERANCE, MOST_DRAW_STEPS = 3e-3, 200
#: The draws behind the error bars span about this many samples, within these limits on their number.
_DRAW_BUDGET, _FEWEST_DRAWS, _MOST_DRAWS = 1 << 21, 16, 200


def draw_count(problem: Problem, share: float = 1.0) -> int:
    """How many draws the problem can afford, or this `share` of that."""
    affordable = _DRAW_BUDGET // (problem.grid.size * problem.accuracy.peers)
    return round(share * int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS)))


class Stiffness(NamedTuple):
    """A Gaussian that stands in for the prior near the mode."""

    #: Applies its precision matrix.
    apply: Matrix
    #: A draw with that matrix as covariance.
    perturbation: Callable[[np.random.Generator], np.ndarray]
    #: An approximate inverse of the posterior's precision matrix.
    precondition: Matrix


class Declared(Solution):
    """The latent values `z` of a `Field`. Subclasses say how to precondition, and nothing of the density."""

    approximation = "the posterior's mode, with error bars from a Gaussian around it"
    field_class: ClassVar[type[Field]]
    #: Variances are averaged over this many pixels, in deviation, where the prior makes them smooth.
    pooling: ClassVar[float] = 1.0

    def __init__(self, problem: Problem, model: FieldModel, z: np.ndarray) -> None:
        with HANDLER_LOCK:
            trace = handlers.trace(handlers.substitute(model, {"z": z})).get_trace(
                *(one.likelihood for one in problem.exposures)
            )
        self.model, self.z, self.field, self._image = model, z, trace["z"]["fn"], trace["x"]["value"]
        self.likelihood = joint(
            [
                site["fn"].likelihood
                for site in trace.values()
                if site.get("is_observed") and site["type"] == "sample"
            ]
        )
        super().__init__(problem)

    @property
    def image(self) -> np.ndarray:
        return self._image

    def energy(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the model's log density, and its gradient."""
        prior, slope = self.field.energy(z)
        misfit, pull = self.likelihood.energy(self.field.image(z))
        return prior + misfit, slope + self.field.pull(z, pull)

    @abstractmethod
    def preconditioner(self, z: np.ndarray) -> Matrix:
        """An approximate inverse of the curvature of `energy`."""

    @abstractmethod
    def stiffness(self) -> Stiffness:
        """The prior's share of the posterior's precision."""

    def _search(self, steps: Iterable[int], tolerance: float) -> tuple[np.ndarray, bool]:
        return minimise(self.energy, self.z, self.preconditioner, steps, tolerance)

    def _fits_single(self) -> bool:
        """Whether float32 may be used: its rounding is far below all that the search must tell apart."""
        return self.problem.in_single

    def _in_single_precision(self) -> Self:
        """A copy that searches twice as fast."""
        twin = copy.copy(self)
        twin.z, twin.likelihood = single(self.z), self.likelihood.in_single_precision()
        twin.field = self.field_class(
            self.problem.grid, *(single(getattr(self.field, name)) for name in self.field.parameters)
        )
        return twin

    def climbed(self, progress: Progress, share: float = 1.0, accuracy: Accuracy | None = None) -> Self:
        """The mode that is reached from here, within this `share` of the usual limit on the steps."""
        accuracy = accuracy or self.problem.accuracy
        tolerance, steps = accuracy.negligible(math.prod(self.problem.shape)), round(share * accuracy.steps)
        start = self._in_single_precision() if self._fits_single() else self
        z, converged = start._search(progress(range(steps)), tolerance)
        mode = type(self)(self.problem, self.model, z.astype(np.float64, copy=False))
        if not converged:
            words = (
                f"the search for the {self.kind} restoration did not converge in {steps} steps:"
                " bright detail may be less sharp than the data allow"
            )
            mode.findings.append(Finding("search_not_converged", words, prior=self.kind, steps=steps))
        return mode

    @property
    def cautious(self) -> Self:
        """The solution whose draws stand for this one's. It has the same image and the same findings."""
        return self

    def _changes(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Draws of ``z`` less the mode, from the Gaussian with Gauss and Newton's curvature."""
        field, z, stiffness = self.field, self.z, self.stiffness()

        def precision(change: np.ndarray) -> np.ndarray:
            return stiffness.apply(change) + field.pull(z, self.likelihood.curvature(field.push(z, change)))

        while True:
            target = stiffness.perturbation(rng) + field.pull(z, self.likelihood.perturbation(rng))
            change, converged = conjugate_gradients(
                precision, target, stiffness.precondition, MOST_DRAW_STEPS, _DRAW_TOLERANCE
            )
            words = f"the solver did not converge for the {self.kind} error bars: they may be too narrow"
            finding = Finding("error_bars_not_converged", words, prior=self.kind)
            if not converged and finding not in self.findings:
                self.findings.append(finding)
            yield change

    def _drawn(self, change: np.ndarray) -> np.ndarray:
        return self.field.image(self.z + change)

    def _unit(self) -> np.ndarray | float:
        """What the error bars are in proportion to, from one pixel to the next."""
        return 1.0

    def _off(self, change: np.ndarray) -> np.ndarray:
        """A draw less the mode, as far as `std` counts it."""
        return self._drawn(change) - self.image

    def std(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        accuracy, draws = self.problem.accuracy, draw_count(self.problem)
        draws = min(draws, accuracy.pooled_draws) if self.pooling else draws
        pooling = accuracy.pooling * self.pooling * (draws < _MOST_DRAWS)
        squares, unit = np.zeros(self.image.shape), self.cautious._unit()
        for _, change in zip(progress(range(draws)), self.cautious._changes(rng), strict=False):
            squares += (self.cautious._off(change) / unit) ** 2
        pooled = gaussian_filter(squares / draws, pooling, mode="wrap")
        return self.in_units(np.sqrt(pooled) * unit)

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        changes = self.cautious._changes(rng)
        return np.array([self.in_units(self.cautious._drawn(next(changes))) for _ in range(size)])

    def state(self) -> dict[str, Any]:
        return {"z": self.z} | {name: getattr(self.field, name) for name in self.field.parameters}

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Self:
        field = cls.field_class(problem.grid, *(state[name] for name in cls.field_class.parameters))
        return cls(problem, FieldModel(field), state["z"])
