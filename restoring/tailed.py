"""The restoration under models with heavy tails, which comes from the draws of their chains."""

from typing import Any, Self

import numpy as np

from ..evidence.ranking import Ranking
from ..evidence.tails import TailedEstimate
from ..imaging import Finding, Grid, Observation
from ..imaging.progress import Progress
from ..inference.gibbs.tails.posterior import FEWEST_KEPT, Images
from ..inference.image.averaging import NEGLIGIBLE, Component
from ..inference.image.hypothesis import Wiener
from ..inference.image.posterior import removes_mean
from .blend import Blend, Member
from .choosing.weights import Score
from .outcome import Outcome
from .problem import Problem
from .solution import Solution


class Sampled(Solution):
    """The `image`, its `deviation` and `draws`, in the problem's units. The last two span the frame."""

    kind = "sampled"
    approximation = "the mean, the deviation and the draws of its chains, which have Monte Carlo error"

    def __init__(self, problem: Problem, image: np.ndarray, deviation: np.ndarray, draws: np.ndarray) -> None:
        super().__init__(problem)
        self._image, self._deviation, self._draws = image, deviation, draws

    @property
    def image(self) -> np.ndarray:
        return self._image

    def std(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        return self._deviation * self.problem.scale

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        kept = len(self._draws)
        if size > kept:
            words = f"the chains kept {kept} draws of the image, so more draws than that repeat some"
            self.findings.append(Finding("draws_repeat", words, kept=kept))
        return self._draws[np.resize(rng.permutation(kept), size)] * self.problem.scale

    def state(self) -> dict[str, Any]:
        saved = np.linspace(0, len(self._draws), min(len(self._draws), FEWEST_KEPT), endpoint=False)
        return {"image": self._image, "deviation": self._deviation, "draws": self._draws[saved.astype(int)]}

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Self:
        return cls(problem, state["image"], state["deviation"], state["draws"])


def _sampled(ranking: Ranking) -> dict[int, Images]:
    """The image's posterior under each candidate that has heavy tails and a say in the result."""
    return {
        k: estimate.images
        for k, (_, estimate, *_) in enumerate(ranking.entries)
        if isinstance(estimate, TailedEstimate) and estimate.images and ranking.weights[k] > NEGLIGIBLE
    }


def gaussian_weights(ranking: Ranking) -> np.ndarray:
    """The weights of the Gaussian candidates, with 0 for the others; all 0 if together they have no say."""
    weights = ranking.weights * [not fit.candidate.heavy for fit in ranking.fits]
    return weights * (weights.sum() > NEGLIGIBLE)


def stand_ins(ranking: Ranking) -> list[Component]:
    """Gaussians with the spectra that the chains found, for the level of the noise and for the checks."""
    found = [
        Component(ranking.weights[k], Wiener(*one.spectra).regridded(Grid(one.mean.shape), ranking.data.grid))
        for k, one in _sampled(ranking).items()
    ]
    return sorted(found, key=lambda component: -component.weight)


def _widened(image: np.ndarray, observation: Observation) -> np.ndarray:
    """An image from the chains' grid on the observation's: the middle of its padding is repeated."""
    for axis, (seen, side) in enumerate(zip(observation.values.shape, observation.grid.shape, strict=True)):
        times = np.ones(image.shape[axis], int)
        times[(seen + len(times)) // 2 % len(times)] += side - len(times)
        image = np.repeat(image, times, axis)
    return image


def with_sampled(outcome: Outcome, ranking: Ranking) -> Outcome:
    """The `outcome` of the Gaussian candidates, averaged with those that have heavy tails."""
    if not (sampled := _sampled(ranking)):
        return outcome
    problem, share = outcome.blend.problem, gaussian_weights(ranking).sum()
    total, observation = share + ranking.weights[list(sampled)].sum(), problem.first.observation
    members = [one._replace(weight=share / total) for one in outcome.blend.members if share]
    for k, (mean, variance, draws, (transfer, *_)) in sampled.items():
        level = (
            0.0 if removes_mean(transfer) else observation.offset / observation.scale / transfer.flat[0].real
        )
        deviation, draws = np.sqrt(variance)[problem.frame], draws[(slice(None), *problem.frame)]
        solution = Sampled(problem, _widened(mean, observation) + level, deviation, draws + level)
        members.append(Member(ranking.names[k], ranking.weights[k] / total, solution))
    members.sort(key=lambda one: -one.weight)
    name = members[0].name if len(members) == 1 else "models, by their evidence"
    return outcome._replace(blend=Blend(members), scores=[Score(name, 0.0, 0.0, 1.0)])
