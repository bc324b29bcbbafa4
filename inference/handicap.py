"""The default prior over candidates: equal, except that what can win by mimicry must win by a margin."""

from collections.abc import Sequence

import numpy as np

from ..imaging import Periodogram
from .fit import Fit

# A scene misfits most at its lowest frequencies, which a small crop has too: it counts as this much larger.
_MISFIT_OF_SMALL_DATA = 5000
#: Noise shows in the dips of a transfer function. Without any, colour needs this many times the margin.
_WITHOUT_DIPS = 3.0


def _has_dips(fit: Fit) -> bool:
    candidate = fit.candidate
    modulus = np.abs(candidate.transfer(candidate.parameters.at(fit.so_far[1])))
    for axis, size in enumerate(candidate.grid.shape):
        line = np.moveaxis(modulus, axis, -1)[(0,) * (modulus.ndim - 1)][: size // 2 + 1]
        if np.max(line - np.minimum.accumulate(line)) > 0.01 * modulus.max():
            return True
    return False


def handicaps(fits: Sequence[Fit], data: Periodogram) -> np.ndarray:
    """By how many nats each candidate's log prior is lowered, for its model and for its blur."""
    of_model = np.array([getattr(fit.candidate.model, "handicap", 0.0) for fit in fits])
    of_blur = np.array([fit.candidate.blur.handicap for fit in fits])
    if of_model.any():
        scores = np.array([fit.score for fit in fits])
        rigid = np.array([getattr(fit.candidate.model, "rigid", False) for fit in fits])
        # A rigid model cannot mimic a scene. If one beats all that have no handicap, the colour is real.
        if scores[rigid & (of_model > 0)].max(initial=-np.inf) > scores[of_model == 0].max(initial=-np.inf):
            of_model[:] = 0.0
        elif not _has_dips(fits[scores.argmax()]):
            of_model *= _WITHOUT_DIPS
    return (of_model + of_blur) * (data.freedom + _MISFIT_OF_SMALL_DATA)
