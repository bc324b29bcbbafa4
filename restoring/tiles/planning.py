"""Choosing each channel's model once, on parts that stand for all of its data, and laying out the tiles."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...imaging import Blur, Finding
from ...imaging.observation import padding
from ...imaging.progress import span, stage
from ...imaging.threads import ONE_BLAS_THREAD
from ...imaging.wording import either
from ...inference.seeds import generator
from ..engine import Restored, restore
from ..outcome import Outcome
from ..preparation import Facts
from ..priors.default import named_priors
from ..series import Series
from .budget import Budget
from .plan import Plan, settled
from .reach import edge_errors
from .survey import Survey
from .surveyed import Surveyed
from .tiling import Tiling

#: Seams are warned of if a cut may add more than this share of the variance.
_VISIBLE = 0.3
#: Frames are warned of if their noise seems to differ by this factor.
_UNLIKE = 2.0
#: Planning takes about as long as restoring this many parts.
_PLANNING = 4


class Planned(NamedTuple):
    """All that is known before the first tile. The lists have an entry for each group of the `series`."""

    series: Series
    tiling: Tiling
    plans: list[Plan]
    #: The restorations of the parts. Their ``colours`` count groups.
    outcomes: list[Outcome]
    saturation_given: bool
    findings: list[Finding]

    @property
    def colours(self) -> list[list[int]]:
        """The groups that are restored together."""
        return [one.colours for k, one in enumerate(self.outcomes) if k == one.colours[0]]


def _unlike_frames(outcome: Outcome, survey: Survey) -> list[Finding]:
    """A finding if noise that is taken to be even differs from frame to frame."""
    factor = survey.grain_range()
    words = (
        f"the frames share one noise level, but theirs seem to differ {factor:.1f}-fold: restore each by"
        " itself, with " + either("channel_axis= in place of time_axis=", "--per-frame")
    )
    even = outcome.blend.problem.first.variance is None
    return [Finding("frames_unlike", words, factor=factor)] * (even and factor > _UNLIKE)


def _tiling(budget: Budget, restored: Sequence[Restored]) -> tuple[Tiling, list[Finding]]:
    rankings = [one.channel.selection.ranking for one in restored]
    task, blurs = budget.task, [ranking.blur(ranking.used) for ranking in rankings]
    extra = padding(len(budget.series.frame_shape), blurs, task.accuracy)
    rng = generator(task.settings.seed, "reach")

    def errors(axis: int) -> list[np.ndarray]:
        each = [data for one in restored for data in one.outcome.blend.problem.exposures]
        return [edge_errors(data, axis, int(extra[axis]), rng) for data in each]

    tiling, added = budget.tiling(blurs, errors, max(len(one.outcome.colours) for one in restored))
    words = "the tiles overlap too little for this blur, so their seams may show: allow more memory"
    return tiling, [Finding("seams", words, added_variance=added)] * (added > _VISIBLE)


def plan_tiles(budget: Budget, blurs: list[dict[str, Blur]], shared: Facts) -> tuple[Planned, list[Restored]]:
    """Survey the data, restore a typical part of each group, and lay out the tiles. Also gives the parts."""
    series, task = budget.series, budget.task
    effort = _PLANNING * len(blurs) * math.prod(budget.part_sides())
    with span(effort / (effort + math.prod(series.shape))), ONE_BLAS_THREAD:
        source = Surveyed(budget, blurs, shared)
        settings = replace(task.settings, boundary="open") if source.is_cut else task.settings
        with span(0.9):
            restored = restore(source, replace(task, settings=settings))
        stage("laying out the tiles", 1.0)
        tiling, findings = _tiling(budget, restored)
    plans, priors = [], {**named_priors(), **task.priors}
    for (channel, outcome, found), number, survey in zip(
        restored, series.channels, source.surveys, strict=True
    ):
        plans.append(
            settled(
                outcome,
                [(one.screened.blur, one.facts) for one in (channel.prepared, *channel.prepared.others)],
                priors,
            )
        )
        findings += [one.of_channel(number) for one in _unlike_frames(outcome, survey)] + found
    outcomes = [one.outcome for one in restored]
    return Planned(series, tiling, plans, outcomes, shared.saturation is not None, findings), restored
