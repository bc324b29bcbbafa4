"""From the verdict on the models to the problem that the image priors solve, and a record of its noise."""

from collections.abc import Sequence

import numpy as np

from ...inference import Fit, ImagePosterior
from ..problem import Problem
from .colour import Verdict
from .model import Noise
from .quiet import capped
from .variance import variance_law

#: A model's lead is worth telling of from this many nats.
_LEAD = 5.0


def _overruled(fits: Sequence[Fit], verdict: Verdict) -> dict:
    """The model of the same blur with the most evidence, if its penalty kept it from being used."""
    used = int(verdict.weights.argmax())
    rivals = [k for k, fit in enumerate(fits) if fit.candidate.blur is fits[used].candidate.blur]
    best = max(rivals, key=lambda k: verdict.estimates[k].log_evidence)
    lead = verdict.estimates[best].log_evidence - verdict.estimates[used].log_evidence
    penalty = verdict.penalties[best] - verdict.penalties[used]
    if not _LEAD < lead < penalty:
        return {}
    return {"passed_over": fits[best].candidate.name, "lead": float(lead), "penalty": float(penalty)}


def assume_noise(
    stationary: ImagePosterior, fits: Sequence[Fit], verdict: Verdict, adapt: bool
) -> tuple[Problem, Noise]:
    """With `adapt`, the noise may vary with the signal, or else is capped by the quiet regions."""
    problem, scale = Problem(stationary), stationary.observation.scale
    found = _overruled(fits, verdict)
    if adapt and (law := variance_law(problem)) is not None:
        problem = problem.with_variance(law.variance)
        found |= {"gain": law.gain * scale, "intercept": law.intercept * scale * scale}
    elif (
        adapt
        and verdict.quiet
        and (cap := verdict.quiet.cap(stationary.components[0].wiener.noise)) is not None
    ):
        components = [c._replace(wiener=capped(c.wiener, cap)) for c in stationary.components]
        problem = Problem(ImagePosterior(stationary.observation, components))
        found["capped"] = True
    name = fits[int(np.argmax(verdict.weights))].candidate.name
    return problem, Noise(name, problem.stationary.noise_std(), **found)
