"""One channel, from its data to the problem that the image priors solve."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..imaging import Blur, Finding
from ..imaging.observation import check_pixels
from ..imaging.progress import stage
from ..imaging.psf.free import Free, Learned
from ..imaging.wording import either
from ..inference import ImagePosterior
from ..inference.image.averaging import components
from ..inference.seeds import generator
from .blind.learning import learned
from .blind.shapes import Shapes
from .choosing.choice import Trust
from .extrapolation import extrapolation
from .noise.assumed import assume_noise
from .noise.model import Noise
from .preparation import Facts, Prepared, prepare
from .priors.positive import negative, seems_positive
from .problem import Problem
from .selection import Selection, select
from .tailed import gaussian_weights, stand_ins
from .task import Task

NOT_POSITIVE = Finding(
    "not_positive",
    either("positive=True", "--positive")
    + ", but the data are negative beyond their noise: check the background",
)
_NO_BLUR = Finding(
    "no_blur",
    "no blur was found, so the input is left as it is: "
    + either("psf.identity()", "--psf none")
    + " denoises",
)


class Input(NamedTuple):
    """A frame or a part of one, NaN where it is missing; its candidate blurs by name; and what is known."""

    values: np.ndarray
    blurs: dict[str, Blur]
    facts: Facts = Facts()
    #: The channel's number, if there are several.
    channel: int | None = None
    #: The step of JPEG's rounding, which the engine finds from all channels together.
    rounding: float = 0.0
    #: What the colours of one picture show of their kernel together, if that is to be learned.
    shapes: Shapes | None = None


class Channel(NamedTuple):
    """A channel whose models have been compared. What screening found is not among the `findings`."""

    selection: Selection
    problem: Problem
    noise: Noise
    prepared: Prepared
    findings: list[Finding]
    trust: Trust

    def told(self, findings: Sequence[Finding]) -> "Channel":
        """With more findings, before its own."""
        return self._replace(findings=list(dict.fromkeys([*findings, *self.findings])))


def compared(given: Input, task: Task) -> tuple[Prepared, Selection]:
    """Set the defects aside, and compare the models on what is left."""
    stage("screening", 0.1)
    facts = given.facts._replace(screen=given.facts.screen and task.adapt)
    known = [blur for blur in given.blurs.values() if not isinstance(blur, Free) or blur.start]
    prepared = prepare(given.values, known * (len(known) == len(given.blurs)), facts, given.rounding)
    if any(isinstance(blur, Free) for blur in given.blurs.values()):
        stage("learning the kernel", 0.4)
        check_pixels(prepared.values)
    blurs, findings = learned(prepared.values, given.blurs, bool(given.rounding), given.shapes)
    arguments = task.models, task.model_prior, task.settings
    selection = select(
        prepared.values, blurs, *arguments, restoring=True, accuracy=task.accuracy, tails=task.tails
    )
    return prepared, selection._replace(findings=findings + selection.findings)


def channel_of(prepared: Prepared, selection: Selection, task: Task, blind: bool = False) -> Channel:
    """Average the models, and settle the noise and the sign. If `blind`, the blur was not the user's."""
    stage("noise", 0.4)
    ranking, observation, findings = selection.ranking, selection.observation, []
    fits, rng = [ranking.fits[k] for k in ranking.order], generator(task.settings.seed, "average")
    weights = gaussian_weights(ranking)[ranking.order]
    mixture = (
        components(fits, weights, observation, rng, task.accuracy) if weights.any() else stand_ins(ranking)
    )
    blur = ranking.blur(ranking.used)
    if blind or len(ranking.by_blur) > 1 or isinstance(blur, Learned):
        # Without a blur nothing tells noise from the scene's own grain, and nobody asked to denoise.
        mixture = [c.untouched(observation.grid) if np.allclose(c.wiener.transfer, 1) else c for c in mixture]
    untouched, positive = bool(mixture[0].left), prepared.facts.positive
    adapt = task.adapt and not untouched
    known = prepared.known if adapt or (prepared.known.variance is not None and not untouched) else None
    stationary = ImagePosterior(observation, mixture, task.accuracy)
    data, noise, of_noise = assume_noise(stationary, ranking.fits, selection.verdict, known)
    data = replace(data, bounds=prepared.bounds and prepared.bounds.in_units(observation.scale))
    data = replace(data, kernel_errors=blur.errors)
    problem = Problem(data, positive=adapt and seems_positive(data) if positive is None else positive)
    findings += [_NO_BLUR] * untouched + [NOT_POSITIVE] * bool(positive and negative(data))
    findings += [lamp.finding(True)] if (lamp := prepared.screened.flicker) else []
    findings += selection.findings + data.stationary.findings() + of_noise
    findings += extrapolation(data) if adapt else []
    return Channel(selection, problem, noise, prepared, findings, Trust.NONE if untouched else Trust.FULL)
