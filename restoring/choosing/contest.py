"""Restoring both halves of some parts under each image prior, and keeping what the choice needs of that."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...imaging.progress import Progress
from ...imaging.threads import side_by_side
from ..finish import not_negative
from ..noise.shared import fresh_noises
from ..problem import Problem
from ..solution import ImagePrior, Solution
from .scoring import halves, scores

#: A prior that is this many standard errors behind, and not second, is not run again.
_HOPELESS = 5.0


@dataclass
class Record:
    """Sums over parts, halves and channels, by prior. Products are of images less the leading prior's."""

    scores: np.ndarray
    covariance: np.ndarray
    #: The energy that the images have at the frequencies which the data leave open.
    commitment: np.ndarray
    #: The products of images from the same half, and from different halves.
    same: np.ndarray
    across: np.ndarray
    #: Which priors were run to the end, and which ran off or found nothing.
    stayed: np.ndarray
    failed: np.ndarray

    def errors(self, k: int) -> np.ndarray:
        """The standard error of each score's difference from score `k`."""
        covariance = self.covariance
        return np.sqrt(np.maximum(np.diag(covariance) + covariance[k, k] - 2 * covariance[k], 0.0))


def _delivered(solution: Solution) -> np.ndarray:
    """The image as the user would get it."""
    if not solution.problem.positive:
        return solution.image
    return not_negative(solution.image - solution.points) + solution.points


def _unseen(problem: Problem, images: np.ndarray) -> np.ndarray:
    unseen = problem.grid.filter(images, problem.uncertainty / problem.spectrum)
    return np.sum((problem.first.seen * unseen) ** 2, axis=problem.grid.axes)


def _solved(priors: dict[int, ImagePrior], half: list[Problem]) -> dict[int, list[Solution]]:
    """On threads, if the priors allow. The last ones take longest, so they begin."""
    if not all(prior.thread_safe for prior in priors.values()):
        return {k: prior.solve(half) for k, prior in priors.items()}
    jobs = [functools.partial(prior.solve, half) for prior in reversed(priors.values())]
    return dict(zip(priors, reversed(side_by_side(*jobs, samples=half[0].grid.size)), strict=True))


def contest(
    parts: Sequence[Sequence[Problem]],
    priors: Sequence[ImagePrior],
    rng: np.random.Generator,
    progress: Progress,
) -> Record:
    """Each of the `parts` has the channels of one scene."""
    count = len(priors)
    vector, matrix = np.zeros(count), np.zeros((count, count))
    record = Record(*map(np.copy, (vector, matrix, vector, matrix, matrix, vector == 0, vector != 0)))
    stands_in = np.arange(count)  # a prior that has dropped out stays as far behind as it was
    for part in progress(parts):
        pairs, found = (
            [halves(p, rng, white) for p, white in zip(part, fresh_noises(part, rng), strict=True)],
            [],
        )
        for own in 0, 1:
            solved = _solved(
                {k: priors[k] for k in np.unique(stands_in).tolist()}, [pair[own] for pair in pairs]
            )
            for k, each in solved.items():
                # The first part is the busiest, so what a prior does not find there is not worth its time.
                void = part is parts[0] and not own and all(one.is_void for one in each)
                record.failed[k] |= void or any(one.ran_off for one in each)
            delivered = {k: list(map(_delivered, each)) for k, each in solved.items()}
            images = np.array([delivered[k] for k in stands_in.tolist()])
            for c, pair in enumerate(pairs):
                gain, spread = scores(pair[own], pair[1 - own], list(images[:, c]))
                record.scores += gain
                record.covariance += spread
                record.commitment += _unseen(pair[own], images[:, c])
            found.append(images * [problem.first.seen for problem in part])
            left_in = [k for k in solved if not record.failed[k]]
            decisive = [k for k in left_in if all(one.is_decisive for one in solved[k])]
            if decisive := decisive or left_in * bool(record.failed.sum() == count - 1):
                record.stayed = np.arange(count) == decisive[0]
                return record
            *_, second, best = np.lexsort((record.scores, record.stayed & ~record.failed))
            bar = np.minimum(record.scores[second], record.scores[best] - _HOPELESS * record.errors(best))
            record.stayed &= (record.scores >= bar) & ~record.failed | (np.arange(count) == best)
            stands_in = np.where(record.stayed[stands_in], stands_in, best)
        left, right = ((each - (found[0][best] + found[1][best]) / 2).reshape(count, -1) for each in found)
        record.same += left @ left.T + right @ right.T
        record.across += left @ right.T + right @ left.T
    return record
