"""Choosing each channel's model once, on parts that stand for all of its data."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..channel_fit import NOT_POSITIVE, Channel
from ..facts import check_facts, gamma_curve
from ..imaging import Blur
from ..imaging.observation import check_finite, check_pixels, padding
from ..imaging.psf.blur import trimmed
from ..imaging.threads import ONE_BLAS_THREAD, threaded
from ..inference import ImagePosterior
from ..inference.image.hypothesis import Wiener
from ..inference.seeds import generator
from ..restoring.channels import MOST_COLOURS, on_one_grid, scenes
from ..restoring.outcome import Outcome
from ..restoring.parts import representative_parts
from ..restoring.preparation import Facts
from ..restoring.priors.positive import negative
from ..restoring.problem import Problem, filled
from ..restoring.screening.saturation import saturation_level
from ..restoring.tiles.plan import Plan, settled
from ..restoring.tiles.pooling import refitted
from ..restoring.tiles.reach import edge_errors
from ..restoring.tiles.solving import usable
from ..restoring.tiles.survey import Block, Survey, place, rows_of_blocks
from ..restoring.tiles.tiling import Tiling
from ..results.comparison import Comparison
from ..task import Task, labelled
from .budget import Budget
from .series import Series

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
#: Seams are warned of if a cut may add more than this share of the variance.
_VISIBLE = 0.3
#: Frames are warned of if their noise seems to differ by this factor.
_UNLIKE = 2.0


class Planned(NamedTuple):
    """All that is known before the first tile. The lists have an entry for each group of the `series`."""

    series: Series
    tiling: Tiling
    plans: list[Plan]
    comparisons: list[Comparison]
    #: The restorations of the parts. Their ``scene`` counts groups.
    outcomes: list[Outcome]
    saturation_given: bool
    warnings: list[str]

    @property
    def scenes(self) -> list[list[int]]:
        """The groups that are restored together."""
        return [one.scene for k, one in enumerate(self.outcomes) if k == one.scene[0]]


def _survey(series: Series, group: int, sides: tuple[int, ...], facts: Facts, most: float) -> Survey:
    """Read all of one group, and refuse what a restoration in one piece would."""
    survey = Survey()
    for frame in range(len(series.places[group])):
        for row in rows_of_blocks(series.frame_shape, sides, most):
            values, variance, background = series.read(group, frame, row.box)
            check_finite(values)
            check_facts(facts._replace(variance=variance, background=background), values, whole=False)
            if variance is not None:
                values[~(np.isfinite(variance) & (variance > 0))] = np.nan
            survey.enter(frame, row, values)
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


def _pooled(series: Series, group: int, channel: Channel, survey: Survey, room: float) -> Wiener:
    """The channel's spectra, fitted to blocks from all over its data. See `refitted`."""
    observation, used = channel.problem.observation, channel.problem.stationary.components[0].wiener
    plan, model = _plan(channel), channel.comparison[channel.noise.model]
    fit, data = model.fitted("a tiled restoration")
    if fit.candidate.blur.priors:
        return used
    count = min(max(_POOLED_SAMPLES // observation.values.size, _POOLED[0]), _POOLED[1])

    def screened(block: Block) -> np.ndarray | None:
        prepared = usable(plan, series.read(group, block.frame, block.box))
        if prepared is None or np.mean(np.isnan(prepared.values)) > _GAPS:
            return None
        return (filled(prepared.values) - observation.offset) / observation.scale

    at_once = max(1, int(room / _ROW_BYTES / _SCREENING / observation.values.size))
    blocks = [one for one in threaded(screened, survey.spread(count), most=at_once) if one is not None]
    if len(blocks) < 2:
        return used
    rivals = [
        other.fitted("a tiled restoration")[0]
        for other in channel.comparison.values()
        if other is not model and all(other.parts[name] == model.parts[name] for name in ("blur", "noise"))
    ]
    return refitted(used, [fit, *rivals[:_RIVALS]], data, observation, blocks)


def _for_all(
    series: Series, group: int, channel: Channel, survey: Survey, block: Block, room: float
) -> Channel:
    """The channel with spectra that stand for all of its data, and not just for the `block`."""
    problem, law = channel.problem, channel.problem.law
    if channel.held_back or len(survey.blocks) == 1:
        return channel
    wiener, leading = _pooled(series, group, channel, survey, room), problem.stationary.components[0]
    if law is not None and not channel.prepared.facts.gamma:
        change = law.gain * (survey.mean - block.mean) / problem.observation.scale / problem.noise_level
        wiener = wiener._replace(noise=leading.wiener.noise * max(1 + change, 1 / _MOST_CHANGE))
    elif problem.variance is not None:
        wiener = wiener._replace(noise=leading.wiener.noise)
    problem = replace(
        problem, stationary=ImagePosterior(problem.observation, [leading._replace(weight=1.0, wiener=wiener)])
    )
    return channel._replace(problem=problem, noise=replace(channel.noise, std=problem.stationary.noise_std()))


def _unlike_frames(channel: Channel, survey: Survey) -> list[str]:
    """A warning if noise that is taken to be even differs from frame to frame."""
    factor = survey.grain_range()
    doubt = (
        f"the frames share one noise level, but theirs seem to differ {factor:.1f}-fold: restore each by"
        " itself, with channel_axis= in place of time_axis=, or with --per-frame"
    )
    return [doubt] * (channel.problem.variance is None and factor > _UNLIKE)


def _plan(channel: Channel) -> Plan:
    return Plan.of(channel.problem, channel.prepared.findings.blur, channel.prepared.facts)


def _problem(series: Series, group: int, channel: Channel, block: Block) -> Problem | None:
    """Another block under the channel's model, unless too little of it can be used."""
    plan = _plan(channel)
    prepared = usable(plan, series.read(group, block.frame, block.box))
    return prepared and plan.problem(prepared, channel.problem.grid)


def _signed(series: Series, group: int, channel: Channel, survey: Survey) -> Channel:
    """The channel, if its darkest block is negative where the part that was fitted is not."""
    facts, block = channel.prepared.facts, min(survey.blocks, key=lambda block: block.darkest)
    lowest = block.darkest - (facts.noise.offset or 0.0)
    if (lowest >= 0 and series.background is None) or negative(channel.problem):
        return channel
    if (problem := _problem(series, group, channel, block)) is None or not negative(problem):
        return channel
    if facts.positive:
        return channel._replace(warnings=[*channel.warnings, NOT_POSITIVE])
    prepared = channel.prepared._replace(facts=facts._replace(positive=False))
    return channel._replace(problem=replace(channel.problem, positive=False), prepared=prepared)


def _scoring_parts(
    series: Series, channels: dict[int, Channel], survey: Survey, extent: list[int]
) -> list[list[Problem]]:
    """Small parts from all over the data, busiest first."""
    found = []
    blocks = {place(block): block for block in survey.by_detail(_QUANTILES)}
    for k, block in enumerate(blocks.values()):
        problems = [_problem(series, group, channel, block) for group, channel in channels.items()]
        if all(problems):
            parts = representative_parts(on_one_grid([one for one in problems if one]), extent)
            found += parts if len(blocks) == 1 else [parts[min(k, len(parts) // 2)]]
    return found


def _tiling(budget: Budget, outcomes: list[Outcome], blurs: list[Blur]) -> tuple[Tiling, list[str]]:
    task, shape = budget.task, budget.series.frame_shape
    extra, rng = padding(len(shape), blurs, task.hasty), generator(task.settings.seed, "reach")

    def errors(axis: int) -> list[np.ndarray]:
        return [edge_errors(one.blend.problem, axis, int(extra[axis]), rng) for one in outcomes]

    tiling, added = budget.tiling(blurs, errors, max(len(one.scene) for one in outcomes))
    doubt = "the tiles overlap too little for this blur, so their seams may show: allow more memory"
    return tiling, [doubt] * (added > _VISIBLE)


def plan_tiles(
    task: Task, series: Series, blurs: list[dict[str, Blur]], budget: Budget, shared: Facts, gamma: Any
) -> Planned:
    """Survey the data, fit a typical part of each group, choose the image priors, and lay out the tiles."""
    sides, groups, surveys = budget.part_sides(), range(len(series.places)), []
    shared = shared._replace(gamma=gamma_curve(gamma, 1.0))
    for group, label in enumerate(series.labels):
        with labelled(label):
            surveys.append(_survey(series, group, sides, shared, min(_ROW, budget.room / _ROW_BYTES)))
    shared = shared._replace(gamma=gamma_curve(gamma, max(survey.peak for survey in surveys)))
    alike = len(set(map(len, series.places))) == 1 and len(groups) <= MOST_COLOURS
    blocks, together = _typical_blocks(surveys, alike and task.adapt and not task.hasty)
    if sides != series.frame_shape:
        task = replace(task, settings=replace(task.settings, boundary="open"))
        blurs = [{name: trimmed(blur, sides) for name, blur in each.items()} for each in blurs]
    inputs, facts = [], []
    for group, (block, survey) in enumerate(zip(blocks, surveys, strict=True)):
        values, variance, background = series.read(group, block.frame, block.box)
        level = shared.saturation
        if level is None and shared.screen and task.adapt:
            level = saturation_level(values, survey.tally) or np.inf
        inputs.append((values, blurs[group]))
        facts.append(shared._replace(variance=variance, background=background, saturation=level))

    outcomes: dict[int, Outcome] = {}
    with ONE_BLAS_THREAD, task.bar(len(groups)) as bar:
        channels = task.fit(inputs, facts, series.labels, bar)
        if task.adapt:
            channels = [_signed(series, k, channels[k], surveys[k]) for k in groups]
        channels = [_for_all(series, k, channels[k], surveys[k], blocks[k], budget.room) for k in groups]
        for scene in scenes([c.problem for c in channels]) if together else [[k] for k in groups]:
            own = {k: channels[k] for k in scene}
            parts = functools.partial(_scoring_parts, series, own, surveys[scene[0]])
            outcomes |= dict(zip(scene, task.solve(list(own.values()), scene, bar, parts), strict=True))
        ordered = [outcomes[k] for k in groups]
        used = [c.comparison[c.noise.model].psf for c in channels]
        tiling, warnings = _tiling(budget, ordered, used)
    plans = []
    for label, channel, outcome, survey in zip(series.labels, channels, ordered, surveys, strict=True):
        warnings += [label + line for line in _unlike_frames(channel, survey)]
        plans.append(settled(outcome, channel.prepared.findings.blur, channel.prepared.facts, task.priors))
        # The tiles count the defects of all data.
        warnings += [label + line for line in channel.warnings if line not in channel.prepared.warnings()]
    comparisons = [channel.comparison for channel in channels]
    return Planned(series, tiling, plans, comparisons, ordered, shared.saturation is not None, warnings)
