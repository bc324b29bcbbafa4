"""Holding a channel's blur against the data once its models are compared, and starting again if it fails."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..imaging import Blur, Finding
from ..imaging.progress import stage
from ..imaging.psf import identity
from ..imaging.psf.free import Free
from ..imaging.psf.varying import varies
from ..imaging.wording import either
from ..inference.image.hypothesis import Wiener
from ..inference.seeds import generator
from .blind.held_out import can_score
from .blind.learning import NOTHING_FITS, learned
from .blind.review import around, confirmed, review
from .blind.shapes import Shapes
from .blind.sharing import luminance
from .channel import Channel, Input, channel_of, compared
from .choosing.choice import Trust
from .measurement import Measurement
from .parts import representative_parts
from .points.search import show_the_blur
from .preparation import Prepared
from .problem import Problem
from .psf_check.check import Misfit, doubting
from .psf_check.narrow import too_wide
from .screening.examination import examine
from .selection import Selection
from .task import Task

#: An error in a PSF shows this many times less in the data under its core than in their haze. It is allowed
#: for from this factor on the noise's variance.
_IN_THE_CORE, _LOUDER = 3.0, 2.0
_TRUSTS_YOURS = "; " + either("check_psf=False", "--no-check-psf") + " trusts yours"
#: Under ``psf="auto"``, a kernel of free shape is looked for in pictures with this many samples a side.
_LEAST_SIDE = 72
_FAINT_TRAIL = Finding(
    "kernel_passed_over",
    "the picture may have a faint trail about a sharp core, which was left in, since the patterns of sharp"
    " scenes can look the same: " + either("psf.free()", "--psf free") + " undoes it",
)


def _is_auto(blurs: Mapping[str, Blur]) -> bool:
    """Whether these are the blurs of ``psf="auto"``."""
    return "none" in blurs and any(blur.handicap for blur in blurs.values())


def _again(given: Input, task: Task, blurs: dict[str, Blur], blind: bool = True) -> Channel:
    """The channel from the start, under other blurs."""
    return channel_of(*compared(given._replace(blurs=blurs), task), task, blind)


def _wants_kernel(given: Input, task: Task) -> bool:
    """Whether a kernel of free shape is to be learned from this channel."""
    if any(isinstance(blur, Free) and blur.start is None for blur in given.blurs.values()):
        return can_score(given.values.shape)
    shape = given.values.shape
    return task.adapt and _is_auto(given.blurs) and len(shape) == 2 and min(shape) >= _LEAST_SIDE


def with_shared_kernel(inputs: Sequence[Input], task: Task) -> Sequence[Input]:
    """If the channels are the colours of one picture, a kernel that is free is learned from all together."""
    firsts, gamma = inputs[0].blurs.items(), inputs[0].facts.gamma
    starts = [blur for _, blur in firsts if isinstance(blur, Free) and blur.start]
    mends = starts and all(given.blurs.items() == firsts for given in inputs)
    if not (mends or all(_wants_kernel(given, task) for given in inputs)):
        return inputs
    light = luminance([gamma.decode(given.values) if gamma else given.values for given in inputs])
    if light is None or not can_score(light.shape):
        return inputs
    stage("learning the kernel", 0.1)
    light = np.where(examine(light, [], inputs[0].facts.screen).set_aside, np.nan, light)
    if mends:
        blurs, findings = learned(light, inputs[0].blurs)
        return inputs if findings else [given._replace(blurs=blurs) for given in inputs]
    shapes = Shapes(light, any(given.rounding for given in inputs))
    return [given._replace(shapes=shapes) for given in inputs]


def _used(channel: Channel, old: Blur, why: str) -> Channel:
    used = repr(channel.selection.ranking.blur())
    words = (
        f"the evidence favours the blur {old!r}, but {why} favour {used}, which was used: look at the result"
    )
    return channel.told([Finding("blur_overruled", words, evidence=repr(old), used=used)])


def overruled(given: Input, selection: Selection, task: Task) -> Channel | None:
    """Under ``psf="auto"``, the channel with the blur that held-out data prefer to the evidence's, if any."""
    if not (task.adapt and _is_auto(given.blurs)):
        return None
    stage("reviewing the blur", 0.5)
    ranking, best = selection.ranking, dict[str, Blur]()
    for k in (ranking.used, *ranking.order):
        best.setdefault(ranking.labels[k]["blur"], ranking.blur(k))
    problem = Problem(Measurement.of(selection.observation, selection.wiener, task.accuracy))
    new = review(problem, selection.filled, given.blurs, best, generator(task.settings.seed, "blurs"))
    family, standing = (new.family, new.blur) if new else next(iter(best.items()))
    hint = list[Finding]()
    if _wants_kernel(given, task):
        shapes = given.shapes or Shapes(selection.observation.values, bool(given.rounding))
        has_shape = shapes.beats(standing)
        if has_shape and (shapes.is_plain if family == "none" else not shapes.is_slight):
            return _again(given, task, {"free": shapes.blur}).told(shapes.findings())
        if family == "none" and (bell := shapes.gaussian()):
            return _used(_again(given, task, {"gaussian": bell}), ranking.blur(), "edges or points")
        if has_shape:
            hint = [_FAINT_TRAIL]
        elif family == "none" and shapes.is_soft:
            hint = [NOTHING_FITS]
    if new is None:
        selection.findings.extend(hint)
        return None
    channel = _again(given, task, {family: standing if family == "none" else around(new)})
    channel = _used(channel, ranking.blur(), "sharp edges and held-out data").told(hint)
    return channel._replace(trust=min(channel.trust, Trust.INEXACT if new.inexact else Trust.FULL))


def _doubting(channel: Channel, louder: Callable[[Wiener], Wiener], trust: Trust) -> Channel:
    """The channel with `louder` noise, as room for an error in its PSF. Noise that is uneven stays so."""
    before = channel.problem.first
    data = before.changed(louder)
    if data.variance is None or data.law:  # that error grows with the light, as the noise of counts does
        data = data.louder(data.noise_level / before.noise_level)
    else:
        excess = data.noise_level - before.noise_level
        data = replace(data, variance=data.variance + excess, excess=excess)
    noise = replace(channel.noise, std=data.stationary.noise_std())
    return channel._replace(problem=replace(channel.problem, first=data), noise=noise, trust=trust)


def _mended(given: Input, channel: Channel, misfit: Misfit, task: Task) -> Channel:
    rng, (blur,) = generator(task.settings.seed, "blurs"), given.blurs.values()
    if misfit.better is not None:
        channel = _again(given, task, {"": misfit.better}, blind=False)
        code, done = "psf_replaced", either("That one, now in .psf,", "That one") + " was used instead"
    elif confirmed(channel.problem, blur, rng):
        channel, code, done = (
            _doubting(channel, lambda one: doubting(one, channel.problem.grid), Trust.NONE),
            "psf_doubted",
            "Only what is safe under a wrong PSF was restored",
        )
    else:
        channel, code, done = (
            _again(given, task, {"none": identity()}),
            "psf_dropped",
            "Held-out data confirm no blur",
        )
    return channel.told([misfit.finding(code, ". " + done + _TRUSTS_YOURS), *blur.findings()])


class Opinion(NamedTuple):
    """The defects that were left in the data, and what those say of the PSF if it `is_tested`."""

    left_in: list[Finding]
    is_tested: bool
    misfit: Misfit | None


def opinion(given: Input, prepared: Prepared, selection: Selection, task: Task) -> Opinion:
    """As much as can be told before the noise is settled."""
    blurs = given.blurs.values()
    left_in = [] if task.adapt else examine(prepared.values, blurs, given.facts.screen).left_in()
    is_tested = task.check_psf and not (
        left_in or varies(blurs) or any(isinstance(one, Free) for one in blurs)
    )
    return Opinion(left_in, is_tested, selection.misfit() if is_tested else None)


def checked(given: Input, channel: Channel, seen: Opinion, task: Task) -> Channel:
    """The channel once a PSF that was given has been tested. Unless the task adapts, faults are only told."""
    (left_in, is_tested, misfit), blurs = seen, given.blurs.values()
    if is_tested:
        stage("checking the PSF", 0.6)
        blur = next(iter(blurs))
        if task.adapt and len(blurs) == 1 and not (blur.priors or blur.errors or (misfit and misfit.is_sure)):
            misfit = too_wide(channel.problem.first, blur) or misfit
    if (haze := given.facts.haze) is not None:
        # No simple blur can take the place of a core whose wings have been taken off the data.
        if (factor := (haze.doubt / _IN_THE_CORE) ** 2) > _LOUDER:
            channel = _doubting(channel, lambda one: one._replace(noise=factor * one.noise), Trust.INEXACT)
    elif misfit is not None and task.adapt:
        # A few stars give a spectrum with fringes, which misleads the check. Their own shapes do not.
        extent = next(iter(blurs)).extent(channel.problem.grid.ndim)
        if show_the_blur(representative_parts([channel.problem], extent)[0][0]):
            return channel.told(left_in)
        if misfit.is_sure:
            return _mended(given, channel, misfit, task)
    if (
        channel.trust is Trust.NONE and channel.prepared.screened.defects
    ):  # with no blur, no pixel is too sharp
        channel = _again(given, task, {"none": identity()})
    return channel.told(left_in + ([misfit.finding()] if misfit else []))


def with_shared_blur(inputs: Sequence[Input], channels: list[Channel], task: Task) -> list[Channel]:
    """Under ``psf="auto"``, a channel with no blur, or a colour with another, gets that of most."""
    rankings = [channel.selection.ranking for channel in channels]
    families = [next(iter(ranking.by_blur)) for ranking in rankings]
    found = [
        name for name, channel in zip(families, channels, strict=True) if channel.trust is not Trust.NONE
    ]
    lender = next((k for k, name in enumerate(families) if 2 * found.count(name) > len(channels)), None)
    if lender is None or not (task.adapt and all(_is_auto(given.blurs) for given in inputs)):
        return channels
    trust = min(channel.trust for channel in channels if channel.trust is not Trust.NONE)

    def borrowing(given: Input, own: Channel) -> Channel:
        channel = _again(given, task, {families[lender]: rankings[lender].blur()})
        used = repr(channel.selection.ranking.blur())
        what = "no blur" if own.trust is Trust.NONE else "another blur"
        words = f"{what} was found in this channel, so that of the others was used: {used}"
        return channel.told([Finding("blur_borrowed", words, used=used)])._replace(
            trust=min(channel.trust, trust)
        )

    return [
        borrowing(given, own)
        if own.trust is Trust.NONE or (given.shapes and name != families[lender])
        else own
        for given, own, name in zip(inputs, channels, families, strict=True)
    ]
