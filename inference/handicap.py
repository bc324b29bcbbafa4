"""The default prior over candidates: equal, except that what can win by mimicry must win by a margin."""

from collections.abc import Sequence

import numpy as np

from ..imaging import Periodogram
from .fit import Fit
from .hypothesis import Hypothesis

# A scene misfits most at its lowest frequencies, which a small crop has too: it counts as this much larger.
_MISFIT_OF_SMALL_DATA = 5000
#: Noise shows in the dips of a transfer function. Without any, colour needs this many times the margin.
_WITHOUT_DIPS = 3.0
_MOST_UNEVEN = 3.0


def margin(part: object, data: Periodogram) -> float:
    """The nats by which a model or a blur must win, before the adjustments of `handicaps`."""
    return getattr(part, "handicap", 0.0) * (data.freedom + _MISFIT_OF_SMALL_DATA)


def _has_dips(fit: Fit) -> bool:
    candidate = fit.candidate
    modulus = np.abs(candidate.transfer(candidate.parameters.at(fit.so_far[1])))
    for axis, size in enumerate(candidate.grid.shape):
        line = np.moveaxis(modulus, axis, -1)[(0,) * (modulus.ndim - 1)][: size // 2 + 1]
        if np.max(line - np.minimum.accumulate(line)) > 0.01 * modulus.max():
            return True
    return False


def _unevenness(coloured: Fit, white: Fit, data: Periodogram) -> float:
    """The factor on the margin if what a model calls noise has the peaks of a scene."""
    (image, noise), (plain_image, plain_noise) = (
        Hypothesis.at(fit.candidate, *fit.so_far).wiener().expected(data) for fit in (coloured, white)
    )
    whitened, claimed, excess = data.ordinates / (image + noise), (noise > image) & (data.count > 0), 0.0
    # The relative variance is 1 for Gaussian noise. For that of cameras it stayed below these limits, over
    # all the frequencies called noise, and over those that white noise would leave to the image.
    for where, limit in (claimed, 1.3), (claimed & (plain_image > plain_noise), 1.8):
        if np.count_nonzero(where) > 100:
            excess = max(excess, whitened[where].var() / whitened[where].mean() ** 2 - limit)
    return min(1 + 4 * float(excess), _MOST_UNEVEN)


def handicaps(fits: Sequence[Fit], data: Periodogram) -> np.ndarray:
    """By how many nats each candidate's log prior is lowered, for its model and for its blur."""
    of_model = np.array([margin(fit.candidate.model, data) for fit in fits])
    of_blur = np.array([margin(fit.candidate.blur, data) for fit in fits])
    scores = np.array([fit.score for fit in fits]) - of_blur
    rigid = np.array([getattr(fit.candidate.model, "rigid", False) for fit in fits])
    # A rigid model cannot mimic a scene. If one beats all that have no handicap, the colour is real.
    waived = scores[rigid & (of_model > 0)].max(initial=-np.inf) > scores[of_model == 0].max(initial=-np.inf)
    if waived or not of_model.any():
        return of_blur
    if not _has_dips(fits[scores.argmax()]):
        of_model *= _WITHOUT_DIPS
    if of_model[leader := int(np.argmax(scores - of_model))]:
        of_model *= _unevenness(fits[leader], fits[int(np.where(of_model, -np.inf, scores).argmax())], data)
    return of_model + of_blur
