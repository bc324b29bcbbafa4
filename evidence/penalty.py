"""The default prior over candidates: equal, but for a penalty on noise and blurs that can imitate a scene."""

from collections.abc import Sequence

import numpy as np

from ..imaging import Periodogram
from ..inference.fitting.fit import Fit
from ..inference.fitting.penalty import Penalty
from ..inference.image.hypothesis import Hypothesis
from ..models import Candidate

# A scene misfits most at its lowest frequencies, which a small crop has too: it counts as this much larger.
_MISFIT_OF_SMALL_DATA = 5000
#: Noise shows in the dips of a transfer function. Without any, colour gets this many times the penalty.
_WITHOUT_DIPS = 3.0
#: A rise of the transfer function by this share of its peak marks a dip; less may be rounding or truncation.
_DIP_DEPTH = 0.01
#: The whitened periodogram's relative variance is 1 for Gaussian noise. For that of cameras it stayed below
#: these limits: over all the frequencies called noise, and over those that white noise leaves to the image.
_UNEVEN_NOISE, _UNEVEN_CONTESTED = 1.3, 1.8
#: With no more frequencies than this, that variance is too uncertain to judge by.
_FEWEST_FREQUENCIES = 100
#: The factor on the penalty grows by this much for each unit of excess variance, up to a limit.
_UNEVEN_SLOPE, _MOST_UNEVEN = 4, 3.0


def _nats(handicap: float, data: Periodogram) -> float:
    """The penalty on a model or a blur, before the adjustments of `DefaultPenalty.of_fits`."""
    return handicap * (data.freedom + _MISFIT_OF_SMALL_DATA)


def _has_dips(fit: Fit) -> bool:
    candidate = fit.candidate
    modulus = np.abs(candidate.transfer(candidate.parameters.at(fit.current_best[1])))
    for axis, size in enumerate(candidate.grid.shape):
        line = np.moveaxis(modulus, axis, -1)[(0,) * (modulus.ndim - 1)][: size // 2 + 1]
        if np.max(line - np.minimum.accumulate(line)) > _DIP_DEPTH * modulus.max():
            return True
    return False


def _unevenness(coloured: Fit, white: Fit, data: Periodogram) -> float:
    """The factor on the penalty if what a model calls noise has the peaks of a scene."""
    (image, noise), (plain_image, plain_noise) = (
        Hypothesis.at(fit.candidate, *fit.current_best).wiener().expected(data) for fit in (coloured, white)
    )
    whitened, claimed, excess = data.ordinates / (image + noise), (noise > image) & (data.count > 0), 0.0
    for where, limit in (claimed, _UNEVEN_NOISE), (claimed & (plain_image > plain_noise), _UNEVEN_CONTESTED):
        if np.count_nonzero(where) > _FEWEST_FREQUENCIES:
            excess = max(excess, whitened[where].var() / whitened[where].mean() ** 2 - limit)
    return min(1 + _UNEVEN_SLOPE * float(excess), _MOST_UNEVEN)


class DefaultPenalty(Penalty):
    """The penalties that models and blurs declare, adjusted to what the fits show."""

    def of_model(self, candidate: Candidate, data: Periodogram) -> float:
        return _nats(candidate.handicap, data)

    def to_overcome(self, candidate: Candidate, data: Periodogram) -> float:
        # A rigid model that wins at all waives the penalties.
        return 0.0 if candidate.rigid else self.of_model(candidate, data)

    def of_fits(self, fits: Sequence[Fit], data: Periodogram) -> np.ndarray:
        """By how many nats each candidate's log prior is lowered, for its model and for its blur."""
        of_model = np.array([self.of_model(fit.candidate, data) for fit in fits])
        of_blur = np.array([_nats(fit.candidate.blur.handicap, data) for fit in fits])
        scores = np.array([fit.score for fit in fits]) - of_blur
        rigid = np.array([fit.candidate.rigid for fit in fits])
        # A rigid model cannot mimic a scene. If one beats all that have no penalty, the colour is real.
        waived = scores[rigid & (of_model > 0)].max(initial=-np.inf) > scores[of_model == 0].max(
            initial=-np.inf
        )
        if waived or not of_model.any():
            return of_blur
        if not _has_dips(fits[scores.argmax()]):
            of_model *= _WITHOUT_DIPS
        if of_model[leader := int(np.argmax(scores - of_model))]:
            of_model *= _unevenness(
                fits[leader], fits[int(np.where(of_model, -np.inf, scores).argmax())], data
            )
        return of_model + of_blur
