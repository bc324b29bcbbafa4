"""From exposures that were each fitted alone to one channel, under their own operators."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...imaging import Finding, Grid
from ...imaging.lazy import Box
from ...imaging.observation import open_grid
from ...imaging.operators.instrument import Instrument, Pose
from ...imaging.progress import span, stage
from ...imaging.psf.finer import finer
from ...imaging.psf.varying import Varying, blurs_within
from ..channel import Channel, Input
from ..fitted import Fitted
from ..measurement import Measurement
from ..preparation import Prepared
from ..task import Task
from .assembly import assembled, lone_findings
from .combined import together
from .evidence import compared_jointly
from .poses import poses
from .stated import Stated, exposure_label, of_exposure

#: An exposure's noise is raised if its differences from the others have the first factor too much power,
#: and that is told of from the second.
_LOUDER, _DISAGREE = 1.1, 2.0


class Exposed(NamedTuple):
    """One exposure in the first's frame, the fit of its `box` that has pixels, and what is stated."""

    given: Input
    channel: Channel
    box: Box
    stated: Stated


class Joined(NamedTuple):
    """The channel of all exposures, and the findings that count their pixels."""

    channel: Channel
    screened: list[Finding]


def observed_box(inputs: Sequence[Input]) -> Box:
    """The least box that holds all pixels which are not missing."""
    seen = np.any([~np.isnan(given.values) for given in inputs], axis=0)
    return tuple(ndimage.find_objects(seen.astype(np.int8))[0])


def cut_to(given: Input, box: Box) -> Input:
    """The input within a `box`."""
    facts, blurs = given.facts, blurs_within(given.blurs, box)
    variance, background = (one[box] if np.ndim(one) else one for one in (facts.variance, facts.background))
    return given._replace(
        values=given.values[box], blurs=blurs, facts=facts._replace(variance=variance, background=background)
    )


def _fit(one: Exposed, task: Task) -> tuple[Fitted, Prepared]:
    """The exposure's leading model under its own blur, as yet without a pose, and all its pixels."""
    channel, shape = one.channel, one.given.values.shape
    ranking, prepared = channel.selection.ranking, channel.prepared
    blur = ranking.blur(ranking.used)
    if isinstance(blur, Varying):
        blur = blur.within(
            [slice(-side.start, n - side.start) for side, n in zip(one.box, shape, strict=True)]
        )
    fit = Fitted.of(channel.problem.first, prepared.screened.blur, prepared.facts)
    fine = Grid(tuple(task.upsample * n for n in fit.units.grid.shape))
    instrument = Instrument(
        fine, finer(blur, task.upsample, len(shape)), Pose.still(len(shape)), task.upsample
    )
    fit = replace(fit, components=[fit.components[0]._replace(weight=1.0)], instrument=instrument)
    if prepared.values.shape != shape or np.any(prepared.layer):
        facts = one.given.facts._replace(screen=prepared.facts.screen)
        prepared = fit.prepared(one.given.values, facts)
    return fit, prepared


def _louder(data: Measurement, factor: float) -> Measurement:
    if factor < _LOUDER:
        return data
    louder = data.changed(lambda wiener: wiener._replace(noise=factor * wiener.noise))
    if data.variance is None or data.law:
        return louder.louder(factor)
    more = (factor - 1) * data.noise_level
    return replace(louder, variance=data.variance + more, excess=data.excess + more)


def _disagreement(k: int, factor: float) -> list[Finding]:
    words = (
        f"it differs from the others by {np.sqrt(factor):.1f} times its noise: check its PSF,"
        " and that the scene has neither changed nor turned"
    )
    return [Finding("exposures_disagree", exposure_label(k) + words, exposure=k, factor=factor)] * (
        factor > _DISAGREE
    )


def joined(each: Sequence[Exposed], task: Task) -> Joined:
    """Align the exposures, set aside what only one shows, and fit the scene's spectrum to all."""
    first, shape, several = each[0].channel, each[0].given.values.shape, len(each) > 1
    fits, prepared = zip(*(_fit(one, task) for one in each), strict=True)
    blurs = [one.channel.selection.ranking.blur(one.channel.selection.ranking.used) for one in each]
    extent, box = (
        np.max([blur.extent(len(shape)) for blur in blurs], axis=0),
        tuple(slice(0, n) for n in shape),
    )
    grid = open_grid(shape, blurs, task.accuracy) if task.settings.boundary == "open" else Grid(shape)

    stage("aligning the exposures", 0.2)
    alone = (
        replace(fit.measurement(own, grid, box), general=None)
        for fit, own in zip(fits, prepared, strict=True)
    )
    found, findings = poses(list(alone), [one.stated for one in each], extent // 2)
    terms = []
    for fit, own, pose in zip(fits, prepared, found, strict=True):
        assert fit.instrument is not None
        posed = replace(fit.instrument, pose=pose, units=fits[0].units.scale / fit.units.scale)
        terms.append(replace(fit, instrument=posed).measurement(own, grid, box))

    stage("comparing the exposures", 0.3)
    positive = first.problem.positive and all(one.channel.problem.positive for one in each)
    problem, lone, excess = assembled(terms, positive, first.prepared.facts.screen)
    selection, noise = first.selection, first.noise
    if several:
        terms = list(map(_louder, problem.exposures, excess)) if task.adapt else list(problem.exposures)
        findings += [one for k, factor in enumerate(excess) for one in _disagreement(k, factor)]
        with span(0.8):
            selection = compared_jointly(terms, problem.linear, tuple(extent.tolist()), task)
        spectrum = selection.wiener.image * (selection.observation.scale / problem.scale) ** 2
        terms[0] = terms[0].changed(lambda wiener: wiener._replace(image=spectrum))
        problem = together(terms, positive, problem.linear)
        noise = replace(
            noise, model=selection.ranking.names[selection.ranking.used], std=terms[0].stationary.noise_std()
        )
        findings += selection.findings

    findings = [
        f for k, one in enumerate(each) for f in of_exposure(one.channel.findings, k, len(each))
    ] + findings
    counted = [f for k, own in enumerate(prepared) for f in of_exposure(own.findings(), k, len(each))]
    counted += lone_findings([int(one.sum()) for one in lone])
    trust = min(one.channel.trust for one in each)
    kept, *others = map(Prepared.without, prepared, lone)
    return Joined(
        Channel(selection, problem, noise, kept._replace(others=tuple(others)), findings, trust), counted
    )
