"""A stand-in for a posterior with learned parameters that is cheap enough for thousands of draws.

A hundred coarse cells err by a few nats, but that error is a smooth function of their own log variances. So
it is learned, by ridge regression, from a few points at which the finer likelihood is evaluated too.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .learned_marginal import LearnedMarginal

#: The regression's noise variance, where 1 is the effect of a log variance on the likelihood of its cell.
_RIDGE = 1e-4
#: The correction is at most this many nats above what was seen, so that no far tail can gain from it.
_LEEWAY = 1.0
#: Singular values below this share of the largest are rounding.
_RANK = 1e-13
#: Points within this many nats for each coordinate of the best are near the posterior's bulk.
_NEAR = 3.0


class Lesson(NamedTuple):
    """Points, in the coordinates of a fine posterior, with their ratios and log densities under it."""

    points: np.ndarray
    ratios: np.ndarray
    log_density: np.ndarray

    @staticmethod
    def of(fine: LearnedMarginal, points: np.ndarray, ratios: np.ndarray | None = None) -> "Lesson":
        sums = fine.sums(points, ratios)
        log_density = fine.log_density(sums)
        seen = np.isfinite(log_density)
        return Lesson(points[seen], sums.ratio[seen], log_density[seen])

    def join(self, other: "Lesson") -> "Lesson":
        return Lesson(*map(np.concatenate, zip(self, other, strict=True)))

    def errors(self, marginal: LearnedMarginal) -> np.ndarray:
        """The fine log density less that of `marginal`."""
        return self.log_density - marginal.log_density(marginal.sums(self.points, self.ratios))


def condensed(coarse: LearnedMarginal, lesson: Lesson) -> tuple[LearnedMarginal, float]:
    """`coarse` with its correction, and its error in nats at points that were left out of the `lesson`."""
    count, top = coarse.groups.count, int(lesson.log_density.argmax())
    sums, log_variance = coarse.evaluate(lesson.points, lesson.ratios)
    errors = np.nan_to_num(lesson.log_density - coarse.log_density(sums), posinf=0, neginf=0)

    def shape(log_variance: np.ndarray) -> np.ndarray:
        return log_variance - (log_variance @ count / count.sum())[:, None]

    centre = shape(log_variance[top : top + 1])
    change = np.nan_to_num(shape(log_variance) - centre, posinf=0, neginf=0)
    # Points count less the further they lie below the bulk of the posterior.
    depth = (lesson.log_density[top] - lesson.log_density) / coarse.dimension
    weights = 1 / (1 + depth) ** 2
    features = np.hstack([change * np.sqrt(count), change**2 * count / 2, np.ones((len(change), 1))])
    features *= weights[:, None]
    # Scaling the rows keeps one wild point from drowning the others in rounding.
    norms = np.sqrt(np.sum(features**2, axis=1) + _RIDGE)
    features /= norms[:, None]
    inverse = np.linalg.pinv(features @ features.T + np.diag(_RIDGE / norms**2), _RANK, hermitian=True)
    duals = inverse @ (weights * (errors - errors[top]) / norms)
    linear, square, (constant,) = np.split(features.T @ duals, [len(count), 2 * len(count)])
    linear, square, constant = linear * np.sqrt(count), square * count / 2, constant + errors[top]
    near = depth <= max(np.median(depth), _NEAR)
    highest = errors[near].max() + _LEEWAY

    def correction(log_variance: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            change = shape(log_variance) - centre
            return np.minimum(change @ linear + change**2 @ square + constant, highest)

    corrected = copy.copy(coarse)
    corrected.groups = replace(coarse.groups, correction=correction)
    bulk = depth <= np.median(depth)
    left_out = (duals * norms / np.diag(inverse))[bulk] / weights[bulk]
    return corrected, float(np.sqrt(np.mean(left_out**2)))
