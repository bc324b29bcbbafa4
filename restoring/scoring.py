"""Scoring image priors without the truth, on data that they have not seen.

With ``w`` a fresh draw of the noise, ``y + a w`` and ``y - w / a`` have independent noise. Each prior
restores the first, and its blurred result is held against the second. Sprunck, Pereyra and Liaudat select
imaging models in this way (arXiv:2510.27663).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .problem import Problem

#: ``a``. The data to restore get 12 % more noise (in deviation), too little to change which prior suits them.
_SPLIT = 0.5
#: The score whitens coloured noise only down to this share of its peak, below which it is less sure.
_LEAST_COLOUR = 0.03
#: The share of the held-out noise's variance that is the data's own, which no further split averages away.
OWN_NOISE = _SPLIT**2 / (1 + _SPLIT**2)


class Split(NamedTuple):
    """One channel's data as a problem to restore, and as `held_out` values on the grid."""

    training: Problem
    held_out: np.ndarray


def _colour(problem: Problem) -> np.ndarray:
    return problem.wiener.noise / problem.noise_level


def split(problem: Problem, rng: np.random.Generator) -> Split:
    """Part the data, with a fresh draw of their noise."""
    grid, observation, wiener = problem.grid, problem.observation, problem.stationary.components[0].wiener
    noise = grid.filter(rng.standard_normal(grid.shape), np.sqrt(_colour(problem)))
    noise, louder = noise[observation.frame] * problem.deviation, 1 + _SPLIT**2
    training = Problem.of(
        replace(observation, values=observation.values + _SPLIT * noise),
        wiener._replace(noise=louder * wiener.noise),
        None if problem.variance is None else louder * problem.variance,
    )
    return Split(replace(training, is_part=problem.is_part), problem.placed(problem.values - noise / _SPLIT))


def scores(part: Split, images: Sequence[np.ndarray], positive: bool) -> tuple[np.ndarray, np.ndarray]:
    """How well each image predicts the held-out data, less the first's score, and the covariance of that.

    The blur hides ringing from the score. If the scene is known to be `positive`, the images are cut off
    at 0, which brings the ringing around bright points into view.
    """
    problem, grid = part.training, part.training.grid
    predictions = grid.filter(np.maximum(images, 0.0 if positive else -np.inf), problem.wiener.transfer)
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
