"""Imputing missing pixels, so that the data have a periodogram (stochastic EM).

Each round fits the candidates to the imputed data, then redraws the missing pixels from the best one given
the observed pixels. All rounds use the same random numbers, so the iteration settles on a fixed point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...imaging import Observation, Periodogram
from ...imaging.accuracy import Accuracy
from ...imaging.progress import Progress
from ...imaging.replicates import joint_periodogram
from ...imaging.smoothing import gaussian_filter
from ...models import Candidate
from ..fitting.candidates import fit_candidates
from ..fitting.fit import Hints
from ..seeds import generator
from .completion import ACCEPTABLE, DRAW_TOLERANCE, Completion
from .hypothesis import best_spectra

#: An imputation that has not settled after this many rounds is reported as such.
_ROUNDS = 60
#: Only the best candidate redraws the pixels, so most rounds fit just a few leaders. One round in so many
#: fits all, in case another has caught up.
_LEADERS, _ALL_EVERY = 3, 6
#: The first guess is smoothed over these widths in pixels: widely, to hide its seams, then more finely.
_SMOOTHING = (2.0, 1.0, 0.7, 0.7)
#: The spectra have settled when under a nat of change is still to come, plus this per degree of freedom.
_SETTLED_PER_FREEDOM = 2e-5


class Imputation(NamedTuple):
    """Each image with every pixel filled in, and the periodogram of all."""

    filled: list[np.ndarray]
    data: Periodogram
    converged: bool


def _smooth_fill(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """A first guess: the nearest observed pixel, smoothed."""
    if not missing.any():
        return values
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    filled = values[tuple(nearest)]
    for sigma in _SMOOTHING:
        filled = np.where(missing, gaussian_filter(filled, sigma), values)
    return filled


def impute(
    candidates: list[Candidate],
    observations: Sequence[Observation],
    seed: int,
    progress: Progress,
    accuracy: Accuracy,
) -> Imputation:
    """Fill in the missing pixels, if there are any, of images that share a model."""
    filled, rng = (
        [_smooth_fill(one.values, one.missing) for one in observations],
        generator(seed, "imputation"),
    )
    whites = {
        k: rng.standard_normal(one.grid.shape) for k, one in enumerate(observations) if one.missing.any()
    }
    if not whites:
        return Imputation(filled, joint_periodogram(observations, filled), True)
    share = np.mean([one.missing.mean() for one in observations])
    fields: dict[int, np.ndarray] = {}
    hints: dict[str, Hints] = {}
    running, previous, settled, solved = candidates, None, False, False
    for turn in progress(range(_ROUNDS)):
        data = joint_periodogram(observations, filled)
        fits = list(
            fit_candidates(
                running,
                observations[0],
                data,
                thorough=False,
                seed=seed,
                filled=filled[0],
                earlier=hints,
                accuracy=accuracy,
            )
        )
        hints |= {fit.candidate.name: fit.hints for fit in fits}
        fits.sort(key=lambda fit: -fit.score)
        fits[0].approach()
        variance = best_spectra(fits[0]).data
        if previous is not None:
            # A quarter of the squared change in log variance is the divergence between two rounds, in nats.
            # Changes shrink by about the missing share each round; their sum is what is still to come.
            to_come = np.vdot(data.count, np.log(variance / previous) ** 2) / 4 * share / (1 - share) ** 2
            settled = to_come < 1 + _SETTLED_PER_FREEDOM * data.freedom
            if settled and len(running) == len(candidates):
                return Imputation(filled, data, solved)
        previous, solved = variance, True
        for k, white in whites.items():
            completion = Completion(observations[k], variance, accuracy)
            fields[k] = completion.mean(fields.get(k), white, tolerance=DRAW_TOLERANCE)
            filled[k] = fields[k][observations[k].frame].copy()
            solved = solved and completion.worst_error < ACCEPTABLE
        leaders = [fit.candidate for fit in fits[:_LEADERS]]
        running = candidates if settled or turn % _ALL_EVERY == 0 else [c for c in candidates if c in leaders]
    return Imputation(filled, joint_periodogram(observations, filled), False)
