"""One candidate fitted to the data, in stages of growing cost that run when first needed."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..models import Candidate
from .anchor import Anchor, rough_marginal
from .cloud import Cloud, Proposal, log_sum_exp
from .lattice import LatticeMarginal
from .marginal import Marginal
from .mixture import Mixture, grow
from .mode import Mode, climb
from .ratio import RatioProposal, integrate
from .shaped import ShapedMarginal
from .view import Cells, View

#: Coordinates of learned parameters by name, from a similar fit.
Hints = Mapping[str, np.ndarray]

# With no more frequencies than this, cells would save nothing.
_FEW_FREQUENCIES = 2500
_SEARCH_RESOLUTION, _RESOLUTIONS = 10, (16, 40)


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


def spread_starts(count: int, size: int) -> np.ndarray:
    """The prior's centre, then a low-discrepancy sequence over the prior."""
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (size + 1))
    uniform = (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, size + 1))) % 1
    return special.ndtri(0.005 + 0.99 * uniform)


def _distinct(modes: list[Mode], depth: float) -> list[Mode]:
    """The modes within `depth` nats of the heaviest, heaviest first and without repeats."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_mass):
        if not kept or (
            mode.log_mass > kept[0].log_mass - depth
            and all(max(other.distance(mode.point), mode.distance(other.point)) > 4 for other in kept)
        ):
            kept.append(mode)
    return kept


class Effort(NamedTuple):
    """How hard to work on a fit."""

    #: How many of the best starts to climb from; 0 takes the hinted one alone.
    starts: int
    #: The effective sample size to aim for.
    draws: int
    #: A log evidence already reached, far below which the search may be rough.
    rival: float = -np.inf


class ShapedFit(Fit):
    """A candidate with learned parameters.

    Construction finds the modes on coarse cells. `refine` anchors the likelihood, and `cloud` explores it.

    Parameters
    ----------
    view
        The data through the blur; for a learned blur, through the one at ``hints``.
    hints
        A start for the search.
    """

    def __init__(self, candidate: Candidate, view: View, hints: Hints, effort: Effort, rng: np.random.Generator) -> None:
        self.candidate, self._view, self._effort, self._rng = candidate, view, effort, rng
        self._anchored_once = False
        self._anchor: Anchor | None = None
        self._marginal = rough_marginal(candidate, view, self._cells(_SEARCH_RESOLUTION))
        self._tolerance = 0.02 + 1e-6 * view.data.freedom
        # By about this many nats, coarse cells may misjudge one mode against another.
        self._slack = 10 + 0.001 * view.data.freedom
        self.modes = self._search(hints)

    def _cells(self, resolution: int) -> Cells | None:
        few = np.count_nonzero(self._view.data.count) <= _FEW_FREQUENCIES
        return None if few or not self.candidate.pointwise else self._view.cells(resolution)

    def _search(self, hints: Hints) -> list[Mode]:
        starts, _, rival = self._effort
        parameters, blur = self.candidate.parameters, self.candidate.blur_columns
        hinted = np.zeros(parameters.size)
        for name in hints.keys() & parameters.columns.keys():
            if len(hints[name]) == len(hinted[parameters.columns[name]]):
                hinted[parameters.columns[name]] = hints[name]
        shapes = np.vstack([hinted, spread_starts(2 * starts**3, parameters.size)])
        shapes[:, blur] = 0.0  # the rough posterior does not depend on them
        points, densities = self._marginal.balanced(shapes)
        modes = []
        for start in points[np.argsort(-densities)[: max(starts, 1)]]:
            modes.append(climb(self._marginal, start, self._tolerance, rival))
            if modes[0].log_mass < rival - 2 * self._slack:
                break
        if starts > 2:  # where one term explains all, there may be a plateau that no climb reaches
            top = max(modes, key=lambda mode: mode.log_mass).point
            modes += [climb(self._marginal, np.append(top[:-1], snr), self._tolerance) for snr in (-18, 18)]
        modes = _distinct(modes, self._slack)
        for mode in modes:
            mode.point[blur] = hinted[blur]
        return modes

    @property
    def converged(self) -> bool:
        return self.modes[0].converged

    @property
    def so_far(self) -> tuple[ShapedMarginal, np.ndarray]:
        return self._marginal, self.modes[0].point

    @property
    def score(self) -> float:
        return float(log_sum_exp(np.array([mode.log_mass for mode in self.modes])))

    def _anchored(self, marginal: ShapedMarginal, point: np.ndarray) -> Anchor:
        view = self._view
        if self.candidate.blur.priors:
            view = View(view.data, self.candidate.transfer(self.candidate.parameters.at(point)))
        return Anchor(self.candidate, view, point[:-1], marginal.sums(point[None]).ratio[0])

    def exact_height(self) -> float:
        """The exact log density at the best point so far."""
        marginal, point = self._anchored(*self.so_far).marginal(self._cells(_SEARCH_RESOLUTION))
        return float(marginal(point[None])[0])

    def _settle(
        self, marginal: ShapedMarginal, mode: Mode, cells: Cells | None
    ) -> tuple[Anchor, ShapedMarginal, Mode]:
        """Move the anchor to the mode, and the mode with it, until they agree."""
        for _ in range(5):
            anchor = self._anchored(marginal, mode.point)
            marginal, start = anchor.marginal(cells)
            mode = climb(marginal, start)
            if mode.distance(start) < 4 + 2e-5 * marginal.freedom:
                break
        return anchor, marginal, mode

    def _mismatch(self, anchor: Anchor) -> float:
        """The error that the cells put into the log evidence, from two opposite points around the mode."""
        mode = self.modes[0]
        step = np.linalg.solve(np.linalg.cholesky(mode.precision).T, self._rng.choice([-1.0, 1.0], len(mode.point)))
        for shrink in (1.0, 0.3, 0.1, 0.0):  # along a curved ridge, straight steps leave the posterior
            points = mode.point + shrink * np.array([step, -step])
            sums = self._marginal.sums(points)
            if self._marginal.log_density(sums).min() > mode.log_density - 3 - len(step):
                break
        exact = anchor.marginal(None)[0]
        errors = exact.log_density(exact.sums(points, sums.ratio)) - self._marginal.log_density(sums)
        # An error that is odd around the mode only shifts it, which changes the evidence in second order.
        return math.hypot(errors.mean(), np.ptp(errors) ** 2 / 8)

    def _anchor_on(self, resolution: int | None) -> None:
        """Anchor the likelihood at the best mode, on cells or with None on every frequency."""
        cells = None if resolution is None or self.candidate.blur.priors else self._cells(resolution)
        for _ in range(2):  # once more if another mode wins, so that the anchor ends at the best
            before = self._marginal
            self._anchor, self._marginal, mode = self._settle(before, self.modes[0], cells)
            others = [
                self._marginal.point(m.point[:-1], before.sums(m.point[None]).ratio[0])
                for m in self.modes[1:]
            ]
            self.modes = _distinct([mode, *(climb(self._marginal, point) for point in others)], 8)
            if self.modes[0] is mode:
                break
        self.mismatch = 0.0 if cells is None else math.nan

    def refine(self, tolerance: float | None = 0.1) -> None:
        """Anchor the likelihood, on finer cells until it errs by under `tolerance` nats (None: unchecked)."""
        if not self._anchored_once:
            self._anchor_on(_RESOLUTIONS[0])
            self._anchored_once = True
        if tolerance is None:
            self._anchor = None  # as large as the image, and most fits are never checked
            return
        # On large data every frequency is too slow a last resort; the mismatch then goes into the error.
        finer: list[int | None] = [*_RESOLUTIONS[1:], *([None] if self._marginal.freedom < 5e4 else [])]
        while math.isnan(self.mismatch):
            self.mismatch = self._mismatch(self._anchor or self._anchored(*self.so_far))
            if self.mismatch > tolerance and finer:
                self._anchor_on(finer.pop(0))
        self._anchor = None

    @property
    def marginal(self) -> ShapedMarginal:
        self.refine()
        return self._marginal

    @property
    def best(self) -> np.ndarray:
        self.refine()
        return self.modes[0].point

    def _grow(self, marginal: ShapedMarginal, modes: list[Mode]) -> tuple[Mixture, Cloud]:
        return grow(marginal, modes, self._rng, self._effort.draws, batch=self._effort.draws, rounds=12)

    @cached_property
    def _explored(self) -> tuple[Mixture, Cloud]:
        return self._grow(self.marginal, self.modes)

    @property
    def proposal(self) -> Mixture:
        return self._explored[0]

    @property
    def cloud(self) -> Cloud:
        return self._explored[1]

    def explore(self, marginal: Marginal) -> Cloud:
        assert isinstance(marginal, ShapedMarginal)
        return self._grow(marginal, _distinct([climb(marginal, mode.point) for mode in self.modes], 8))[1]
