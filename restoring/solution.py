"""What an image prior is, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from ..imaging import Finding
from ..imaging.progress import Progress
from .problem import Problem
from .scene import Scene

#: The truth is about one standard deviation from the stationary restoration, so this many is suspect.
_FAR_OFF = 2.5


class Solution(ABC):
    """One channel restored under one prior. Its methods give the data's frame and units."""

    #: Names the class in a saved file.
    kind: ClassVar[str]
    #: What its error bars are, if they are not the exact posterior's.
    approximation: ClassVar[str | None] = None
    #: Whether it is the stationary posterior under even noise.
    is_filter: ClassVar[bool] = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        #: What the user must know of the work done so far, such as a solve that did not converge.
        self.findings: list[Finding] = []

    @property
    @abstractmethod
    def image(self) -> np.ndarray:
        """The restored image on the whole grid, in the problem's units."""

    @property
    def drift(self) -> float:
        """The distance from the stationary restoration, in that one's standard deviations."""
        problem = self.problem
        return float(np.sqrt(np.mean((self.image - problem.linear)[problem.frame] ** 2))) / problem.error

    @property
    def far_off(self) -> bool:
        return not self.drift < _FAR_OFF

    @property
    def ran_off(self) -> bool:
        """Whether the image is known to be unusable."""
        return False

    @property
    def is_void(self) -> bool:
        """Whether it has found none of what its prior is for, so that another prior says as much."""
        return False

    @property
    def is_decisive(self) -> bool:
        """Whether what it has found accounts for so much of the data that a score cannot say more."""
        return False

    def in_units(self, field: np.ndarray) -> np.ndarray:
        """An image on the grid, cut to the data's frame and put in their units."""
        return field[self.problem.frame] * self.problem.scale

    def mean(self) -> np.ndarray:
        """The restored image."""
        return self.in_units(self.image)

    def residual(self) -> np.ndarray:
        """The data less the blurred restoration, NaN where they are missing."""
        data = self.problem.exposures[0]
        return data.residual(data.expected(self.image)) * self.problem.scale

    @abstractmethod
    def std(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        """Each pixel's standard deviation, without what points add."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, along a new first axis."""

    @property
    def points(self) -> np.ndarray | float:
        """The part of `image` that is points."""
        return 0.0

    def scene(self) -> Scene:
        """`mean`, with the points apart."""
        return Scene.of(self.mean())

    def scenes(self, size: int, rng: np.random.Generator) -> list[Scene]:
        """`sample`, with the points apart."""
        return list(map(Scene.of, self.sample(size, rng)))

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The arrays and numbers from which `from_state` rebuilds this."""

    @classmethod
    @abstractmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""


class ImagePrior(ABC):
    """An assumption about the scene, and the method that restores under it. See `deconvzoo.priors`."""

    #: Its name in the table of scores, unless it is given another.
    name: str
    #: Whether it is the stationary Gaussian prior: the one that is safe under any PSF, and cannot run off.
    is_stationary = False
    #: Whether its scenes cannot be negative.
    is_positive = False
    #: Whether it keeps out what a blur that is only nearly right leaves in the data.
    bears_inexact_blur = False
    #: Whether its result has a list of points, which an average with another result would belie.
    has_points = False
    #: Whether it may run on two threads at once.
    thread_safe = True

    def __repr__(self) -> str:
        return f"priors.{self.name}()"

    def burden(self, problem: Problem) -> float:
        """A released method that the choice no longer reads: it measures what a prior makes up."""
        return 0.0

    def objection(self, problem: Problem) -> str | None:
        """Why the data cannot come from this prior, if that is plain before any work."""
        return None

    def is_slow(self, problem: Problem) -> bool:
        """Whether it takes hundreds of steps on these data, for little in return."""
        return False

    def signature(self) -> str:
        """Text that differs between priors that restore differently."""
        return repr(self)

    def settled(self, solution: Solution) -> "ImagePrior":
        """This prior with the numbers that it fitted for `solution`, so that it treats all tiles alike."""
        return self

    def restore(self, problem: Problem, progress: Progress) -> Solution:
        """Restore one channel."""
        raise NotImplementedError(f"{type(self).__name__} must define restore or solve")

    def restore_colours(self, problems: Sequence[Problem], progress: Progress) -> list[Solution]:
        """Restore channels that show one scene, on one grid."""
        return [self.restore(problem, progress) for problem in problems]

    def solve(
        self, problems: Sequence[Problem], rough: bool = False, progress: Progress = iter
    ) -> list[Solution]:
        """The released front of `restore_colours`, whose flag asks for the accuracy of scoring."""
        if rough:
            scoring = problems[0].accuracy.for_scoring()
            problems = [p.mapped(lambda one: one.changed(lambda same: same, scoring)) for p in problems]
        return self.restore_colours(problems, progress)
