"""One channel's result: the solutions under the chosen priors, averaged by their weights."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..imaging import Finding
from ..imaging.progress import Progress
from .measurement import Measurement
from .scene import Scene
from .solution import Solution

#: The true error of a blur is none of the few that stand for it, so theirs are pooled over this many samples.
_POOLED = 1.0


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

    def _transfer_errors(self, data: Measurement) -> Iterator[np.ndarray]:
        """Those of a blur that was learned. A mixture of Wiener filters holds its parameters' by itself."""
        yield from map(data.grid.transfer, data.kernel_errors)
        for weight, wiener, *_ in [] if self.is_linear else data.stationary.components:
            if np.any(error := wiener.transfer - data.fitted.transfer):
                yield np.sqrt(weight) * error

    def _from_blur(self) -> Iterator[np.ndarray]:
        """What each of those errors does to the result, to first order under the Wiener filter."""
        problem = self.problem
        for data in problem.exposures:
            for error in self._transfer_errors(data):
                image = self._averaged([member.solution.image for member in self.members])
                yield problem.grid.filter(image, problem.mistaken(data, error))[problem.frame] * problem.scale

    def std(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        """Each prior's own deviation, how far the priors differ, and what the blur's errors add."""
        std, squares = self._under_blur(rng, progress), 0.0
        for change in self._from_blur():
            squares = squares + (change / self.problem.scale) ** 2
        if not np.ndim(squares):
            return std
        return np.hypot(std, np.sqrt(ndimage.gaussian_filter(squares, _POOLED)) * self.problem.scale)

    def _under_blur(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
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
        draws = self._scenes_under_blur(size, rng)
        for change in self._from_blur():
            draws = [one._replace(extended=one.extended + rng.standard_normal() * change) for one in draws]
        return draws

    def _scenes_under_blur(self, size: int, rng: np.random.Generator) -> list[Scene]:
        if len(self.members) == 1:
            return self.members[0].solution.scenes(size, rng)
        counts = rng.multinomial(size, [member.weight for member in self.members])
        each = (member.solution.scenes(n, rng) for member, n in zip(self.members, counts, strict=True) if n)
        draws = [draw for some in each for draw in some]
        return [draws[k] for k in rng.permutation(size)]

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.array([scene.pixels() for scene in self.scenes(size, rng)])
