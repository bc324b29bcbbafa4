"""The fit of a candidate with learned parameters."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...models import Candidate
from ...models.audit import audit
from ..likelihood.blurred_periodogram import BlurredPeriodogram, Cells
from ..likelihood.expansion import Expansion, rough_marginal
from ..likelihood.learned_marginal import LearnedMarginal
from ..likelihood.marginal import Marginal, Sums
from .census import FEWEST_CLIMBS, MOST_CLIMBS, census, hills
from .exploration import Exploration, explored, explored_cheaply
from .fit import MISMATCH_TOLERANCE, Fit, Hints
from .mixture import Mixture, Student, importance_sample
from .mode import CLIMB_TOLERANCE, SAME_MODE, climb
from .narrow import narrow_columns, scanned
from .search import Effort, climb_tolerance, distinct, search, search_depth
from .weighted_points import WeightedPoints, log_sum_exp

# With no more frequencies than this, cells would save nothing.
_FEW_FREQUENCIES = 2500
#: Steps along each half-axis of the cells: coarse for the search's many evaluations, then ever finer.
_SEARCH_RESOLUTION, _RESOLUTIONS = 10, (16, 40)
#: Each expansion is a pass over all frequencies, so a mode that keeps moving is followed only this often.
_MOST_EXPANSIONS = 4
#: A mode this many nats below the heaviest holds under a thousandth of the evidence, and is dropped.
_MODE_DEPTH = 8
#: The squared deviations, per degree of freedom, by which a settled mode may move: large data have tiny ones.
_DRIFT = 2e-5
#: Shares of a step at which the cells are checked, and the nats beyond one per coordinate that it may fall.
_SHRINKS, _PROBE_DROP = (1.0, 0.3, 0.1, 0.0), 3
#: Every frequency is used as a last resort only up to this many degrees of freedom times nats of tolerance.
_AFFORDABLE = 5e3
#: The resolutions of the stand-ins for long runs, which are used if they have this many times fewer groups.
_COARSE_RESOLUTIONS, _SAVING = (3, 5, 8, 12, 20), 2.5
#: Under this many degrees of freedom data are small, and leakage is checked at this many posterior draws.
_SMALL, _LEAKAGE_DRAWS = 2000, 8
#: The gain, in nats, at which a climb on a sharpened posterior stops: it is far less once unsharpened.
_SUMMIT_TOLERANCE = 0.3


class LearnedFit(Fit):
    """A candidate with learned parameters.

    Construction finds the modes on coarse cells. `approach` and `refine` expand the likelihood there,
    and `weighted_points` explores it.

    Parameters
    ----------
    view
        The data through the blur; for a learned blur, through the one at ``hints``.
    hints
        A start for the search.
    """

    provisional = sampled = True

    def __init__(
        self,
        candidate: Candidate,
        view: BlurredPeriodogram,
        hints: Hints,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self.candidate, self._blurred, self._effort, self._rng = candidate, view, effort, rng
        self._settled, self._refined, self.mismatch = False, False, math.nan
        self._expansion: Expansion | None = None
        narrow = (
            narrow_columns(candidate, view.cells(_SEARCH_RESOLUTION), view.data.count)
            if candidate.from_user
            else []
        )
        self._celled = not narrow and candidate.pointwise
        self._marginal = rough_marginal(candidate, view, self._cells(_SEARCH_RESOLUTION))
        hinted, noise = np.zeros(candidate.parameters.size), np.zeros(candidate.parameters.size, bool)
        for name, where in candidate.parameters.columns.items():
            noise[where] = name.startswith("noise_")
            if len(hints.get(name, ())) == len(hinted[where]):
                hinted[where] = hints[name]
        rough, of_blur, self._resolved = self._marginal, candidate.blur_columns, True
        modes = search(rough, hinted, of_blur, noise, effort)
        if effort.census:
            # Chance hardly ever starts a climb on a narrow feature, so the scans count those modes.
            most = FEWEST_CLIMBS if narrow else MOST_CLIMBS
            modes, self.complete = census(rough, modes, of_blur, climb_tolerance(rough), most, *rng.spawn(1))
        if narrow:
            modes, self._resolved, self.complete = scanned(rough, candidate, modes, narrow, CLIMB_TOLERANCE)
        self.modes = distinct(modes, search_depth(rough))
        for mode in self.modes:
            mode.point[of_blur] = hinted[of_blur]

    def _cells(self, resolution: int) -> Cells | None:
        few = np.count_nonzero(self._blurred.data.count) <= _FEW_FREQUENCIES
        return None if few or not self._celled else self._blurred.cells(resolution)

    @property
    def converged(self) -> bool:
        return self._resolved and self.modes[0].converged

    @property
    def current_best(self) -> tuple[LearnedMarginal, np.ndarray]:
        return self._marginal, self.modes[0].point

    @property
    def score(self) -> float:
        return float(log_sum_exp(np.array([mode.log_mass for mode in self.modes])))

    def _expand_at(self, point: np.ndarray, ratio: float) -> Expansion:
        blurred = self._blurred
        if self.candidate.blur.priors:
            blurred = BlurredPeriodogram(
                blurred.data, self.candidate.transfer(self.candidate.parameters.at(point))
            )
        return Expansion(self.candidate, blurred, point[:-1], ratio)

    def _expand(self) -> Expansion:
        point = self.modes[0].point
        return self._expand_at(point, self._marginal.sums(point[None]).ratio[0])

    def exact_height(self) -> float:
        """The exact log density at the best point so far."""
        marginal, point = self._expand().marginal(None)
        return float(marginal(point[None])[0])

    def _leakage_error(self, posterior: WeightedPoints) -> float:
        """The error that comes from holding what leaks under a taper at its value at the mode.

        It matters where spectra change much within the posterior: on small data, or under a learned blur.
        """
        data = self._blurred.data
        if data.lag_window is None or not (self.candidate.blur.priors or data.freedom < _SMALL):
            return 0.0
        index, errors = posterior.resample(_LEAKAGE_DRAWS), []
        for point, ratio in zip(
            posterior.points[index, None], posterior.sums.ratio[index, None], strict=True
        ):
            exact = self._expand_at(point[0], ratio[0]).marginal(None)[0]
            there, here = (one.log_density(one.sums(point, ratio))[0] for one in (exact, self._marginal))
            errors.append(there - here)
        return math.hypot(np.mean(errors), np.std(errors) / math.sqrt(len(errors)))

    def approach(self, resolution: int | None = _RESOLUTIONS[0]) -> Expansion:
        """Expand the likelihood around the best mode, on cells or with None on every frequency, and climb."""
        cells = None if resolution is None else self._cells(resolution)
        expansion, before = self._expand(), self._marginal
        self._marginal, start = expansion.marginal(cells)
        others = [
            self._marginal.point(m.point[:-1], before.sums(m.point[None]).ratio[0]) for m in self.modes[1:]
        ]
        self.modes = distinct([climb(self._marginal, point) for point in (start, *others)], _MODE_DEPTH)
        self._settled = self.modes[0].distance(start) < SAME_MODE + _DRIFT * self._marginal.freedom
        # On every frequency the expansion's centre matters only for what leaks under a taper.
        self.mismatch = 0.0 if cells is None else math.nan
        return expansion

    def _mismatch(self, expansion: Expansion) -> float:
        """The error that the cells put into the log evidence, from two opposite points around the mode."""
        mode = self.modes[0]
        step = np.linalg.solve(
            np.linalg.cholesky(mode.precision).T, self._rng.choice([-1.0, 1.0], len(mode.point))
        )
        for shrink in _SHRINKS:  # along a curved ridge, straight steps leave the posterior
            points = mode.point + shrink * np.array([step, -step])
            sums = self._marginal.sums(points)
            if self._marginal.log_density(sums).min() > mode.log_density - _PROBE_DROP - len(step):
                break
        exact = expansion.marginal(None)[0]
        errors = exact.log_density(exact.sums(points, sums.ratio)) - self._marginal.log_density(sums)
        # An error that is odd around the mode only shifts it, which changes the evidence in second order.
        return math.hypot(errors.mean(), (np.ptp(errors) / 2) ** 2 / 2)

    def _error_of_other_modes(self) -> float:
        """The error in the log evidence that comes from seeing all modes through the heaviest's expansion."""
        if not self._effort.census or len(self.modes) == 1:
            return 0.0
        masses = np.array([mode.log_mass for mode in self.modes])
        errors = np.zeros(len(masses))
        for k, mode in enumerate(self.modes[1:], 1):
            ratio = self._marginal.sums(mode.point[None]).ratio[0]
            exact, point = self._expand_at(mode.point, ratio).marginal(None)
            errors[k] = exact(point[None])[0] - mode.log_density
        return abs(float(log_sum_exp(masses + errors) - log_sum_exp(masses)))

    def refine(self, tolerance: float | None = MISMATCH_TOLERANCE) -> None:
        """Expand around the mode until it stays put, on finer cells until they err by under `tolerance` nats.

        With None the cells are not checked, and `mismatch` stays unknown. Only the first call does anything.
        """
        if self._refined:
            return
        for resolution in (*_RESOLUTIONS, None):
            expansion = None
            for _ in range(_MOST_EXPANSIONS):
                if not self._settled:
                    expansion = self.approach(resolution)
            if tolerance is None:
                break
            if math.isnan(self.mismatch):
                self.mismatch = self._mismatch(expansion or self._expand())
            # On large data every frequency is too slow a last resort; the mismatch then goes into the error.
            too_large = resolution == _RESOLUTIONS[-1] and self._marginal.freedom * tolerance > _AFFORDABLE
            if self.mismatch < tolerance or too_large:
                break
            self._settled = False
        self._refined, self._expansion = True, expansion if self._effort.condense else None
        audit(self.candidate, self.modes[0].point)

    @property
    def marginal(self) -> LearnedMarginal:
        self.refine()
        return self._marginal

    @property
    def best(self) -> np.ndarray:
        self.refine()
        return self.modes[0].point

    def _coarse(self) -> Iterator[LearnedMarginal]:
        """Posteriors on ever more cells, while those are far fewer than the present groups."""
        expansion = None
        for resolution in _COARSE_RESOLUTIONS if self._celled and self._effort.condense else ():
            cells = self._blurred.cells(resolution)
            if len(cells.count) * _SAVING > len(self.marginal.groups.count):
                return
            expansion = expansion or self._expansion or self._expand()
            yield expansion.marginal(cells)[0]

    @cached_property
    def _explored(self) -> Exploration:
        found = explored_cheaply(self.marginal, self._coarse(), self.modes, self._effort, self._rng)
        leakage = (
            self._leakage_error(found.points) if self._effort.condense or self.candidate.from_user else 0.0
        )
        self.mismatch = math.hypot(self.mismatch, found.mismatch, leakage, self._error_of_other_modes())
        self._expansion = None
        return found

    @property
    def proposal(self) -> Mixture:
        return self._explored.proposal

    def weigh(self, points: np.ndarray) -> tuple[Sums, np.ndarray]:
        return self._explored.weigh(points, self.marginal)

    @property
    def weighted_points(self) -> WeightedPoints:
        return self._explored.points

    def explore(self, marginal: Marginal) -> WeightedPoints:
        assert isinstance(marginal, LearnedMarginal)
        modes = distinct([climb(marginal, mode.point) for mode in self.modes], _MODE_DEPTH)
        return explored(marginal, modes, self._effort, self._rng).points

    def fresh_points(self, size: int, rng: np.random.Generator) -> WeightedPoints:
        points = self.proposal.draw(size, rng)
        return importance_sample(points, *self.weigh(points))

    def hill_of(self, posterior: WeightedPoints) -> np.ndarray:
        if not self._effort.census or len(self.modes) == 1:
            return super().hill_of(posterior)
        explored, logs = self._explored.marginal, []
        for mode in self.modes:  # the points are in the coordinates of the posterior that was explored
            centre = explored.point(mode.point[:-1], self.marginal.sums(mode.point[None]).ratio[0])
            logs.append(mode.log_mass + Student.around(centre, mode.precision).log_prob(posterior.points))
        return np.array(hills(self.marginal, self.modes))[np.argmax(logs, axis=0)]

    def deviations(self) -> np.ndarray:
        self.refine()
        return np.linalg.inv(np.linalg.cholesky(self.modes[0].precision))

    def summits(self, marginal: Marginal) -> Sums:
        assert isinstance(marginal, LearnedMarginal)
        return marginal.sums(
            np.array([climb(marginal, mode.point, _SUMMIT_TOLERANCE).point for mode in self.modes])
        )
