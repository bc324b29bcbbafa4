"""The one place that chooses the image priors. It knows them by their properties, never by their names."""

from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...imaging import Finding
from ...imaging.progress import stage
from ...imaging.wording import either
from ..blend import Blend, Member
from ..haze.veil import Haze
from ..priors.default import default_priors
from ..priors.positive import under_band_pass
from ..priors.spikes import Spikes
from ..priors.square_root import SquareRoot
from ..priors.stationary import Stationary
from ..problem import Problem
from ..solution import ImagePrior
from .contest import contest
from .weights import Score, weighed


class Trust(IntEnum):
    """How far a channel's blur may be undone."""

    #: There is no blur to undo, or the one given is wrong.
    NONE = 0
    #: It is known only by a mark in data that hold more, which most priors would amplify.
    INEXACT = 1
    FULL = 2


class Chosen(NamedTuple):
    """An image prior, its name, and its weight."""

    name: str
    weight: float
    prior: ImagePrior


class Choice(NamedTuple):
    """The candidates that were open, and the scores of those that stayed in the contest."""

    priors: Mapping[str, ImagePrior]
    scores: list[Score]

    @property
    def chosen(self) -> list[Chosen]:
        return [Chosen(row.prior, row.weight, self.priors[row.prior]) for row in self.scores if row.weight]

    @property
    def fallback(self) -> str | None:
        """The name of the candidate that takes the place of one that runs off."""
        return next((name for name, prior in self.priors.items() if prior.is_stationary), None)

    def as_used(self, blend: Blend) -> list[Score]:
        """The scores, with the weights that the priors have in the result."""
        weights = {member.name: member.weight for member in blend.members}
        return [row._replace(weight=weights.get(row.prior, 0.0)) for row in self.scores]

    def doubts(self, member: Member) -> list[Finding]:
        """A finding if a prior was forced on data that it does not suit."""
        name, _, solution = member
        if objection := self.priors[name].objection(solution.problem):
            words = f"the image prior {name!r} does not suit the data: {objection}"
            return [Finding("prior_unsuited", words, prior=name)]
        if len(self.priors) > 1 or solution.findings or not solution.far_off:
            return []
        words = (
            f"the result under {name!r} is {solution.drift:.2g} standard deviations from the stationary one,"
            " so one of them does not suit the scene: " + either("image_prior='auto'", "--image-prior auto")
        )
        return [Finding("prior_far_off", words + " scores both", prior=name, deviations=solution.drift)]


def _is_open(prior: ImagePrior, problems: Sequence[Problem], trust: Trust, signed: bool) -> bool:
    return (
        (trust is Trust.FULL or prior.bears_inexact_blur)
        and not (signed and prior.is_positive)
        and (problems[0].accuracy.slow_priors or not all(map(prior.is_slow, problems)))
        and not any(map(prior.objection, problems))
    )


def choose(
    problems: Sequence[Problem],
    priors: Mapping[str, ImagePrior],
    parts: Callable[[], list[list[Problem]]],
    rng: np.random.Generator,
    trust: Trust = Trust.FULL,
    signed: bool = False,
    haze: Haze | None = None,
) -> Choice:
    """Choose among `priors` for the channels of one scene, which may be known to be `signed`.

    Candidates that include all the default ones leave the choice to us: those that do not suit the data are
    not tried. A narrower set is taken as it is. They are scored on the `parts`. Where a `haze` was taken
    off, the prior under which it was found stands for all extended light. No score can see what a prior
    puts into the gaps of a band-pass kernel, so there only spikes compete with the stationary prior.
    """
    automatic = set(map(type, default_priors().values())) <= set(map(type, priors.values()))
    if trust is Trust.NONE:
        priors, automatic = {Stationary.name: Stationary()}, False
    if automatic:
        priors = {name: prior for name, prior in priors.items() if _is_open(prior, problems, trust, signed)}
    if automatic and haze:
        priors = {SquareRoot.name: SquareRoot(haze.axis)} | {n: p for n, p in priors.items() if p.has_points}
    if automatic and under_band_pass(problems[0].first):
        priors = {n: p for n, p in priors.items() if p.is_stationary} | {Spikes.name: Spikes()}
    if len(priors) == 1:
        return Choice(priors, [Score(name, 0.0, 0.0, 1.0) for name in priors])
    progress = stage("scoring image priors", 0.5)
    return Choice(priors, weighed(priors, contest(parts(), list(priors.values()), rng, progress), rng))
