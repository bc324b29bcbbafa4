"""Imputing missing pixels, so that the data have a periodogram (stochastic EM).

Each round fits the candidates to the imputed data, then redraws the missing pixels from the best one given
the observed pixels. All rounds use the same random numbers, so the iteration settles on a fixed point.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..imaging import Observation, Periodogram, periodogram
from ..models import Candidate
from .completion import ACCEPTABLE, Completion
from .fit import Hints
from .handicap import handicaps
from .hypothesis import Hypothesis
from .image import Progress
from .shaped_fit import ShapedFit
from .survey import generator, survey

_ROUNDS = 60
_LEADERS = 3


class Imputation(NamedTuple):
    """The data with every pixel filled in, and their periodogram."""

    filled: np.ndarray
    data: Periodogram
    converged: bool


def _smooth_fill(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """A first guess: the nearest observed pixel, smoothed."""
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    filled = values[tuple(nearest)]
    for sigma in (2.0, 1.0, 0.7, 0.7):
        filled = np.where(missing, ndimage.gaussian_filter(filled, sigma), values)
    return filled


def impute(
    candidates: list[Candidate], observation: Observation, seed: int, progress: Progress
) -> Imputation:
    """Fill in the missing pixels, if there are any."""
    missing = observation.missing
    if not missing.any():
        return Imputation(observation.values, periodogram(observation), True)
    filled, share = _smooth_fill(observation.values, missing), missing.mean()
    white = generator(seed, "imputation").standard_normal(observation.grid.shape)
    hints: dict[str, Hints] = {}
    behind: dict[Candidate, float] = {}
    running, field, previous, settled, solved = candidates, None, None, False, False
    for turn in progress(range(_ROUNDS)):
        data = periodogram(observation, filled)
        fits = list(
            survey(running, observation, data, thorough=False, seed=seed, filled=filled, earlier=hints)
        )
        hints |= {fit.candidate.name: fit.hints for fit in fits}
        if len(running) == len(candidates):  # the leaders alone cannot tell whether a handicap is waived
            behind = dict(zip(candidates, handicaps(fits, data), strict=True))
        fits.sort(key=lambda fit: behind[fit.candidate] - fit.score)
        if isinstance(fits[0], ShapedFit):
            fits[0].approach()
        variance = Hypothesis.at(fits[0].candidate, *fits[0].so_far).wiener().data
        if previous is not None:
            # Changes shrink by about the missing share each round; their sum is what is still to come.
            to_come = np.vdot(data.count, np.log(variance / previous) ** 2) / 4 * share / (1 - share) ** 2
            settled = to_come < 1 + 2e-5 * data.freedom
            if settled and len(running) == len(candidates):
                return Imputation(filled, data, solved)
        completion = Completion(observation, variance)
        previous, field = variance, completion.mean(field, white, tolerance=ACCEPTABLE / 4)
        filled, solved = field[observation.frame].copy(), completion.worst_error < ACCEPTABLE
        leaders = [fit.candidate for fit in fits[:_LEADERS]]
        running = candidates if settled or turn % 6 == 0 else [c for c in candidates if c in leaders]
    return Imputation(filled, periodogram(observation, filled), False)
