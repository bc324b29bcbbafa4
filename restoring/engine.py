"""A restoration from checked arrays, step by step."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from ..imaging import Finding
from ..imaging.progress import span, stage
from ..imaging.psf.varying import Varying, varies
from ..imaging.threads import ONE_BLAS_THREAD, side_by_side
from ..inference.seeds import generator
from .channel import Channel, Input, channel_of, compared
from .choosing.choice import choose
from .colours import colours, on_one_grid
from .exposures.joining import Exposed, Joined, cut_to, joined, kept_among_others, observed_box
from .exposures.stated import Stated, exposure_label
from .noise.jpeg import rounding_steps
from .outcome import Outcome
from .over_the_field import shown_by_points, under_its_points
from .preparation import Prepared
from .second_opinion import Opinion, checked, opinion, overruled, with_shared_blur, with_shared_kernel
from .selection import Selection
from .solving import solve
from .source import Source, labelled
from .tailed import with_sampled
from .task import Task


class Restored(NamedTuple):
    """One channel's fit and outcome, and the findings that its solutions do not hold."""

    channel: Channel
    outcome: Outcome
    findings: list[Finding]


def _checked(given: Input, prepared: Prepared, selection: Selection, task: Task, source: Source) -> Channel:
    def look() -> Varying | Opinion:
        return (task.check_psf and shown_by_points(given)) or opinion(given, prepared, selection, task)

    channel, seen = side_by_side(
        lambda: channel_of(prepared, selection, task), look, samples=given.values.size
    )
    if isinstance(seen, Varying):
        return under_its_points(given, channel, seen, task, source.is_whole)
    found = checked(given, channel, seen, task)
    return kept_among_others(channel, found) if source.others else found


def _alone(inputs: Sequence[Input], task: Task, source: Source) -> list[Channel]:
    """The channels of one exposure."""
    channels = []
    if task.adapt:
        steps = rounding_steps([given.values for given in inputs])
        inputs = [given._replace(rounding=step) for given, step in zip(inputs, steps, strict=True)]
    inputs = with_shared_kernel(inputs, task) if source.aligned else inputs
    for k, given in enumerate(inputs):
        with span(0.9 / (len(inputs) - k)), labelled(given.channel):
            # 1. Set defects aside, and compare the stationary models.
            prepared, selection = compared(given, task)
            # 2. Settle the noise, and hold the blur against the data. If it fails, start again.
            channels.append(
                overruled(given, selection, task) or _checked(given, prepared, selection, task, source)
            )
    return with_shared_blur(inputs, channels, task)


def fitted(source: Source, task: Task, alone: Task | None = None) -> list[Joined]:
    """Each channel of the `source`, up to its problem. Each exposure `alone` may have a task of its own."""
    views = [(source.inputs, Stated()), *source.others]
    each: list[list[Exposed]] = []
    for k, (inputs, stated) in enumerate(views):
        with (
            span((0.8 if source.others else 0.97) / (len(views) - k)),
            labelled(k if source.others else None, exposure_label),
        ):
            box = observed_box(inputs) if k else tuple(slice(0, n) for n in inputs[0].values.shape)
            channels = _alone(
                [cut_to(given, box) for given in inputs] if k else inputs, alone or task, source
            )
            each.append([Exposed(*pair, box, stated) for pair in zip(inputs, channels, strict=True)])
    found = []
    for k, exposed in enumerate(zip(*each, strict=True)):
        channel = exposed[0].channel
        with span(1 / (len(source.inputs) - k)), labelled(exposed[0].given.channel):
            # 3. Put exposures and blurs that are no single convolution on one scene. Else, if these are parts
            # of larger data, make their models hold for all of it.
            if source.others or task.upsample > 1 or varies([channel.selection.ranking.blur()]):
                found.append(joined(exposed, task))
            else:
                channel = source.widened(k, channel)
                found.append(Joined(channel, channel.prepared.findings()))
    return found


def restore(source: Source, task: Task) -> list[Restored]:
    """Fit and restore each channel of the `source`."""
    inputs, done = source.inputs, dict[int, Restored]()
    with ONE_BLAS_THREAD:
        with span(0.25 if len(task.priors) > 1 else 0.7):
            each = fitted(source, task)
        channels = [one.channel for one in each]

        # 4. Group the channels that show one scene.
        together = source.aligned and task.adapt
        for group in (
            colours([c.problem for c in channels]) if together else [[k] for k in range(len(inputs))]
        ):
            own = {k: channels[k] for k in group}
            problems = on_one_grid([channel.problem for channel in own.values()])
            with span(len(group) / (len(inputs) - len(done))):
                # 5. Choose the image priors.
                choice = choose(
                    problems,
                    task.priors,
                    functools.partial(source.parts, own, problems),
                    generator(task.settings.seed, "scoring"),
                    min(channel.trust for channel in own.values()),
                    signed=channels[group[0]].prepared.facts.positive is False,
                    haze=channels[group[0]].prepared.facts.haze,
                )
                # 6. Restore under them. Each tile takes this step and the next too.
                blends = solve(problems, [choice.chosen] * len(group), choice.fallback, stage)
                # 7. Put back what the preparation took off.
                for (k, channel), blend in zip(own.items(), blends, strict=True):
                    for member in blend.members:
                        member.solution.findings += choice.doubts(member)
                    finish, set_aside = channel.prepared.finish(blend), channel.prepared.screened.set_aside
                    outcome = Outcome(blend, choice.as_used(blend), group, channel.noise, finish, set_aside)
                    outcome = with_sampled(outcome, channel.selection.ranking)
                    findings = source.tallied(each[k].screened, blend) + channel.findings
                    done[k] = Restored(
                        channel, outcome, [one.of_channel(inputs[k].channel) for one in findings]
                    )
    return [done[k] for k in range(len(inputs))]
