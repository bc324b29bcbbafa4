"""One channel's result: the solutions under the chosen priors, averaged by their weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..imaging import Finding
from ..imaging.progress import Progress
from .scene import Scene
from .solution import Solution


class Member(NamedTuple):
    """A solution, with its prior's name and its weight."""

    name: str
    weight: float
    solution: Solution


class Blend:
    """A mixture of solutions, with the methods of each."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members, self.problem = list(members), members[0].solution.problem.given

    @property
    def parts(self) -> list[Member]:
        """The released name of `members`."""
        return self.members

    @property
    def findings(self) -> list[Finding]:
        return [finding for member in self.members for finding in member.solution.findings]

    @property
    def is_linear(self) -> bool:
        """Whether the result is a Wiener filter's, which keeps the flux."""
        return all(member.solution.is_filter for member in self.members)

    def _averaged(self, images: list[np.ndarray]) -> np.ndarray:
        return (
            np.tensordot([member.weight for member in self.members], images, 1)
            if len(images) > 1
            else images[0]
        )

    def mean(self) -> np.ndarray:
        return self._averaged([member.solution.mean() for member in self.members])

    def residual(self) -> np.ndarray:
        return self._averaged([member.solution.residual() for member in self.members])

    def std(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        """Each prior's own deviation, and how far the priors differ."""
        deviations = [member.solution.std(rng, progress) for member in self.members]
        if len(deviations) == 1:
            return deviations[0]
        means = [member.solution.mean() for member in self.members]
        spreads = np.hypot(deviations, means - self._averaged(means))
        return np.hypot.reduce(
            [np.sqrt(member.weight) * s for member, s in zip(self.members, spreads, strict=True)]
        )

    def scene(self) -> Scene:
        """`mean`, with the points apart. A solution that has points is the only member."""
        return self.members[0].solution.scene() if len(self.members) == 1 else Scene.of(self.mean())

    def scenes(self, size: int, rng: np.random.Generator) -> list[Scene]:
        if len(self.members) == 1:
            return self.members[0].solution.scenes(size, rng)
        counts = rng.multinomial(size, [member.weight for member in self.members])
        each = (member.solution.scenes(n, rng) for member, n in zip(self.members, counts, strict=True) if n)
        draws = [draw for some in each for draw in some]
        return [draws[k] for k in rng.permutation(size)]

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.array([scene.pixels() for scene in self.scenes(size, rng)])
