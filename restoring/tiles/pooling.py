"""Fitting the scene's spectrum again on blocks from all over the data.

One part settles the kind of model and the noise. Its own slope and direction would cost up to 0.3 dB.
"""

from collections.abc import Sequence

import numpy as np

from ...imaging import Observation, Periodogram
from ...imaging.accuracy import Accuracy
from ...imaging.periodogram import pooled
from ...inference import Fit
from ...inference.fitting.candidates import fit_candidates
from ...inference.image.hypothesis import Wiener, best_spectra

#: Noise below this share of the fit's has been lowered on purpose.
_LOWERED = 0.9
#: The part's own taper may be too mild for the other blocks.
_LEAST_TAPER = 0.5


def refitted(
    used: Wiener,
    fits: Sequence[Fit],
    data: Periodogram,
    observation: Observation,
    blocks: Sequence[np.ndarray],
    accuracy: Accuracy,
) -> Wiener:
    """The spectra that are `used` on the part, moved as the best of the `fits` moves on the `blocks`.

    The first fit is the one that they came from, on the part's `data`.
    """
    before = best_spectra(fits[0])
    candidates = [fit.candidate for fit in fits]
    everywhere = pooled(observation, blocks, max(data.taper, _LEAST_TAPER))
    again = list(
        fit_candidates(candidates, observation, everywhere, thorough=False, seed=0, accuracy=accuracy)
    )
    best = max(again, key=lambda fit: fit.score)
    best.approach()
    after, grid = best_spectra(best), observation.grid
    # What the quiet regions showed to be scene, and not noise, stays with the scene.
    image = after.image + (used.noise < _LOWERED * before.noise) * np.maximum(used.image - before.image, 0.0)
    # And what they showed to be noise stays out of it.
    image = image * np.minimum(used.image / before.image / _LOWERED, 1.0)
    return Wiener(used.transfer, image, used.noise * grid.mean(after.noise) / grid.mean(before.noise))
