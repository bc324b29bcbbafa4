"""A proposal for a posterior with learned parameters: a mixture of Student distributions, grown to fit.

It starts from the modes, and each round adds a component where the importance weights show that mass is
missed (Raftery and Bao, Biometrics 2010), so that it follows curved ridges and plateaus.
"""

import math
from typing import NamedTuple

import numpy as np

from ..likelihood.learned_marginal import LearnedMarginal
from ..likelihood.marginal import Sums
from .mode import LEAST_CURVATURE, Mode, local_shape
from .weighted_points import WeightedPoints, log_sum_exp

#: Tails heavier than a Gaussian's keep the importance weights bounded.
_FREEDOM = 7.0
#: One round in so many matches the moments of all draws, which spans a ridge that local shapes do not.
_MOMENTS_EVERY = 3
#: Expectation-maximisation steps for the shares. They need not converge: any shares give a valid proposal.
_SHARE_STEPS = 5
#: This much of the mixture is shared equally, so that no component dies out and leaves a region uncovered.
_EQUAL_SHARE = 0.15


class Student(NamedTuple):
    """A multivariate Student distribution; ``(point - centre) @ whitener`` has unit scale."""

    centre: np.ndarray
    whitener: np.ndarray

    @staticmethod
    def around(centre: np.ndarray, precision: np.ndarray) -> "Student":
        curvatures, axes = np.linalg.eigh(precision)
        return Student(centre, axes * np.sqrt(np.maximum(curvatures, LEAST_CURVATURE)))

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        white = rng.standard_normal((size, len(self.centre))) / np.sqrt(
            rng.chisquare(_FREEDOM, (size, 1)) / _FREEDOM
        )
        return self.centre + white @ np.linalg.inv(self.whitener)

    def log_prob(self, points: np.ndarray) -> np.ndarray:
        size = len(self.centre)
        white = (points - self.centre) @ self.whitener
        distance = np.einsum("ij,ij->i", white, white)
        constant = (
            math.lgamma((_FREEDOM + size) / 2)
            - math.lgamma(_FREEDOM / 2)
            - size / 2 * math.log(_FREEDOM * math.pi)
        )
        return (
            constant
            + np.linalg.slogdet(self.whitener)[1]
            - (_FREEDOM + size) / 2 * np.log1p(distance / _FREEDOM)
        )


class Mixture(NamedTuple):
    """Student components with their shares."""

    components: list[Student]
    shares: np.ndarray

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(size, self.shares)
        draws = [component.draw(n, rng) for component, n in zip(self.components, counts, strict=True)]
        return rng.permutation(np.concatenate(draws))

    def log_prob(self, points: np.ndarray) -> np.ndarray:
        logs = np.transpose([component.log_prob(points) for component in self.components])
        return log_sum_exp(logs + np.log(self.shares))


def importance_sample(points: np.ndarray, sums: Sums, log_ratios: np.ndarray) -> WeightedPoints:
    """Draws from a proposal, weighted by the log of the posterior's density over its."""
    log_weights = log_ratios - math.log(len(points))
    weights = np.exp(log_weights - log_sum_exp(log_weights))
    return WeightedPoints(points, sums, log_weights, float(np.std(weights) * math.sqrt(len(points))))


def _next_component(marginal: LearnedMarginal, posterior: WeightedPoints, match_moments: bool) -> Student:
    if match_moments and posterior.effective_size > 2 * marginal.dimension:
        covariance = np.atleast_2d(np.cov(posterior.points.T, aweights=posterior.weights))
        return Student.around(
            posterior.weights @ posterior.points, np.linalg.pinv(covariance, hermitian=True)
        )
    heaviest = posterior.points[posterior.log_weights.argmax()]
    return Student.around(heaviest, local_shape(marginal, heaviest)[0].precision)


def grow(
    marginal: LearnedMarginal,
    modes: list[Mode],
    rng: np.random.Generator,
    wanted: float,
    batch: int,
    rounds: int,
) -> tuple[Mixture, WeightedPoints]:
    """Add components, each with `batch` draws, until the draws are worth `wanted` independent ones."""
    waiting = [Student.around(mode.point, mode.precision) for mode in modes]
    components: list[Student] = []
    draws, sums, logs = [], [], list[np.ndarray]()
    for turn in range(rounds):
        for component in waiting:
            components.append(component)
            draws.append(component.draw(batch, rng))
            sums.append(marginal.sums(draws[-1]))
        mixture = Mixture(components, np.full(len(components), 1 / len(components)))
        points, joined = np.concatenate(draws), Sums.join(sums)
        # Each component's density at each draw is computed once.
        logs += [np.empty(0)] * len(waiting)
        logs = [
            np.append(known, one.log_prob(points[len(known) :]))
            for known, one in zip(logs, components, strict=True)
        ]
        log_parts = np.transpose(logs)
        log_ratios = marginal.log_density(joined) - log_sum_exp(log_parts) + math.log(len(components))
        posterior = importance_sample(points, joined, log_ratios)
        if posterior.effective_size >= wanted or turn == rounds - 1:
            break
        waiting = [_next_component(marginal, posterior, match_moments=(turn + 1) % _MOMENTS_EVERY == 0)]
    for _ in range(_SHARE_STEPS):
        parts = log_parts + np.log(mixture.shares)
        shares = posterior.weights @ np.exp(parts - log_sum_exp(parts)[:, None])
        mixture = Mixture(
            components, (1 - _EQUAL_SHARE) * shares / shares.sum() + _EQUAL_SHARE / len(components)
        )
    return mixture, posterior
