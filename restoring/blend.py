"""One channel's result: the solutions under the chosen priors, averaged by their weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..inference.image.posterior import Progress
from .solution import Solution


class Part(NamedTuple):
    """A solution, with its prior's name and its weight."""

    name: str
    weight: float
    solution: Solution


class Blend:
    """A mixture of solutions, with the methods of each."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts, self.problem = list(parts), parts[0].solution.problem

    @property
    def caveats(self) -> list[str]:
        return [caveat for part in self.parts for caveat in part.solution.caveats]

    def _averaged(self, images: list[np.ndarray]) -> np.ndarray:
        return np.tensordot([part.weight for part in self.parts], images, 1) if len(images) > 1 else images[0]

    def mean(self) -> np.ndarray:
        return self._averaged([part.solution.mean() for part in self.parts])

    def residual(self) -> np.ndarray:
        return self._averaged([part.solution.residual() for part in self.parts])

    def std(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        """Each prior's own deviation, and how far the priors differ."""
        deviations = [part.solution.std(rng, progress) for part in self.parts]
        if len(deviations) == 1:
            return deviations[0]
        means = [part.solution.mean() for part in self.parts]
        spreads = np.hypot(deviations, means - self._averaged(means))
        return np.hypot.reduce(
            [np.sqrt(part.weight) * s for part, s in zip(self.parts, spreads, strict=True)]
        )

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        if len(self.parts) == 1:
            return self.parts[0].solution.sample(size, rng)
        counts = rng.multinomial(size, [part.weight for part in self.parts])
        draws = [part.solution.sample(n, rng) for part, n in zip(self.parts, counts, strict=True) if n]
        return rng.permutation(np.concatenate(draws))
