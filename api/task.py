"""The steps of a restoration that are the same for a whole image and for a part of a large one."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .channel_fit import Channel, borrowing, fit_channel, found_by_most, is_auto
from .imaging import Blur
from .imaging.files import FileError
from .inference.seeds import generator
from .models import Model
from .priors import ImagePrior, stationary
from .progress import Bar
from .restoring.blend import Blend
from .restoring.channels import on_one_grid
from .restoring.choice import hedged, is_diffuse, restore, score_priors
from .restoring.outcome import Outcome
from .restoring.preparation import Facts
from .restoring.priors.positive import PositivePrior
from .restoring.problem import Problem
from .selection import select
from .settings import Settings

#: Takes the blur's extent, and gives the channels' problems on each of a few parts.
Parts = Callable[[list[int]], list[list[Problem]]]

#: The progress bar's shares for scoring and for restoring a channel, if comparing its models is 1.
_SCORING, _RESTORING = 1.0, 1.5


@dataclass(frozen=True)
class Task:
    """The checked arguments of `deconvolve` that say how to work.

    Parameters
    ----------
    automatic
        Whether the `priors` are those of ``image_prior="auto"``.
    adapt
        Whether to go beyond the stationary posterior of the `models`.
    hasty
        Whether the data are a large stack; see `Observation`.
    """

    settings: Settings
    models: Mapping[str, Model]
    model_prior: Any
    priors: Mapping[str, ImagePrior]
    automatic: bool
    adapt: bool
    check_psf: bool
    progress: bool | None
    hasty: bool = False

    def bar(self, channels: int) -> Bar:
        return Bar(self.progress, channels * (1 + self.adapt * (_SCORING + _RESTORING)))

    def fit(
        self,
        inputs: Sequence[tuple[np.ndarray, dict[str, Blur]]],
        facts: Sequence[Facts],
        labels: Sequence[str],
        bar: Bar,
    ) -> list[Channel]:
        """Compare the models on each channel's values, under its blurs. An error starts with its label."""
        compared = functools.partial(
            select,
            models=self.models,
            model_prior=self.model_prior,
            settings=self.settings,
            bar=bar,
            restoring=True,
            hasty=self.hasty,
        )
        channels = []
        for k, (values, blurs) in enumerate(inputs):
            with labelled(labels[k]):
                channels.append(fit_channel(values, blurs, facts[k], compared, self.adapt, self.check_psf))
        if self.adapt and all(is_auto(blurs) for _, blurs in inputs) and (shared := found_by_most(channels)):
            for k in [k for k, channel in enumerate(channels) if channel.held_back]:
                inexact = any(channel.inexact for channel in channels)
                channels[k] = borrowing(inputs[k][0], facts[k], compared, shared)._replace(inexact=inexact)
        return channels

    def _candidates(self, channels: Sequence[Channel], problems: Sequence[Problem]) -> dict[str, ImagePrior]:
        if any(channel.held_back for channel in channels):
            return {"stationary": stationary()}
        if not self.automatic:
            return dict(self.priors)
        inexact, signed = any(c.inexact for c in channels), channels[0].prepared.facts.positive is False
        # In a large stack these take hundreds of steps, and the score misses the spikes that they leave.
        unfit = ["log_normal", *["sparse"] * all(map(is_diffuse, problems))] if self.hasty else []
        return {
            name: prior
            for name, prior in self.priors.items()
            if (name == "total_variation" or not inexact)
            and not (signed and isinstance(prior, PositivePrior))
            and name not in unfit
            and not any(map(prior.objection, problems))
        }

    def solve(
        self, channels: Sequence[Channel], scene: list[int], bar: Bar, parts: Parts | None = None
    ) -> list[Outcome]:
        """Choose a prior for the `channels` of one `scene`, and restore them.

        `parts` gives the problems to score on, if they are not to come from those channels.
        """
        problems = on_one_grid([channel.problem for channel in channels])
        priors = self._candidates(channels, problems)
        extents = [channel.comparison.psf.extent(problems[0].grid.ndim) for channel in channels]
        extent = [max(along) for along in zip(*extents, strict=True)]
        scoring, rng = (
            bar.stage("scoring image priors", _SCORING * len(channels)),
            generator(self.settings.seed, "scoring"),
        )
        rows = score_priors(
            problems, priors, extent, rng, scoring, parts(extent) if parts and len(priors) > 1 else None
        )
        rows = hedged(problems, rows) if self.automatic else rows
        rows, blends = restore(
            problems, priors, rows, lambda name, share: bar.stage(name, _RESTORING * len(channels) * share)
        )
        for blend in blends:
            _doubt(blend, priors)
        return [
            Outcome(blend, rows, scene, c.noise, c.prepared.finish(blend), c.prepared.findings.set_aside)
            for c, blend in zip(channels, blends, strict=True)
        ]


def _doubt(blend: Blend, priors: Mapping[str, ImagePrior]) -> None:
    """Give a caveat to each solution whose prior was forced on data that it does not suit."""
    for name, _, solution in blend.parts:
        if objection := priors[name].objection(blend.problem):
            solution.caveats.append(f"the image prior {name!r} does not suit the data: {objection}")
        elif len(priors) == 1 and not solution.caveats and solution.far_off:
            solution.caveats.append(
                f"the result under {name!r} is {solution.drift:.2g} standard deviations from the"
                " stationary one, so one of them does not suit the scene: image_prior='auto' scores both"
            )


@contextmanager
def labelled(label: str) -> Iterator[None]:
    """Put a channel's `label` before what the block refuses."""
    try:
        yield
    except ValueError as error:
        if label and not isinstance(error, FileError):
            error.args = (label + str(error),)
        raise
