"""From the verdict on the models to the problem that the image priors solve, and a record of its noise."""

from collections.abc import Callable, Sequence
from typing import Any

from ...inference import Fit, ImagePosterior
from ...inference.image.hypothesis import Wiener
from ..problem import Problem
from .aliasing import aliased_axes, without_aliases
from .colour import Verdict
from .model import Noise
from .quiet import Quiet, capped
from .variance import variance_law

#: A model's lead is worth telling of from this many nats.
_LEAD = 5.0


def _overruled(fits: Sequence[Fit], verdict: Verdict) -> dict[str, Any]:
    """The model of the same blur with the most evidence, if its penalty kept it from being used."""
    used = int(verdict.weights.argmax())
    rivals = [k for k, fit in enumerate(fits) if fit.candidate.blur is fits[used].candidate.blur]
    best = max(rivals, key=lambda k: verdict.estimates[k].log_evidence)
    lead = verdict.estimates[best].log_evidence - verdict.estimates[used].log_evidence
    penalty = verdict.penalties[best] - verdict.penalties[used]
    if not _LEAD < lead < penalty:
        return {}
    return {"passed_over": fits[best].candidate.name, "lead": float(lead), "penalty": float(penalty)}


def _changed(problem: Problem, change: Callable[[Wiener], Wiener]) -> Problem:
    components = [c._replace(wiener=change(c.wiener)) for c in problem.stationary.components]
    return Problem(ImagePosterior(problem.observation, components))


def _adapted(problem: Problem, quiet: Quiet | None) -> tuple[Problem, dict[str, Any]]:
    """The problem under the noise that the data show, and what differs from the stationary model's."""
    observation, wiener = problem.observation, problem.stationary.components[0].wiener
    found: dict[str, Any] = {"aliased": aliased_axes(observation.values, wiener.transfer)}
    # Aliases grow with the scene's contrast, and would pass for noise that grows with its brightness.
    if not found["aliased"] and (law := variance_law(problem.stationary)) is not None:
        scale = observation.scale
        return Problem(problem.stationary, law.variance), {
            "gain": law.gain * scale,
            "intercept": law.intercept * scale * scale,
        }
    if quiet is not None and (cap := quiet.cap(wiener, bool(found["aliased"]))) is not None:
        problem, found["capped"] = _changed(problem, lambda one: capped(one, cap)), True
    if found["aliased"]:
        problem = _changed(problem, lambda one: without_aliases(one, observation.grid, found["aliased"]))
    return problem, found


def assume_noise(
    stationary: ImagePosterior, fits: Sequence[Fit], verdict: Verdict, adapt: bool
) -> tuple[Problem, Noise]:
    """Without `adapt`, the noise is exactly that of the stationary models."""
    problem, found = _adapted(Problem(stationary), verdict.quiet) if adapt else (Problem(stationary), {})
    name = fits[int(verdict.weights.argmax())].candidate.name
    return problem, Noise(name, problem.stationary.noise_std(), **found, **_overruled(fits, verdict))
