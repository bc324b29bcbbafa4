"""One channel's scores, noise and solutions as groups."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..imaging.gamma import Gamma
from ..inference import ImagePosterior
from ..restoring.blend import Blend, Member
from ..restoring.choosing.weights import Score
from ..restoring.estimated import Estimated
from ..restoring.exposures.combined import Combined
from ..restoring.finish import Finish
from ..restoring.measurement import Measurement
from ..restoring.noise.model import Noise
from ..restoring.outcome import Outcome
from ..restoring.points.solution import PointsSolution
from ..restoring.priors.envelope import EnvelopeSolution
from ..restoring.priors.log_normal import LogNormalSolution
from ..restoring.priors.sparse import SparseSolution
from ..restoring.priors.spikes import SpikesSolution
from ..restoring.priors.square_root import SquareRootSolution
from ..restoring.priors.stationary import StationarySolution, WeightedSolution
from ..restoring.priors.total_variation import TotalVariationSolution
from ..restoring.problem import Problem
from ..restoring.solution import Solution
from ..restoring.tailed import Sampled
from .container import Groups, details, group, own_axes
from .measurements import pack_measurement, pack_posterior, unpack_measurement, unpack_posterior

_CLASSES: list[type[Solution]] = [
    StationarySolution,
    WeightedSolution,
    Estimated,
    TotalVariationSolution,
    EnvelopeSolution,
    PointsSolution,
    SquareRootSolution,
    LogNormalSolution,
    SparseSolution,
    SpikesSolution,
    Sampled,
]
_KINDS = {kind.kind: kind for kind in _CLASSES}
#: Readers before version 4 know neither, so they are only written if they are set.
_LATER_FIELDS = ("rounding", "raised")


def needs_version_4(outcome: Outcome) -> bool:
    """Whether an earlier reader would call it damaged, or miss its clipped pixels, haze or operators."""
    kinds = {member.solution.kind for member in outcome.blend.members}
    data = outcome.blend.problem.exposures[0]
    later = any(getattr(outcome.noise, name) for name in _LATER_FIELDS)
    later = later or outcome.finish.share != 1 or data.bounds is not None or data.general is not None
    return bool(
        later or data.kernel_errors or kinds & {"envelope", "points", "square_root", "spikes", "sampled"}
    )


def pack_outcome(outcome: Outcome, where: str) -> Groups:
    """The scores and the noise at `where`, and each solution below it."""
    members, problem, finish = outcome.blend.members, outcome.blend.problem, outcome.finish
    arrays = {"highlights": finish.highlights, "set_aside": np.asarray(outcome.set_aside, np.int8)}
    about: dict[str, Any] = {
        "scores": [row._asdict() for row in outcome.scores],
        "scene": outcome.colours,
        "noise": {k: v for k, v in asdict(outcome.noise).items() if v or k not in _LATER_FIELDS},
        "solutions": len(members),
        "positive": finish.positive,
        "offset": finish.offset,
        "flux": finish.flux,
        "share": finish.share,
        "gamma": finish.gamma and list(finish.gamma),
    }
    groups = pack_measurement(problem.exposures[0], where, arrays, **about)
    if isinstance(problem, Combined):
        for name, data in [("coadd", problem.first), *enumerate(problem.terms[1:], 1)]:
            groups |= pack_measurement(data, f"{where}/exposure_{name}", {})
            groups[f"{where}/exposure_{name}/posterior"] = pack_posterior(data.stationary)
    return groups | {
        f"{where}/solution_{k}": group(
            own_axes(solution.state()), prior=name, weight=weight, kind=solution.kind
        )
        for k, (name, weight, solution) in enumerate(members)
    }


def _problem(groups: Groups, where: str, stationary: ImagePosterior, positive: bool) -> Problem:
    def further(name: str) -> Measurement:
        return unpack_measurement(groups, name, unpack_posterior(groups[f"{name}/posterior"]))

    terms = [unpack_measurement(groups, where, stationary)]
    while (name := f"{where}/exposure_{len(terms)}") in groups:
        terms.append(further(name))
    if (name := f"{where}/exposure_coadd") in groups:
        return Combined(further(name), positive, terms=tuple(terms))
    return Problem(terms[0], positive)


def unpack_outcome(groups: Groups, where: str, stationary: ImagePosterior) -> Outcome:
    """The inverse of `pack_outcome`."""
    about = details(groups[where])
    arrays = {str(name): array.values for name, array in groups[where].items()}
    gamma = Gamma(*about["gamma"]) if about.get("gamma") else None
    plain = {name: about[name] for name in ("positive", "offset", "flux", "share") if name in about}
    finish = Finish(**plain, highlights=arrays.get("highlights", 0.0), gamma=gamma)
    problem = _problem(groups, where, stationary, finish.positive)
    members = []
    for k in range(about["solutions"]):
        dataset = groups[f"{where}/solution_{k}"]
        own, state = details(dataset), {str(name): dataset[name].values for name in dataset}
        members.append(Member(own["prior"], own["weight"], _KINDS[own["kind"]].from_state(problem, state)))
    noise = Noise(**about["noise"] | {"aliased": tuple(about["noise"]["aliased"])})
    scores = [Score(**row) for row in about["scores"]]
    return Outcome(Blend(members), scores, about["scene"], noise, finish, arrays.get("set_aside", 0) != 0)
