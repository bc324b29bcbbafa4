"""From the record of a contest to the priors' shares in the result.

Each prior restores two independent halves of the data, and is as likely to be right as it is to be the best
at predicting each half from the other. Where the data cannot tell, the one that adds less unseen detail is
the likelier. The result is the average of priors that, made from one half, comes closest to what is likely
right in the other: so detail that the two halves do not share, which is invented, gets no weight.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..solution import ImagePrior
from .contest import Record

#: The chances come from this many draws of the scores' errors.
_DRAWS = 4000
#: Another prior is another solve, so one with less than this share of the greatest weight is left out.
_WORTH = 0.3


class Score(NamedTuple):
    """A prior's score less the best's, that number's standard error, and the prior's weight."""

    prior: str
    score: float
    error: float
    weight: float


def _nearest(products: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The weights, positive and with a sum of 1, that minimise ``w' products w - 2 target' w``."""
    size, unit = len(target), np.trace(products) or 1.0
    root = np.linalg.cholesky(products / unit + 1e-10 * np.eye(size))
    heavy = 1e4  # holds the sum
    design, wanted = (
        np.vstack([root.T, np.full(size, heavy)]),
        np.append(np.linalg.solve(root, target / unit), heavy),
    )
    return np.asarray(optimize.nnls(design, wanted)[0])


def _weights(record: Record, among: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The weights of the priors with the numbers `among`."""
    block = np.ix_(among, among)
    spread = record.covariance[block]
    draws = rng.multivariate_normal(record.scores[among], spread, _DRAWS, check_valid="ignore", method="eigh")
    commitment = record.commitment[among] + np.finfo(float).tiny
    likely = np.bincount(draws.argmax(axis=1), minlength=len(among)) * (commitment.min() / commitment) ** 2
    weights = _nearest(record.same[block], record.across[block] @ likely / likely.sum())
    weights[weights < _WORTH * weights.max()] = 0.0
    return weights / weights.sum()


def weighed(priors: Mapping[str, ImagePrior], record: Record, rng: np.random.Generator) -> list[Score]:
    """The rows, by weight and then by score.

    A list of points cannot be averaged, so a prior that has one is used alone if it leads, and else not at
    all. A prior that failed has no row: one that ran off fits errors that both halves share, and may score
    well.
    """
    stayed, listed = np.flatnonzero(record.stayed), np.array([prior.has_points for prior in priors.values()])
    best, weights = int(stayed[record.scores[stayed].argmax()]), np.zeros(len(priors))
    among = np.array([best]) if listed[best] else stayed[~listed[stayed]]
    weights[among] = _weights(record, among, rng)
    columns = record.scores - record.scores[best], record.errors(best), weights
    rows = [Score(name, *map(float, numbers)) for name, *numbers in zip(priors, *columns, strict=True)]
    kept = [row for row, failed in zip(rows, record.failed, strict=True) if row.weight or not failed]
    return sorted(kept, key=lambda row: (-row.weight, -row.score))
