"""One candidate fitted to the data, in stages of growing cost that run when first needed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..models import Candidate
from .cloud import Cloud, Proposal
from .lattice import LatticeMarginal
from .marginal import Marginal
from .ratio import RatioProposal, integrate
from .view import View

#: Coordinates of learned parameters by name, from a similar fit.
Hints = Mapping[str, np.ndarray]


class Fit(ABC):
    """What the estimators and the image's posterior need of a candidate."""

    candidate: Candidate
    #: By how many nats the likelihood on cells was seen to differ from the exact one.
    mismatch = 0.0

    @property
    def converged(self) -> bool:
        """Whether the search for the mode ended by itself."""
        return True

    @property
    @abstractmethod
    def marginal(self) -> Marginal:
        """The posterior, accurate wherever it has mass."""

    @property
    @abstractmethod
    def best(self) -> np.ndarray:
        """The most probable point."""

    @property
    @abstractmethod
    def proposal(self) -> Proposal:
        """A close approximation to the posterior that is easy to draw from."""

    @property
    @abstractmethod
    def cloud(self) -> Cloud:
        """The posterior as weighted points."""

    @abstractmethod
    def explore(self, marginal: Marginal) -> Cloud:
        """Weighted points for a variant of `marginal`: tempered, or with other priors."""

    @property
    @abstractmethod
    def so_far(self) -> tuple[Marginal, np.ndarray]:
        """The posterior and its best point as far as they are known, without further work."""

    @property
    def hints(self) -> dict[str, np.ndarray]:
        """The coordinates of that point, by parameter."""
        return {name: self.so_far[1][where] for name, where in self.candidate.parameters.columns.items()}

    @property
    @abstractmethod
    def score(self) -> float:
        """The log evidence as far as it is known, without further work."""


class FixedFit(Fit):
    """A candidate with nothing to learn but its gammas."""

    def __init__(self, candidate: Candidate, view: View) -> None:
        self.candidate = candidate
        self._marginal = LatticeMarginal(candidate, view)
        self._cloud = integrate(self._marginal)

    @property
    def marginal(self) -> LatticeMarginal:
        return self._marginal

    @property
    def cloud(self) -> Cloud:
        return self._cloud

    @property
    def score(self) -> float:
        return self._cloud.log_evidence

    @property
    def so_far(self) -> tuple[Marginal, np.ndarray]:
        return self._marginal, self.best

    @cached_property
    def best(self) -> np.ndarray:
        nodes = self._cloud.points
        step = np.diff(nodes[:, 0]).min()
        nearby = nodes[self._cloud.log_weights.argmax()] + step * np.linspace(-1, 1, 41)[:, None]
        return nearby[self._marginal(nearby).argmax()]

    @cached_property
    def proposal(self) -> RatioProposal:
        return RatioProposal.fitted(self._cloud)

    def explore(self, marginal: Marginal) -> Cloud:
        assert isinstance(marginal, LatticeMarginal)
        return integrate(marginal)
