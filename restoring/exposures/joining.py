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
from ...imaging.wording import either
from ..channel import Channel, Input
from ..choosing.choice import Trust
from ..fitted import Fitted
from ..measurement import Measurement
from ..preparation import Prepared
from ..priors.positive import is_diffuse
from ..task import Task
from .assembly import assembled, lone_findings
from .combined import together
from .evidence import compared_jointly
from .levels import OPEN, cannot_tell, corrected, disagreements, levelled
from .poses import poses
from .stated import Stated, merged, of_exposure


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
    variance = None if facts.variance is None else facts.variance[box]
    background = np.asarray(facts.background)[box] if np.ndim(facts.background) else facts.background
    return given._replace(
        values=given.values[box], blurs=blurs, facts=facts._replace(variance=variance, background=background)
    )


def kept_among_others(given: Channel, checked: Channel) -> Channel:
    """The exposure as it was `checked`, unless that replaced the PSF of points.

    Such a PSF is made too narrow on purpose. That is safe for one image, but sets it at odds with the others.
    """
    replaced = next((one for one in checked.findings if one.code == "psf_replaced"), None)
    if replaced is None or is_diffuse(given.problem.first):
        return checked
    words = (
        "the PSF may be too wide, but was kept: " + either("psf.from_points", "--psf-points") + " measures it"
    )
    return given.told([Finding("psf_misfit", words, **replaced.values)])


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


def _posed(
    fits: Sequence[Fitted],
    prepared: Sequence[Prepared],
    each: Sequence[Exposed],
    grid: Grid,
    reach: np.ndarray,
    lone: Sequence[np.ndarray],
) -> tuple[list[Measurement], list[Finding]]:
    """The exposures on the `grid`, each under its own instrument. `lone` pixels have no say in that."""
    box, terms = each[0].box, []
    alone = [
        replace(fit.measurement(own, grid, box).without(gap), general=None)
        for fit, own, gap in zip(fits, prepared, lone, strict=True)
    ]
    found, findings = poses(alone, [one.stated for one in each], reach)
    for fit, own, pose in zip(fits, prepared, found, strict=True):
        assert fit.instrument is not None
        instrument = replace(fit.instrument, pose=pose, units=fits[0].units.scale / fit.units.scale)
        terms.append(replace(fit, instrument=instrument).measurement(own, grid, box))
    return terms, findings


def _trust(channel: Channel) -> Trust:
    """Among several exposures, one that is sharp is no reason for caution."""
    codes = {one.code for one in channel.findings}
    return Trust.FULL if "no_blur" in codes and "psf_dropped" not in codes else channel.trust


def _mean_spectrum(terms: Sequence[Measurement]) -> np.ndarray:
    """That of the scene, from each exposure's own fit. Each counts where it sees the scene."""
    logs = [np.log(one.fitted.image / one.operator.information(1.0).max()) for one in terms]
    weights = [(one.fitted.signal / one.fitted.data) ** 2 + 1e-6 for one in terms]
    return np.exp(np.average(logs, 0, weights)) * terms[0].operator.information(1.0).max()


def joined(each: Sequence[Exposed], task: Task) -> Joined:
    """Align the exposures, set aside what only one shows, and fit the scene's spectrum to all."""
    channels, shape, count = [one.channel for one in each], each[0].given.values.shape, len(each)
    alone, prepared = zip(*(_fit(one, task) for one in each), strict=True)
    blurs = [one.selection.ranking.blur(one.selection.ranking.used) for one in channels]
    extent = np.max([blur.extent(len(shape)) for blur in blurs], axis=0)
    grid = open_grid(shape, blurs, task.accuracy) if task.settings.boundary == "open" else Grid(shape)
    is_open = list(map(cannot_tell, channels))

    fits, lone = levelled(alone, is_open), [np.zeros(shape, bool)] * count
    positive = all(one.problem.positive for one in channels)
    for _ in stage("aligning the exposures", 0.4)(range(2)):  # once more if something may have misled it
        terms, findings = _posed(fits, prepared, each, grid, extent // 2, lone)
        problem, lone, excess = assembled(terms, positive, prepared[0].facts.screen)
        if not any(map(np.any, lone)):
            break
    kept, *others = map(Prepared.without, prepared, lone)
    channel = channels[0]._replace(problem=problem, prepared=kept._replace(others=tuple(others)))
    screened = [one for k, own in enumerate(prepared) for one in of_exposure(own.findings(), k, count)]
    if count == 1:
        noise = replace(channel.noise, std=terms[0].stationary.noise_std())
        return Joined(channel._replace(noise=noise), screened)

    terms = [corrected(*pair, task.upsample == 1) for pair in zip(problem.exposures, excess, strict=True)]
    if task.upsample == 1:
        with span(0.8):
            selection = compared_jointly(terms, problem.linear, tuple(extent.tolist()), task)
        spectrum = selection.wiener.image * (selection.observation.scale / problem.scale) ** 2
        findings += selection.findings
    else:  # the differences hold aliases, which would pass for noise
        selection, spectrum = channel.selection, _mean_spectrum(terms)
    terms[0] = terms[0].changed(lambda wiener: wiener._replace(image=spectrum))
    model = selection.ranking.names[selection.ranking.used]
    noise = replace(channel.noise, model=model, std=terms[0].stationary.noise_std(), passed_over=None)
    settled = (*OPEN, "grain_or_noise") if task.upsample == 1 else ()  # by the differences
    own = merged([one.findings for one in channels])
    findings = [one for one in own if one.code not in settled] + findings
    findings += [] if any(is_open) else disagreements(problem, excess)
    problem, trust = together(terms, positive, problem.linear), min(map(_trust, channels))
    return Joined(
        Channel(selection, problem, noise, channel.prepared, findings, trust),
        screened + lone_findings([int(one.sum()) for one in lone]),
    )
