"""Large data as a source for the engine: a typical part of each channel, and blocks from all over it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...imaging import Blur, Finding
from ...imaging.observation import check_finite, check_pixels
from ...imaging.progress import stage
from ...imaging.psf.blur import trimmed
from ...imaging.psf.varying import blurs_within
from ...imaging.threads import threaded
from ...inference import ImagePosterior
from ...inference.image.hypothesis import Wiener
from ..blend import Blend
from ..channel import NOT_POSITIVE, Channel, Input
from ..choosing.choice import Trust
from ..colours import MOST_COLOURS, on_one_grid
from ..fitted import Fitted
from ..measurement import filled
from ..parts import representative_parts
from ..preparation import Facts, check_facts
from ..priors.positive import negative
from ..problem import Problem
from ..screening.saturation import saturation_level
from ..series import Series
from ..source import Source, labelled, widest
from .budget import Budget
from .pooling import refitted
from .solving import usable
from .survey import Block, Survey, place, rows_of_blocks

#: The survey reads this many samples at once, or fewer if each cannot have this many bytes.
_ROW, _ROW_BYTES = 1 << 23, 60
#: The image priors are scored in blocks at these quantiles of the detail, counted by its power.
_QUANTILES = (0.9, 0.5, 0.1)
#: The spectra are fitted again on blocks with about this many samples, within these limits on their number.
_POOLED_SAMPLES, _POOLED = 1 << 20, (4, 16)
#: Those have at most this share of gaps, and screening one takes this many times the bytes of reading it.
_GAPS, _SCREENING = 0.03, 4
#: So many of the scene's other spectra are tried there too.
_RIVALS = 1
#: The noise of counts falls from the part's level to that of all data by at most this factor.
_MOST_CHANGE = 4.0


def _survey(series: Series, group: int, sides: tuple[int, ...], facts: Facts, most: float) -> Survey:
    """Read all of one group, and refuse what a restoration in one piece would."""
    survey = Survey()
    rows = list(rows_of_blocks(series.frame_shape, sides, most))
    progress = stage("surveying", 0.05)
    for frame, row in progress([(frame, row) for frame in range(len(series.places[group])) for row in rows]):
        data = series.read(group, frame, row.box)
        check_finite(data.values)
        check_facts(data.facts(facts), data.values, whole=False)
        if data.variance is not None:
            data.values[~(np.isfinite(data.variance) & (data.variance > 0))] = np.nan
        survey.enter(frame, row, data.values)
    if not survey.distances():
        check_pixels(np.full(8, survey.blocks[0].low if survey.blocks else np.nan))
    return survey


def _typical_blocks(surveys: Sequence[Survey], together: bool) -> tuple[list[Block], bool]:
    """Each group's block to fit, and whether it is the same one, which shows if they are of one scene."""
    distances = [survey.distances() for survey in surveys]
    common = [where for where in distances[0] if together and all(where in each for each in distances)]
    if common:
        best = min(common, key=lambda where: sum(each[where] for each in distances))
        return [survey.at(best) for survey in surveys], True
    return [
        survey.at(min(each, key=each.__getitem__)) for survey, each in zip(surveys, distances, strict=True)
    ], False


def _fit(channel: Channel) -> Fitted:
    return Fitted.of(channel.problem.first, channel.prepared.screened.blur, channel.prepared.facts)


def _capped(given: Input, tally: Any, adapt: bool) -> Input:
    """With a saturation level that all tiles share."""
    if given.facts.saturation is not None or not (given.facts.screen and adapt):
        return given
    return given._replace(
        facts=given.facts._replace(saturation=saturation_level(given.values, tally) or np.inf)
    )


class Surveyed(Source):
    """The series of a `budget`, under each group's `blurs`. All of it is read once, to choose the parts."""

    is_whole = False

    def __init__(self, budget: Budget, blurs: Sequence[dict[str, Blur]], shared: Facts) -> None:
        series, task, sides = budget.series, budget.task, budget.part_sides()
        self.series, self.room, self.surveys, self.adapt = series, budget.room, [], task.adapt
        for group, channel in enumerate(series.channels):
            with labelled(channel):
                self.surveys.append(_survey(series, group, sides, shared, min(_ROW, self.room / _ROW_BYTES)))
        shared = shared._replace(gamma=shared.gamma and shared.gamma.up_to(max(s.peak for s in self.surveys)))
        alike = len(set(map(len, series.places))) == 1 and len(blurs) <= MOST_COLOURS
        # Only groups of patches gain from seeing the colours together.
        self.blocks, aligned = _typical_blocks(
            self.surveys, alike and task.adapt and task.accuracy.slow_priors
        )
        #: Whether the parts are less than whole frames.
        self.is_cut = sides != series.frame_shape
        inputs = []
        for group, (block, survey, own) in enumerate(zip(self.blocks, self.surveys, blurs, strict=True)):
            data, own = series.read(group, block.frame, block.box), blurs_within(own, block.box)
            own = {name: trimmed(blur, sides) if self.is_cut else blur for name, blur in own.items()}
            given = Input(data.values, own, data.facts(shared), series.channels[group])
            inputs.append(_capped(given, survey.tally, task.adapt))
        others = series.further([(block.frame, block.box) for block in self.blocks])
        others = [([_capped(given, None, task.adapt) for given in each], stated) for each, stated in others]
        super().__init__(inputs, aligned, others)

    def _problem(self, group: int, channel: Channel, block: Block) -> Problem | None:
        """Another block under the channel's model, unless too little of it can be used."""
        fit, problem = _fit(channel), channel.problem
        prepared = usable(fit, self.series.read(group, block.frame, block.box))
        return prepared and Problem(fit.measurement(prepared, problem.grid, block.box), problem.positive)

    def _signed(self, group: int, channel: Channel) -> Channel:
        """The channel, if its darkest block is negative where the part that was fitted is not."""
        facts, block = (
            channel.prepared.facts,
            min(self.surveys[group].blocks, key=lambda block: block.darkest),
        )
        lowest = block.darkest - (facts.noise.offset or 0.0)
        if (lowest >= 0 and self.series.background is None) or negative(channel.problem.first):
            return channel
        if (problem := self._problem(group, channel, block)) is None or not negative(problem.first):
            return channel
        if facts.positive:
            return channel.told([NOT_POSITIVE])
        prepared = channel.prepared._replace(facts=facts._replace(positive=False))
        return channel._replace(problem=replace(channel.problem, positive=False), prepared=prepared)

    def _pooled(self, group: int, channel: Channel) -> Wiener:
        """The channel's spectra, fitted to blocks from all over its data. See `refitted`."""
        data, ranking, fit = channel.problem.first, channel.selection.ranking, _fit(channel)
        observation, labels = data.observation, ranking.labels
        if ranking.fits[ranking.used].candidate.blur.priors:
            return data.fitted
        count = min(max(_POOLED_SAMPLES // observation.values.size, _POOLED[0]), _POOLED[1])

        def screened(block: Block) -> np.ndarray | None:
            prepared = usable(fit, self.series.read(group, block.frame, block.box))
            if prepared is None or np.mean(np.isnan(prepared.values)) > _GAPS:
                return None
            return (filled(prepared.values) - observation.offset) / observation.scale

        at_once = max(1, int(self.room / _ROW_BYTES / _SCREENING / observation.values.size))
        read = threaded(screened, self.surveys[group].spread(count), most=at_once)
        if len(blocks := [one for one in read if one is not None]) < 2:
            return data.fitted
        rivals = [
            k
            for k in ranking.order
            if k != ranking.used
            and all(labels[k][name] == labels[ranking.used][name] for name in ("blur", "noise"))
        ]
        fits = [ranking.fits[k] for k in (ranking.used, *rivals[:_RIVALS])]
        return refitted(data.fitted, fits, ranking.data, observation, blocks, data.accuracy)

    def widened(self, k: int, channel: Channel) -> Channel:
        stage("fitting the spectrum to all data", 0.7)
        channel = self._signed(k, channel) if self.adapt else channel
        data, survey = channel.problem.first, self.surveys[k]
        if channel.trust is Trust.NONE or len(survey.blocks) == 1:
            return channel
        wiener = self._pooled(k, channel)
        if data.law is not None and not channel.prepared.facts.gamma:
            change = (
                data.law.gain
                * (survey.mean - self.blocks[k].mean)
                / data.observation.scale
                / data.noise_level
            )
            wiener = wiener._replace(noise=data.fitted.noise * max(1 + change, 1 / _MOST_CHANGE))
        elif data.variance is not None:
            wiener = wiener._replace(noise=data.fitted.noise)
        leading = data.stationary.components[0]._replace(weight=1.0, wiener=wiener)
        data = replace(data, stationary=ImagePosterior(data.observation, [leading], data.accuracy))
        noise = replace(channel.noise, std=data.stationary.noise_std())
        return channel._replace(problem=replace(channel.problem, first=data), noise=noise)

    def parts(self, channels: dict[int, Channel], problems: Sequence[Problem]) -> list[list[Problem]]:
        """Small parts from all over the data, busiest first."""
        if not problems[0].is_one_convolution:
            return super().parts(channels, problems)
        found = []
        blocks = {place(block): block for block in self.surveys[min(channels)].by_detail(_QUANTILES)}
        for k, block in enumerate(blocks.values()):
            there = [self._problem(group, channel, block) for group, channel in channels.items()]
            if all(there):
                parts = representative_parts(
                    on_one_grid([p for p in there if p]), widest(list(channels.values()))
                )
                found += parts if len(blocks) == 1 else [parts[min(k, len(parts) // 2)]]
        return found or super().parts(channels, problems)

    def tallied(self, screened: list[Finding], blend: Blend) -> list[Finding]:
        """None, since the tiles count them over all the data."""
        return []
