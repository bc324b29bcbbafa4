"""One candidate fitted to the data, in stages of growing cost that run when first needed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...models import Candidate
from ..likelihood.blurred_periodogram import BlurredPeriodogram
from ..likelihood.lattice import LatticeMarginal
from ..likelihood.marginal import Marginal, Sums
from .census import VALLEY
from .ratio import RatioProposal, integrate
from .weighted_points import Proposal, WeightedPoints

#: Coordinates of learned parameters by name, from a similar fit.
Hints = Mapping[str, np.ndarray]
#: An error of this many nats in a log evidence moves a probability by about a tenth of itself at most.
MISMATCH_TOLERANCE = 0.1
#: A Gaussian's quantiles at these levels are about one standard deviation apart.
_ONE_DEVIATION = np.array([0.3, 0.7])
#: Points between the neighbours of the heaviest node, which place the mode to a twentieth of a step.
_NEAR_BEST = 41
#: With this share of the posterior in one mode, medians lie within a seventh of a deviation of that mode's.
_NEARLY_ALL = 0.9


class Fit(ABC):
    """What the estimators and the image's posterior need of a candidate."""

    candidate: Candidate
    #: By how many nats the likelihood on cells was seen to differ from the exact one.
    mismatch = 0.0
    #: Whether `score` is an approximation at first, which `approach` and `refine` improve.
    provisional = False
    #: Whether `weighted_points` are random draws, and so only as good as their effective number.
    sampled = False
    #: False if there is a sign that the search has missed a mode.
    complete = True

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

    def weigh(self, points: np.ndarray) -> tuple[Sums, np.ndarray]:
        """The sums at draws from `proposal`, and the log of the posterior's density over its."""
        sums = self.marginal.sums(points)
        return sums, self.marginal.log_density(sums) - self.proposal.log_prob(points)

    @property
    @abstractmethod
    def weighted_points(self) -> WeightedPoints:
        """The posterior as weighted points."""

    @abstractmethod
    def explore(self, marginal: Marginal) -> WeightedPoints:
        """Weighted points for a variant of `marginal`: tempered, or with other priors."""

    @property
    @abstractmethod
    def current_best(self) -> tuple[Marginal, np.ndarray]:
        """The posterior and its best point as far as they are known, without further work."""

    @property
    def hints(self) -> dict[str, np.ndarray]:
        """The coordinates of that point, by parameter."""
        return {
            name: self.current_best[1][where] for name, where in self.candidate.parameters.columns.items()
        }

    @property
    @abstractmethod
    def score(self) -> float:
        """The log evidence as far as it is known, without further work."""

    @property
    def lattice(self) -> LatticeMarginal | None:
        """The posterior on a lattice, which the binned Gibbs sweep needs; None if shapes are learned."""
        return None

    def approach(self) -> object:
        """Improve a provisional `score` and `current_best`, for one pass over the data."""
        return None

    def refine(self, tolerance: float | None = MISMATCH_TOLERANCE) -> None:
        """Improve a provisional fit until its likelihood errs by under `tolerance` nats."""
        return None

    def fresh_points(self, size: int, rng: np.random.Generator) -> WeightedPoints:
        """Weighted points that the proposal was not adapted to: if they are sampled, `size` new draws."""
        return self.weighted_points

    def hill_of(self, posterior: WeightedPoints) -> np.ndarray:
        """A number for each of these points of the posterior, the same for those that no valley parts."""
        return np.zeros(len(posterior.points), int)

    def main_mode(self, posterior: WeightedPoints) -> WeightedPoints | None:
        """The points on the heaviest hill; None if that holds nearly all of the posterior."""
        hill = self.hill_of(posterior)
        shares = np.bincount(hill, posterior.weights)
        return None if shares.max() > _NEARLY_ALL else posterior.take(hill == shares.argmax())

    def deviations(self) -> np.ndarray:
        """Steps from `best`, one to a row, that span about one posterior standard deviation each."""
        posterior = self.weighted_points
        return np.diff(posterior.quantile(posterior.points[:, -1], _ONE_DEVIATION))[None]

    def summits(self, marginal: Marginal) -> Sums:
        """The sums at some points, among which is the highest of a variant of `marginal`."""
        return self.explore(marginal).sums

    @property
    def cloud(self) -> WeightedPoints:
        """The released name of `weighted_points`."""
        return self.weighted_points

    @property
    def so_far(self) -> tuple[Marginal, np.ndarray]:
        """The released name of `current_best`."""
        return self.current_best


class FixedFit(Fit):
    """A candidate with nothing to learn but its gammas."""

    def __init__(self, candidate: Candidate, view: BlurredPeriodogram) -> None:
        self.candidate = candidate
        self._marginal = LatticeMarginal(candidate, view)
        self._nodes = integrate(self._marginal)

    @property
    def marginal(self) -> LatticeMarginal:
        return self._marginal

    @property
    def lattice(self) -> LatticeMarginal:
        return self._marginal

    @property
    def weighted_points(self) -> WeightedPoints:
        return self._nodes

    @property
    def score(self) -> float:
        return self._nodes.log_evidence

    @property
    def current_best(self) -> tuple[Marginal, np.ndarray]:
        return self._marginal, self.best

    @cached_property
    def best(self) -> np.ndarray:
        nodes = self._nodes.points
        step = np.diff(nodes[:, 0]).min()
        nearby = nodes[self._nodes.log_weights.argmax()] + step * np.linspace(-1, 1, _NEAR_BEST)[:, None]
        return nearby[self._marginal(nearby).argmax()]

    @cached_property
    def proposal(self) -> RatioProposal:
        return RatioProposal.fitted(self._nodes)

    def hill_of(self, posterior: WeightedPoints) -> np.ndarray:
        height = posterior.log_weights
        banks = np.minimum(np.maximum.accumulate(height), np.maximum.accumulate(height[::-1])[::-1])
        return np.cumsum(height < banks - VALLEY)

    def explore(self, marginal: Marginal) -> WeightedPoints:
        assert isinstance(marginal, LatticeMarginal)
        return integrate(marginal)
