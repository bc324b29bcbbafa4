"""Points and extended light, fitted together."""

import copy
from collections.abc import Iterable
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar, Self

import numpy as np

from ...models.fields import Field, FieldModel, PointsField
from ..declared import Declared, Stiffness
from ..priors.envelope import EnvelopeSolution
from ..problem import Problem
from ..scene import Scene
from ..solvers import Matrix, minimise
from .precision import Precision


class PointsSolution(Declared):
    kind = "points"
    field_class: ClassVar[type[Field]] = PointsField
    approximation = "the posterior mean for the points that were found, on light under an envelope"

    @property
    def sources(self) -> np.ndarray:
        return self.field.split(self.z)[1]

    @cached_property
    def light(self) -> EnvelopeSolution:
        return EnvelopeSolution(self.problem, FieldModel(self.field.light), self.field.split(self.z)[0])

    @cached_property
    def precision(self) -> Precision:
        return Precision(self.field, self.sources, self.light)

    @property
    def is_void(self) -> bool:
        return not len(self.scene().points)

    @property
    def is_decisive(self) -> bool:
        """Among bright stars, a score is ruled by the worst pixel of one of them."""
        data = self.problem.first
        rest = data.values - data.expected(self.points)
        return bool(np.nanvar(rest) < np.nanvar(data.values) / 2)

    @property
    def ran_off(self) -> bool:
        return self.light.ran_off

    @property
    def far_off(self) -> bool:
        """A Gaussian's deviation says nothing of how far from it a point may be."""
        return False

    @cached_property
    def points(self) -> np.ndarray:
        return self.image - self.light.image

    def _scene(self, z: np.ndarray, errors: np.ndarray) -> Scene:
        (light, sources), grid = self.field.split(z), np.array(self.problem.grid.shape)
        places = (sources[:, 1:-1] + (grid - self.problem.shape) / 2) % grid - (grid - self.problem.shape) / 2
        units = np.append(self.problem.scale, np.ones(len(grid)))
        points = np.column_stack([sources[:, 0].clip(0), places])
        return Scene(self.in_units(self.field.light.image(light)), units * points, units * errors)

    def scene(self) -> Scene:
        return self._scene(self.z, self._errors)

    @cached_property
    def _errors(self) -> np.ndarray:
        return self.precision.errors() * np.append(1, np.greater(self.problem.shape, 1))

    def scenes(self, size: int, rng: np.random.Generator) -> list[Scene]:
        twin = self.cautious
        return [twin._scene(twin.z + change, 0 * self._errors) for change in islice(twin._changes(rng), size)]

    @cached_property
    def cautious(self) -> Self:
        light, old = self.light.cautious, self.field
        field = PointsField.of(light.field, old.stamps, old.centres, old.spreads)
        twin = type(self)(self.problem, FieldModel(field), field.joined(light.z, self.sources))
        twin.findings, twin.light = self.findings, light
        return twin

    def mean(self) -> np.ndarray:
        return self.scene().pixels()

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.array([scene.pixels() for scene in self.scenes(size, rng)])

    def _off(self, change: np.ndarray) -> np.ndarray:
        return self.field.light.envelope * self.field.split(change)[0]

    def _unit(self) -> np.ndarray:
        return np.asarray(self.field.light.envelope)

    def state(self) -> dict[str, Any]:
        return super().state() | {"variance": self.problem.first.variance}

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Self:
        return super().from_state(problem.reweighted(state["variance"]), state)

    def _search(self, steps: Iterable[int], tolerance: float) -> tuple[np.ndarray, bool]:
        """Each of the many solves starts close to its end, which a few steps show."""
        return minimise(self.energy, self.z, self.preconditioner, steps, tolerance, patience=4)

    def _in_single_precision(self) -> Self:
        """Only the blur, since positions and fluxes need more digits."""
        twin = copy.copy(self)
        twin.likelihood = self.likelihood.in_single_precision()
        return twin

    def preconditioner(self, z: np.ndarray) -> Matrix:
        light, sources = self.field.split(z)
        of_light, slopes = self.light.preconditioner(light), self.field.split(self.energy(z)[1])[1]
        of_sources = Precision(self.field, sources, self.light).solver(slopes)

        def precondition(gradient: np.ndarray) -> np.ndarray:
            first, second = self.field.split(gradient)
            return self.field.joined(of_light(first), of_sources(second))

        return precondition

    def stiffness(self) -> Stiffness:
        field, light = self.field, self.light.stiffness()

        def apply(change: np.ndarray) -> np.ndarray:
            first, second = field.split(change)
            return field.joined(light.apply(first), second / field.spreads**2)

        return Stiffness(
            apply,
            lambda rng: field.joined(light.perturbation(rng), rng.normal(0, 1 / field.spreads)),
            self.preconditioner(self.z),
        )
