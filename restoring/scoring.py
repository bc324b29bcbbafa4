"""Scoring image priors without the truth, on data that they have not seen.

With ``w`` a fresh draw of the noise, ``y + a w`` and ``y - w / a`` have independent noise. Each prior
restores the first, and its blurred result is held against the second. Sprunck, Pereyra and Liaudat select
imaging models in this way (arXiv:2510.27663).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .problem import Problem, filled

#: ``a``. The data to restore get 12 % more noise (in deviation), too little to change which prior suits them.
_SPLIT = 0.5
_LOUDER = 1 + _SPLIT**2
#: The score whitens coloured noise only down to this share of its peak, below which it is less sure.
_LEAST_COLOUR = 0.03
#: The share of the held-out noise's variance that is the data's own, which no further split averages away.
OWN_NOISE = _SPLIT**2 / _LOUDER


class Split(NamedTuple):
    """One channel's data as a problem to restore, and as `held_out` values on the grid."""

    training: Problem
    held_out: np.ndarray


def _colour(problem: Problem) -> np.ndarray:
    return problem.wiener.noise / problem.noise_level


def _fresh_noise(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """``w``. For bare counts it is such that the two parts are the photons, shared out at random."""
    grid, law = problem.grid, problem.law
    if law is not None and law.counted:
        photons = np.rint(np.nan_to_num(problem.values + law.background) / law.gain).astype(np.int64)
        return (rng.binomial(photons, 1 / _LOUDER) * _LOUDER - photons) * law.gain / _SPLIT
    noise = grid.filter(rng.standard_normal(grid.shape), np.sqrt(_colour(problem)))
    return noise[problem.observation.frame] * problem.deviation


def split(problem: Problem, rng: np.random.Generator) -> Split:
    """Part the data, with a fresh draw of their noise."""
    observation, wiener = problem.observation, problem.stationary.components[0].wiener
    noise, law = _fresh_noise(problem, rng), problem.law and problem.law.louder(_LOUDER)
    variance = None if problem.variance is None else _LOUDER * problem.variance
    if law is not None:  # the weights must not know the held-out part either
        variance = law.variance(filled(problem.values + _SPLIT * noise))
    training = Problem.of(
        replace(observation, values=observation.values + _SPLIT * noise),
        wiener._replace(noise=_LOUDER * wiener.noise),
        variance,
    )
    training = replace(training, is_part=problem.is_part, law=law, positive=problem.positive)
    return Split(training, problem.placed(problem.values - noise / _SPLIT))


def scores(part: Split, images: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """How well each image predicts the held-out data, less the first's score, and the covariance of that.

    The blur hides ringing from the score. If the scene is known to be positive, the images are cut off
    at 0, which brings the ringing around bright points into view.
    """
    problem, grid = part.training, part.training.grid
    predictions = grid.filter(
        np.maximum(images, 0.0 if problem.positive else -np.inf), problem.wiener.transfer
    )
    weights, colour = (
        problem.instrument.weights * _SPLIT,
        _colour(problem),
    )  # the held-out noise is 1 / a louder
    # An error that the blur has weakened is a larger one in the image. Weighing by the square of the Wiener
    # filter's gain would undo that, but leave a noisy score: this goes half of the way.
    emphasis = np.abs(problem.wiener.gain) * np.abs(problem.wiener.transfer).max()
    precision = emphasis / np.maximum(colour, _LEAST_COLOUR * colour.max())
    changes = weights * (predictions - predictions[0])
    pulls = grid.filter(changes, precision) * (weights > 0)
    gains = np.sum(pulls * (weights * (part.held_out - predictions[0]) - changes / 2), axis=grid.axes)
    spreads = grid.filter(pulls, np.sqrt(colour)).reshape(len(pulls), -1)
    return gains, spreads @ spreads.T
