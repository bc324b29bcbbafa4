"""A restoration from checked arrays, step by step."""

import functools
from typing import NamedTuple

from ..imaging import Finding
from ..imaging.progress import span, stage
from ..imaging.threads import ONE_BLAS_THREAD
from ..inference.seeds import generator
from .channel import Channel, channel_of, compared
from .choosing.choice import choose
from .colours import colours, on_one_grid
from .noise.jpeg import rounding_steps
from .outcome import Outcome
from .second_opinion import checked, overruled, with_shared_blur
from .solving import solve
from .source import Source, labelled
from .task import Task


class Restored(NamedTuple):
    """One channel's fit and outcome, and the findings that its solutions do not hold."""

    channel: Channel
    outcome: Outcome
    findings: list[Finding]


def restore(source: Source, task: Task) -> list[Restored]:
    """Fit and restore each channel of the `source`."""
    inputs, channels, done = source.inputs, [], dict[int, Restored]()
    with ONE_BLAS_THREAD:
        if task.adapt:
            steps = rounding_steps([given.values for given in inputs])
            inputs = [given._replace(rounding=step) for given, step in zip(inputs, steps, strict=True)]
        with span(0.25 if len(task.priors) > 1 else 0.7):
            for k, given in enumerate(inputs):
                with span(0.9 / (len(inputs) - k)), labelled(given.channel):
                    # 1. Set defects aside, and compare the stationary models.
                    prepared, selection = compared(given, task)
                    # 2. Settle the noise, and hold the blur against the data. If it fails, start again.
                    channel = overruled(given, selection, task)
                    channels.append(channel or checked(given, channel_of(prepared, selection, task), task))
            channels = with_shared_blur(inputs, channels, task)
            # 3. If these are parts of larger data, make their models hold for all of it.
            channels = [source.widened(k, channel) for k, channel in enumerate(channels)]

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
                    findings = source.tallied(channel, blend) + channel.findings
                    done[k] = Restored(
                        channel, outcome, [one.of_channel(inputs[k].channel) for one in findings]
                    )
    return [done[k] for k in range(len(inputs))]
