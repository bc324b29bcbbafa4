"""One channel's scores, noise and solutions as groups."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..inference import ImagePosterior
from ..restoring.blend import Blend, Part
from ..restoring.choice import Score
from ..restoring.estimated import Estimated
from ..restoring.noise.model import Noise
from ..restoring.outcome import Outcome
from ..restoring.priors.log_normal import LogNormalSolution
from ..restoring.priors.sparse import SparseSolution
from ..restoring.priors.stationary import StationarySolution
from ..restoring.priors.total_variation import TotalVariationSolution
from ..restoring.problem import Problem
from ..restoring.solution import Solution
from .container import Groups, details, group

_CLASSES: list[type[Solution]] = [
    StationarySolution,
    Estimated,
    TotalVariationSolution,
    LogNormalSolution,
    SparseSolution,
]
_KINDS = {kind.kind: kind for kind in _CLASSES}


def _variables(arrays: dict[str, Any]) -> dict[str, Any]:
    return {
        name: ([f"{name}_{axis}" for axis in range(np.ndim(values))], values)
        for name, values in arrays.items()
    }


def pack_outcome(outcome: Outcome, where: str) -> Groups:
    """The scores and the noise at `where`, and each solution below it."""
    parts, variance = outcome.blend.parts, outcome.blend.problem.variance
    about: dict[str, Any] = {
        "scores": [row._asdict() for row in outcome.scores],
        "scene": outcome.scene,
        "noise": asdict(outcome.noise),
        "solutions": len(parts),
    }
    return {where: group(_variables({} if variance is None else {"variance": variance}), **about)} | {
        f"{where}/solution_{k}": group(
            _variables(solution.state()), prior=name, weight=weight, kind=solution.kind
        )
        for k, (name, weight, solution) in enumerate(parts)
    }


def unpack_outcome(groups: Groups, where: str, stationary: ImagePosterior) -> Outcome:
    """The inverse of `pack_outcome`."""
    about = details(groups[where])
    problem = Problem(stationary, groups[where]["variance"].values if "variance" in groups[where] else None)
    parts = []
    for k in range(about["solutions"]):
        dataset = groups[f"{where}/solution_{k}"]
        own, state = details(dataset), {str(name): dataset[name].values for name in dataset}
        parts.append(Part(own["prior"], own["weight"], _KINDS[own["kind"]].from_state(problem, state)))
    noise = Noise(**about["noise"] | {"aliased": tuple(about["noise"]["aliased"])})
    return Outcome(Blend(parts), [Score(**row) for row in about["scores"]], about["scene"], noise)
