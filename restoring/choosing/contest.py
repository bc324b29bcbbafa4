"""Ranking image priors by their held-out scores."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...imaging.progress import Progress
from ..problem import Problem
from ..solution import ImagePrior
from .scoring import OWN_NOISE, scores, split

#: A prior's weight is the chance that it has the best score, from this many draws of the scores' errors.
_DRAWS = 4000
#: A second prior doubles the work, so one with less than this share of the best's weight is left out.
_WORTH = 0.4
#: A prior that is this many standard errors behind, and not second, is not run on the remaining parts.
_HOPELESS = 5.0
#: Until the best leads by this many standard errors, small data are split again: up to this many times,
#: and this many samples in all.
_CLEAR, _MOST_SPLITS, _SPLIT_BUDGET = 2.0, 4, 1 << 13


class Score(NamedTuple):
    """A prior's score less the best's, that number's standard error, and the prior's weight."""

    prior: str
    score: float
    error: float
    weight: float


def _errors(covariance: np.ndarray, k: int) -> np.ndarray:
    """The standard error of each score's difference from score `k`."""
    return np.sqrt(np.maximum(np.diag(covariance) + covariance[k, k] - 2 * covariance[k], 0.0))


def _ranked(
    burden_of: Mapping[str, float], gains: np.ndarray, covariance: np.ndarray, rng: np.random.Generator
) -> list[Score]:
    names, burdens = list(burden_of), np.array(list(burden_of.values()))
    gains = gains - burdens * _errors(covariance, int(np.where(burdens, -np.inf, gains).argmax()))
    best = int(gains.argmax())
    errors = _errors(covariance, best)
    near = np.flatnonzero(gains[best] - gains <= _HOPELESS * errors)
    draws = rng.multivariate_normal(
        gains[near], covariance[np.ix_(near, near)], _DRAWS, check_valid="ignore", method="eigh"
    )
    chances = np.bincount(near[draws.argmax(axis=1)], minlength=len(gains))
    chances = np.where(chances >= _WORTH * chances[best], np.minimum(chances, chances[best]), 0)
    chances[best] = max(chances[best], 1)
    rows = zip(
        names,
        (gains - gains[best]).tolist(),
        errors.tolist(),
        (chances / chances.sum()).tolist(),
        strict=True,
    )
    return sorted((Score(*row) for row in rows), key=lambda row: -row.score)


def _one_split(
    parts: list[list[Problem]],
    priors: list[ImagePrior],
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The priors' scores and their covariance, summed over parts and channels, and which priors ran off."""
    gains, covariance = np.zeros(len(priors)), np.zeros((len(priors), len(priors)))
    stands_in = np.arange(len(priors))  # a prior that has dropped out stays as far behind as it was
    ran_off = np.zeros(len(priors), bool)
    for part in progress(parts):
        channels = [split(problem, rng) for problem in part]
        solved = {k: priors[k].solve([c.training for c in channels]) for k in np.unique(stands_in)}
        for c, channel in enumerate(channels):
            gain, spread = scores(channel, [solved[k][c].image for k in stands_in])
            gains, covariance = gains + gain, covariance + spread
        ran_off[[k for k, each in solved.items() if any(one.ran_off for one in each)]] = True
        *_, second, best = np.lexsort((gains, ~ran_off))
        hopeless = gains < np.minimum(gains[second], gains[best] - _HOPELESS * _errors(covariance, best))
        stands_in = np.where(hopeless[stands_in], stands_in[best], stands_in)
    return gains, covariance, ran_off


def score_priors(
    problems: Sequence[Problem],
    priors: Mapping[str, ImagePrior],
    parts: list[list[Problem]],
    rng: np.random.Generator,
    progress: Progress,
) -> list[Score]:
    """Score the priors on some `parts` of the channels of one scene, best first.

    A prior that runs off is left out: it fits errors that both halves of the data share, and may score well.
    """
    found = []
    burdens = {name: max(map(prior.burden, problems)) for name, prior in priors.items()}
    while True:
        found.append(_one_split(parts, list(priors.values()), rng, progress))
        gains, covariance, ran_off = (np.mean(each, axis=0) for each in zip(*found, strict=True))
        kept = (ran_off == 0) | ran_off.all()
        covariance = covariance[np.ix_(kept, kept)] * (OWN_NOISE + (1 - OWN_NOISE) / len(found))
        rows = _ranked(dict(itertools.compress(burdens.items(), kept)), gains[kept], covariance, rng)
        affordable = min(_MOST_SPLITS, _SPLIT_BUDGET // (len(problems) * math.prod(problems[0].shape)))
        if len(found) >= affordable or all(-row.score >= _CLEAR * row.error for row in rows):
            return rows
