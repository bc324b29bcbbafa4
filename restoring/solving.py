"""Restoring the channels of one scene under the chosen priors, be they whole frames or tiles."""

from collections.abc import Callable, Sequence

from ..imaging import Finding
from ..imaging.progress import Progress
from .blend import Blend, Member
from .choosing.choice import Chosen
from .priors.stationary import Stationary
from .problem import Problem
from .solution import Solution


def _solved(problems: Sequence[Problem], each: Sequence[Chosen], progress: Progress) -> list[Solution]:
    """Together, unless each channel's prior has numbers of its own."""
    if all(one.prior is each[0].prior for one in each):
        return each[0].prior.solve(problems, progress=progress)
    return [one.prior.solve([p], progress=progress)[0] for one, p in zip(each, problems, strict=True)]


def solve(
    problems: Sequence[Problem],
    chosen: Sequence[Sequence[Chosen]],
    fallback: str | None,
    stage: Callable[[str, float], Progress] = lambda name, share: iter,
) -> list[Blend]:
    """Each channel under its `chosen` priors, which have the same names and weights in all.

    The weight of a prior that runs off goes to the stationary one, if `fallback` gives that a name.
    """
    weights: dict[str, float] = {}
    solved: dict[str, list[Solution]] = {}
    for k, each in enumerate(zip(*chosen, strict=True)):
        name, weight, _ = each[0]
        solutions = _solved(problems, each, stage(name, 0.9 / (len(chosen[0]) - k)))
        if fallback is not None and any(one.ran_off for one in solutions):
            words = (
                f"the image prior {name!r} scored well but did not converge, so the stationary one is used in"
                " its place: check that the PSF and the boundary fit the data"
            )
            solutions = solved.get(fallback) or Stationary().solve(problems)
            solutions[0].findings.append(Finding("prior_diverged", words, prior=name))
            name = fallback
        solved.setdefault(name, solutions)
        weights[name] = weights.get(name, 0.0) + weight
    return [
        Blend([Member(name, weights[name], solved[name][k]) for name in solved]) for k in range(len(problems))
    ]
