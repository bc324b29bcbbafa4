"""Judging image priors without the truth, on two halves of the data whose noises are independent.

With ``w`` a fresh draw of the noise, the halves are ``y + w`` and ``y - w``. Sprunck, Pereyra and Liaudat
select imaging models by such a split (arXiv:2510.27663).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..measurement import Measurement, filled
from ..problem import Problem

#: The score whitens coloured noise only down to this share of its peak, below which it is less sure.
_LEAST_COLOUR = 0.03


def _half(data: Measurement, values: np.ndarray) -> Measurement:
    """The exposure with these `values` on its grid, which have twice its variance."""
    observation, wiener = data.observation, data.fitted
    values = observation.values + (values - data.likelihood.data)[observation.frame]
    noisier = Measurement.of(
        replace(observation, values=values),
        wiener._replace(noise=2 * wiener.noise),
        data.accuracy.for_scoring(),
    )
    half = replace(data, stationary=noisier.stationary, bounds=None).louder(2)
    # The weights must not know the other half either.
    return half if half.law is None else replace(half, variance=half.law.variance(filled(half.values)))


def halves(
    problem: Problem, rng: np.random.Generator, white: np.ndarray | None = None
) -> tuple[Problem, Problem]:
    """Divide the data, with a fresh draw of their noise, which the first exposure may make from `white`."""
    copies = {
        one: one.likelihood.split(2, rng, white if one is problem.first else None)
        for one in problem.exposures
    }
    return (
        problem.mapped(lambda one: _half(one, copies[one][0])),
        problem.mapped(lambda one: _half(one, copies[one][1])),
    )


def _scores(
    data: Measurement, held_out: Measurement, images: np.ndarray, emphasis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    grid, wiener, predictions = data.grid, data.wiener, data.operator(images)
    weights, colour = data.likelihood.weights, wiener.noise / data.noise_level
    precision = emphasis / np.maximum(colour, _LEAST_COLOUR * colour.max())
    changes = weights * (predictions - predictions[0])
    pulls = grid.filter(changes, precision) * (weights > 0)
    left = weights * (held_out.placed(held_out.values) - predictions[0])
    spreads = grid.filter(pulls, np.sqrt(colour)).reshape(len(pulls), -1)
    return np.sum(pulls * (left - changes / 2), axis=grid.axes), spreads @ spreads.T


def scores(half: Problem, other: Problem, images: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """How well the `images` of one half predict the `other`, less the first's score, and the covariance."""
    # An error that the blur has weakened is a larger one in the scene, by the Wiener filter's gain.
    wiener, nu = half.first.wiener, half.exposures[0].grid.nu
    emphasis = (np.abs(wiener.gain) * np.abs(wiener.transfer).max()) ** 2
    if half.factor > 1:
        emphasis = half.grid.nearest(emphasis, tuple(one / half.factor for one in nu))
    pairs = zip(half.exposures, other.exposures, strict=True)
    each = [_scores(*pair, np.array(images), emphasis) for pair in pairs]
    return np.sum([gains for gains, _ in each], axis=0), np.sum([spread for _, spread in each], axis=0)
