"""Several exposures of one scene."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .likelihood import Likelihood


class Joint(Likelihood):
    """The noises of the `terms` are independent, so their energies add."""

    def __init__(self, terms: Sequence[Likelihood]) -> None:
        self.terms = list(terms)

    def energy(self, scene: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.terms[0].energy(scene)
        for more, slope in (term.energy(scene) for term in self.terms[1:]):
            value, gradient = value + more, gradient + slope
        return value, gradient

    def curvature(self, change: np.ndarray) -> np.ndarray:
        return np.asarray(sum(term.curvature(change) for term in self.terms))

    def perturbation(self, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(sum(term.perturbation(rng) for term in self.terms))

    @cached_property
    def information(self) -> np.ndarray:
        return np.asarray(sum(term.information for term in self.terms))

    @property
    def coverage(self) -> np.ndarray:
        shares = [term.information.sum() / self.information.sum() for term in self.terms]
        return np.asarray(sum(share * term.coverage for share, term in zip(shares, self.terms, strict=True)))

    def quadratic(self) -> "Joint":
        return Joint([term.quadratic() for term in self.terms])

    def in_single_precision(self) -> "Joint":
        return Joint([term.in_single_precision() for term in self.terms])


def joint(terms: Sequence[Likelihood]) -> Likelihood:
    """The likelihood of all the exposures."""
    return terms[0] if len(terms) == 1 else Joint(terms)
