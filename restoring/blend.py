"""One channel's result: the solutions under the chosen priors, averaged by their weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..imaging import Finding
from ..imaging.progress import Progress
from .solution import Solution


class Member(NamedTuple):
    """A solution, with its prior's name and its weight."""

    name: str
    weight: float
    solution: Solution


class Blend:
    """A mixture of solutions, with the methods of each."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members, self.problem = list(members), members[0].solution.problem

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

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        if len(self.members) == 1:
            return self.members[0].solution.sample(size, rng)
        counts = rng.multinomial(size, [member.weight for member in self.members])
        draws = [member.solution.sample(n, rng) for member, n in zip(self.members, counts, strict=True) if n]
        return rng.permutation(np.concatenate(draws))
