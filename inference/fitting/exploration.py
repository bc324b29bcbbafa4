"""Exploring a posterior with learned parameters from its modes, on the fewest cells that will do."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..likelihood.condensed import Lesson, condensed
from ..likelihood.learned_marginal import LearnedMarginal
from ..likelihood.marginal import Sums
from .mixture import Mixture, Student, grow
from .mode import Mode
from .search import Effort
from .weighted_points import WeightedPoints

#: The points that teach a stand-in: so many, and so many more for each coordinate.
_LESSON, _LESSON_PER_COORDINATE = 24, 10
#: The posterior draws at which a stand-in is held against the fine posterior.
_CHECKS = 32
#: Its log density may scatter by this many nats there. Its posterior is then 0.03 nat from the true one.
_SCATTER = 0.25
#: A draw is heavy if its log weight is this much above the log of the mean.
_HEAVY = 3.0


class Exploration(NamedTuple):
    """A proposal and weighted points, in the coordinates of the `marginal` that they were fitted to."""

    marginal: LearnedMarginal
    proposal: Mixture
    points: WeightedPoints
    #: The error in the log evidence that comes from `marginal` being a stand-in.
    mismatch: float = 0.0

    def weigh(self, points: np.ndarray, fine: LearnedMarginal) -> tuple[Sums, np.ndarray]:
        """See `Fit.weigh`. A stand-in may be wrong in the tails, so `fine` decides on the heaviest draws."""
        sums, log_proposal = self.marginal.sums(points), self.proposal.log_prob(points)
        log_density = self.marginal.log_density(sums)
        heavy = np.flatnonzero(log_density - log_proposal > self.points.log_evidence + _HEAVY)
        if self.marginal is not fine and heavy.size:
            exact = fine.sums(points[heavy], sums.ratio[heavy])
            for field, values in zip(sums, exact, strict=True):
                field[heavy] = values
            log_density[heavy] = fine.log_density(exact)
        return sums, log_density - log_proposal


def explored(
    marginal: LearnedMarginal, modes: list[Mode], effort: Effort, rng: np.random.Generator
) -> Exploration:
    """Grow a mixture on `marginal` itself, until its points are worth the draws that `effort` asks for."""
    return Exploration(marginal, *grow(marginal, modes, rng, effort.draws, effort.draws, effort.rounds))


def explored_cheaply(
    fine: LearnedMarginal,
    coarse: Iterable[LearnedMarginal],
    modes: list[Mode],
    effort: Effort,
    rng: np.random.Generator,
) -> Exploration:
    """Explore on the first of the `coarse` posteriors that can stand in for `fine`, or else on that."""
    size = math.ceil((_LESSON + _LESSON_PER_COORDINATE * fine.dimension) / math.sqrt(len(modes)))
    lesson, ratios = None, fine.sums(np.array([mode.point for mode in modes])).ratio
    for cells in coarse:
        lesson = lesson or Lesson.of(
            fine, np.concatenate([Student.around(m.point, m.precision).draw(size, rng) for m in modes])
        )
        stand_in, error = condensed(cells, lesson)
        if error > _SCATTER:
            continue
        moved = [
            m._replace(point=stand_in.point(m.point[:-1], r)) for m, r in zip(modes, ratios, strict=True)
        ]
        found = explored(stand_in, moved, effort, rng)
        index = found.points.resample(_CHECKS)
        checks = Lesson.of(fine, found.points.points[index], found.points.sums.ratio[index])
        errors = checks.errors(stand_in)
        if len(errors) == _CHECKS and errors.std() < _SCATTER:
            shift = math.log(np.mean(np.exp(errors - errors.max()))) + errors.max()
            return found._replace(mismatch=math.hypot(shift, errors.std() / math.sqrt(_CHECKS)))
        index = rng.choice(len(found.points.points), size, p=found.points.weights)
        index = np.unique(index)
        lesson = lesson.join(checks).join(
            Lesson.of(fine, found.points.points[index], found.points.sums.ratio[index])
        )
    return explored(fine, modes, effort, rng)
