"""Scoring image priors without the truth, on data that they have not seen.

With ``w`` a fresh draw of the noise, ``y + a w`` and ``y - w / a`` have independent noise. Each prior
restores the first, and its blurred result is held against the second. Sprunck, Pereyra and Liaudat select
imaging models in this way (arXiv:2510.27663).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..measurement import Measurement, filled
from ..problem import Problem

#: ``a``. The data to restore get 12 % more noise (in deviation), too little to change which prior suits them.
_SPLIT = 0.5
_LOUDER = 1 + _SPLIT**2
#: The score whitens coloured noise only down to this share of its peak, below which it is less sure.
_LEAST_COLOUR = 0.03
#: The share of the held-out noise's variance that is the data's own, which no further split averages away.
OWN_NOISE = _SPLIT**2 / _LOUDER


class Split(NamedTuple):
    """One channel's data as a problem to restore, and as each exposure's `held_out` values on its grid."""

    training: Problem
    held_out: list[np.ndarray]


def _training(data: Measurement, values: np.ndarray) -> Measurement:
    """The exposure with these noisier `values` on its grid."""
    observation, wiener = data.observation, data.fitted
    values = observation.values + (values - data.likelihood.data)[observation.frame]
    noisier = Measurement.of(
        replace(observation, values=values),
        wiener._replace(noise=_LOUDER * wiener.noise),
        data.accuracy.for_scoring(),
    )
    noisier = replace(data, stationary=noisier.stationary).louder(_LOUDER)
    if noisier.law is None:
        return noisier
    # The weights must not know the held-out values either.
    return replace(noisier, variance=noisier.law.variance(filled(noisier.values)))


def split(problem: Problem, rng: np.random.Generator) -> Split:
    """Divide the data, with a fresh draw of their noise."""
    copies = {one: one.likelihood.split(_LOUDER, rng) for one in problem.exposures}
    training = problem.mapped(lambda one: _training(one, copies[one][0]))
    return Split(training, [copies[one][1] for one in problem.exposures])


def _scores(data: Measurement, held_out: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grid, wiener, predictions = data.grid, data.wiener, data.operator(images)
    # The held-out noise is 1 / a times as loud.
    weights, colour = data.likelihood.weights * _SPLIT, wiener.noise / data.noise_level
    # An error that the blur has weakened is a larger one in the image. Weighing by the square of the Wiener
    # filter's gain would undo that, but leave a noisy score: this goes half of the way.
    emphasis = np.abs(wiener.gain) * np.abs(wiener.transfer).max()
    precision = emphasis / np.maximum(colour, _LEAST_COLOUR * colour.max())
    changes = weights * (predictions - predictions[0])
    pulls = grid.filter(changes, precision) * (weights > 0)
    gains = np.sum(pulls * (weights * (held_out - predictions[0]) - changes / 2), axis=grid.axes)
    spreads = grid.filter(pulls, np.sqrt(colour)).reshape(len(pulls), -1)
    return gains, spreads @ spreads.T


def scores(divided: Split, images: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """How well each image predicts the held-out data, less the first's score, and the covariance of that.

    The blur hides ringing from the score. If the scene is known to be positive, the images are cut off
    at 0, which brings the ringing around bright points into view.
    """
    problem = divided.training
    scenes = np.maximum(images, 0.0 if problem.positive else -np.inf)
    each = [_scores(*pair, scenes) for pair in zip(problem.exposures, divided.held_out, strict=True)]
    return np.sum([gains for gains, _ in each], axis=0), np.sum([spread for _, spread in each], axis=0)
