"""One channel, from its data to the problem that the image priors solve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .imaging import Blur
from .imaging.psf import identity
from .inference import ImagePosterior
from .inference.image.averaging import components
from .inference.image.hypothesis import Hypothesis
from .inference.seeds import generator
from .restoring.blind.cepstrum import Proposal
from .restoring.blind.review import around, confirmed, review
from .restoring.extrapolation import extrapolation
from .restoring.noise.assumed import assume_noise, changed
from .restoring.noise.model import Noise
from .restoring.preparation import Facts, Prepared, prepare
from .restoring.priors.positive import negative, seems_positive
from .restoring.problem import Problem
from .restoring.psf_check.check import doubting
from .restoring.psf_check.narrow import too_wide
from .restoring.screening.findings import examine
from .results.comparison import Comparison
from .selection import Selection

#: Compares the models on prepared data, under the blurs by name.
Select = Callable[[np.ndarray, Mapping[str, Blur]], Selection]

NOT_POSITIVE = "positive=True, but the data are negative beyond their noise: check the background"


class Channel(NamedTuple):
    """A channel whose models have been compared."""

    comparison: Comparison
    problem: Problem
    noise: Noise
    prepared: Prepared
    warnings: list[str]
    #: Whether only the stationary prior is safe: there is no blur to undo, or the one given is wrong.
    held_back: bool
    #: Whether its blur is known only by a mark in data that hold more, which most priors would amplify.
    inexact: bool = False


def _channel(selection: Selection, prepared: Prepared, adapt: bool, blind: bool = False) -> Channel:
    comparison, observation, fits, verdict, _ = selection
    order = [[fit.candidate.name for fit in fits].index(name) for name in comparison]
    rng = generator(comparison.settings["seed"], "average")
    mixture = components([fits[k] for k in order], verdict.weights[order], observation, rng)
    warnings = prepared.warnings()
    if blind or len(comparison.by_blur) > 1:
        # Without a blur nothing tells noise from the scene's own grain, and nobody asked to denoise.
        mixture = [c.untouched(observation.grid) if np.allclose(c.wiener.transfer, 1) else c for c in mixture]
        if mixture[0].left:
            warnings.append("no blur was found, so the input is left as it is: psf.identity() denoises")
    adapt, positive = adapt and not mixture[0].left, prepared.facts.positive
    stationary = ImagePosterior(observation, mixture)
    problem, noise, of_noise = assume_noise(stationary, fits, verdict, prepared.known if adapt else None)
    problem = replace(problem, positive=adapt and seems_positive(problem) if positive is None else positive)
    if positive and negative(problem):
        warnings.append(NOT_POSITIVE)
    warnings += comparison.warnings + problem.stationary.caveats() + of_noise
    warnings += extrapolation(problem) if adapt else []
    return Channel(comparison, problem, noise, prepared, warnings, bool(mixture[0].left))


def is_auto(blurs: Mapping[str, Blur]) -> bool:
    """Whether these are the blurs of ``psf="auto"``."""
    return "none" in blurs and any(blur.handicap for blur in blurs.values())


def _reviewed(selection: Selection, blurs: Mapping[str, Blur]) -> Proposal | None:
    """The blur that held-out data prefer to the evidence's choice among those of ``psf="auto"``, if any."""
    if not is_auto(blurs):
        return None
    comparison, observation, fits, verdict, filled = selection
    leader = fits[int(verdict.weights.argmax())]
    learned: dict[str, Blur] = {}
    for name in (leader.candidate.name, *comparison):
        learned.setdefault(name.partition("/")[0], comparison[name].psf)
    problem = Problem.of(observation, Hypothesis.at(leader.candidate, *leader.current_best).wiener())
    return review(problem, filled, blurs, learned, generator(comparison.settings["seed"], "blurs"))


def _again(values: np.ndarray, facts: Facts, select: Select, blurs: dict[str, Blur], blind: bool) -> Channel:
    """The channel from the start, under other blurs."""
    prepared = prepare(values, blurs.values(), facts)
    return _channel(select(prepared.values, blurs), prepared, True, blind)


def _overruled(values: np.ndarray, facts: Facts, select: Select, old: Comparison, new: Proposal) -> Channel:
    """The channel under the blur that held-out data prefer."""
    blur = new.blur if new.family == "none" else around(new)
    channel = _again(values, facts, select, {new.family: blur}, blind=True)
    words = (
        f"the evidence favours the blur {old.psf!r}, but sharp edges and held-out data favour"
        f" {channel.comparison.psf!r}, which was used: look at the result"
    )
    return channel._replace(warnings=[words, *channel.warnings], inexact=new.inexact)


def found_by_most(channels: Sequence[Channel]) -> dict[str, Blur]:
    """Under ``psf="auto"``, a blur of the family that most channels show, by name; empty if there is none."""
    families = [channel.comparison.by_blur.index[0] for channel in channels if not channel.held_back]
    for channel in channels:
        if 2 * families.count(name := channel.comparison.by_blur.index[0]) > len(channels):
            return {name: channel.comparison.psf}
    return {}


def borrowing(values: np.ndarray, facts: Facts, select: Select, blur: dict[str, Blur]) -> Channel:
    """A channel that shows no blur of its own, under that of the others."""
    channel = _again(values, facts, select, blur, blind=True)
    words = f"no blur was found in this channel, so that of the others was used: {channel.comparison.psf!r}"
    return channel._replace(warnings=[words, *channel.warnings])


def _doubting(channel: Channel) -> Channel:
    """The channel with room for a large error in its PSF."""
    problem = changed(channel.problem, lambda wiener: doubting(wiener, channel.problem.grid))
    noise = Noise(channel.noise.model, problem.stationary.noise_std())
    problem = replace(problem, positive=channel.problem.positive)
    return channel._replace(problem=problem, noise=noise, held_back=True)


def fit_channel(
    values: np.ndarray, blurs: dict[str, Blur], facts: Facts, select: Select, adapt: bool, check: bool
) -> Channel:
    """Screen the data, compare the models and `check` the PSF. Without `adapt`, faults are only warned of."""
    prepared = prepare(values, blurs.values(), facts._replace(screen=facts.screen and adapt))
    left_in = examine(prepared.values, blurs.values(), facts.screen and not adapt).counts.left_in()
    selection = select(prepared.values, blurs)
    if adapt and (proposal := _reviewed(selection, blurs)):
        return _overruled(values, facts, select, selection.comparison, proposal)
    check = check and not left_in and len(blurs) == 1 and not any(blur.priors for blur in blurs.values())
    channel, misfit = _channel(selection, prepared, adapt), selection.misfit() if check else None
    if check and adapt and misfit is None:
        misfit = too_wide(channel.problem, *blurs.values())
    if misfit is None or not adapt:
        if channel.held_back and prepared.findings.defects:  # with no blur, no pixel is too sharp
            channel = _again(values, facts, select, {"none": identity()}, blind=True)
        return channel._replace(warnings=left_in + ([misfit.words] if misfit else []) + channel.warnings)
    rng = generator(channel.comparison.settings["seed"], "blurs")
    if misfit.better is not None and confirmed(channel.problem, misfit.better, rng):
        channel = _again(values, facts, select, {"": misfit.better}, blind=False)
        done = "That one, now in .psf, was used instead"
    elif confirmed(channel.problem, channel.comparison.psf, rng):
        channel, done = _doubting(channel), "Only what is safe under a wrong PSF was restored"
    else:
        channel = _again(values, facts, select, {"none": identity()}, blind=True)
        done = "Held-out data confirm no blur"
    doubts = [doubt for blur in blurs.values() for doubt in blur.doubts() if doubt not in channel.warnings]
    return channel._replace(
        warnings=[f"{misfit.words}. {done}; check_psf=False trusts yours", *doubts, *channel.warnings]
    )
