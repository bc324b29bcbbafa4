"""Noise that the channels of one scene share, as when a grey picture was saved in colour, or demosaiced."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..problem import Problem

#: Noise is compared at the frequencies where it has most of the power: they weigh by this power of its share.
_SHARPNESS = 4
#: A correlation is taken for chance, or for the scene's, up to this size.
_LEAST = 0.25


def _correlation(fields: np.ndarray) -> np.ndarray:
    """Between the rows, from the quantiles of their sums and differences, which a few edges do not move."""
    sizes, matrix = np.quantile(np.abs(fields), 0.6, axis=1, keepdims=True), np.eye(len(fields))
    fields = fields / np.where(sizes > 0, sizes, 1.0)
    for a, b in itertools.combinations(range(len(fields)), 2):
        plus, minus = (np.quantile((fields[a] + sign * fields[b]) ** 2, 0.6) for sign in (1, -1))
        matrix[a, b] = matrix[b, a] = (plus - minus) / ((plus + minus) or 1.0)
    return matrix


def noise_correlation(problems: Sequence[Problem]) -> np.ndarray | None:
    """The correlations between the channels' noises, or None if they are independent."""
    seen = np.all([problem.first.seen for problem in problems], axis=0)
    if len(problems) < 2 or not seen.any():
        return None
    fields, shares = [], []
    for data in (problem.first for problem in problems):
        grid, share = data.grid, data.wiener.noise_share
        weight = (share / share.max()) ** _SHARPNESS
        fields.append((grid.filter(data.noise, weight / share) / np.sqrt(data.relative_noise))[seen])
        power = weight**2 * data.wiener.data
        shares.append(grid.mean(power * share) / grid.mean(power))
    found, share = _correlation(np.array(fields)), np.mean(shares)
    # What is not noise there is scene, which the channels share too.
    found = np.sign(found) * ((np.abs(found) - 1 + share) / share).clip(0)
    found[np.abs(found) < _LEAST] = 0.0
    if np.count_nonzero(found) <= len(found):
        return None
    powers, axes = np.linalg.eigh(found)
    found = axes * powers.clip(0) @ axes.T
    return found / np.sqrt(np.outer(*[np.diag(found)] * 2))


def fresh_noises(problems: Sequence[Problem], rng: np.random.Generator) -> list[np.ndarray | None]:
    """White fields with those correlations; None for a channel whose noise is its own."""
    if (correlation := noise_correlation(problems)) is None:
        return [None] * len(problems)
    draws = rng.multivariate_normal(
        np.zeros(len(problems)), correlation, problems[0].grid.shape, method="eigh"
    )
    return list(np.moveaxis(draws, -1, 0))
