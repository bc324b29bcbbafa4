"""The fit of a candidate with learned parameters."""

import math
from functools import cached_property

import numpy as np

from ..models import Candidate
from .anchor import Anchor, rough_marginal
from .cloud import Cloud, log_sum_exp
from .fit import Fit, Hints
from .marginal import Marginal
from .mixture import Mixture, grow
from .mode import Mode, climb
from .search import Effort, distinct, search
from .shaped import ShapedMarginal
from .view import Cells, View

# With no more frequencies than this, cells would save nothing.
_FEW_FREQUENCIES = 2500
_SEARCH_RESOLUTION, _RESOLUTIONS = 10, (16, 40)
_MOST_ANCHORS = 4


class ShapedFit(Fit):
    """A candidate with learned parameters.

    Construction finds the modes on coarse cells. `approach` and `refine` anchor the likelihood there, and
    `cloud` explores it.

    Parameters
    ----------
    view
        The data through the blur; for a learned blur, through the one at ``hints``.
    hints
        A start for the search.
    """

    def __init__(
        self, candidate: Candidate, view: View, hints: Hints, effort: Effort, rng: np.random.Generator
    ) -> None:
        self.candidate, self._view, self._effort, self._rng = candidate, view, effort, rng
        self._settled, self._refined, self.mismatch = False, False, math.nan
        self._marginal = rough_marginal(candidate, view, self._cells(_SEARCH_RESOLUTION))
        hinted, noise = np.zeros(candidate.parameters.size), np.zeros(candidate.parameters.size, bool)
        for name, where in candidate.parameters.columns.items():
            noise[where] = name.startswith("noise_")
            if len(hints.get(name, ())) == len(hinted[where]):
                hinted[where] = hints[name]
        self.modes = search(self._marginal, hinted, candidate.blur_columns, noise, effort)

    def _cells(self, resolution: int) -> Cells | None:
        few = np.count_nonzero(self._view.data.count) <= _FEW_FREQUENCIES
        return None if few or not self.candidate.pointwise else self._view.cells(resolution)

    @property
    def converged(self) -> bool:
        return self.modes[0].converged

    @property
    def so_far(self) -> tuple[ShapedMarginal, np.ndarray]:
        return self._marginal, self.modes[0].point

    @property
    def score(self) -> float:
        return float(log_sum_exp(np.array([mode.log_mass for mode in self.modes])))

    def _anchor(self) -> Anchor:
        view, point = self._view, self.modes[0].point
        if self.candidate.blur.priors:
            view = View(view.data, self.candidate.transfer(self.candidate.parameters.at(point)))
        return Anchor(self.candidate, view, point[:-1], self._marginal.sums(point[None]).ratio[0])

    def exact_height(self) -> float:
        """The exact log density at the best point so far."""
        marginal, point = self._anchor().marginal(None)
        return float(marginal(point[None])[0])

    def approach(self, resolution: int | None = _RESOLUTIONS[0]) -> Anchor:
        """Anchor the likelihood at the best mode, on cells or with None on every frequency, and climb."""
        cells = None if resolution is None else self._cells(resolution)
        anchor, before = self._anchor(), self._marginal
        self._marginal, start = anchor.marginal(cells)
        others = [
            self._marginal.point(m.point[:-1], before.sums(m.point[None]).ratio[0]) for m in self.modes[1:]
        ]
        self.modes = distinct([climb(self._marginal, point) for point in (start, *others)], 8)
        self._settled = self.modes[0].distance(start) < 4 + 2e-5 * self._marginal.freedom
        # On every frequency the anchor matters only for what leaks under a taper.
        self.mismatch = 0.0 if cells is None else math.nan
        return anchor

    def _mismatch(self, anchor: Anchor) -> float:
        """The error that the cells put into the log evidence, from two opposite points around the mode."""
        mode = self.modes[0]
        step = np.linalg.solve(
            np.linalg.cholesky(mode.precision).T, self._rng.choice([-1.0, 1.0], len(mode.point))
        )
        for shrink in (1.0, 0.3, 0.1, 0.0):  # along a curved ridge, straight steps leave the posterior
            points = mode.point + shrink * np.array([step, -step])
            sums = self._marginal.sums(points)
            if self._marginal.log_density(sums).min() > mode.log_density - 3 - len(step):
                break
        exact = anchor.marginal(None)[0]
        errors = exact.log_density(exact.sums(points, sums.ratio)) - self._marginal.log_density(sums)
        # An error that is odd around the mode only shifts it, which changes the evidence in second order.
        return math.hypot(errors.mean(), np.ptp(errors) ** 2 / 8)

    def refine(self, tolerance: float | None = 0.1) -> None:
        """Move anchor and mode until they agree, on finer cells until those err by under `tolerance` nats.

        With None the cells are not checked, and `mismatch` stays unknown. Only the first call does anything.
        """
        if self._refined:
            return
        for resolution in (*_RESOLUTIONS, None):
            anchor = None
            for _ in range(_MOST_ANCHORS):
                if not self._settled:
                    anchor = self.approach(resolution)
            if tolerance is None:
                break
            if math.isnan(self.mismatch):
                self.mismatch = self._mismatch(anchor or self._anchor())
            # On large data every frequency is too slow a last resort; the mismatch then goes into the error.
            too_large = resolution == _RESOLUTIONS[-1] and self._marginal.freedom * tolerance > 5e3
            if self.mismatch < tolerance or too_large:
                break
            self._settled = False
        self._refined = True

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
        return self._grow(marginal, distinct([climb(marginal, mode.point) for mode in self.modes], 8))[1]
