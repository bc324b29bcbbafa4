"""The evidence as it would be if all models had the same prior on their precisions.

A vague Gamma prior costs about 6 nats for each precision, and an ordinary prior on a scale about 2. Between
models that differ in this, the priors can outweigh all that the data say of the spectra.
"""

import copy
from collections.abc import Sequence

import numpy as np

from ..imaging import Finding, Periodogram
from ..imaging.wording import either
from ..inference import Fit
from ..inference.fitting.candidates import refitted
from ..inference.seeds import generator
from ..models import Candidate, GammaPrior
from ..models.precision import GAMMAS, Precision
from ..models.zoo import ALPHA, BETA
from .probabilities import probabilities

_COMMON = Precision(GammaPrior(ALPHA, BETA), relative=True)
#: The priors decide if the best model would lose this much of the probability on equal terms.
_DECISIVE = 0.25


def _terms(candidate: Candidate) -> tuple[Precision, ...]:
    return tuple(candidate.structure.precisions.values())


def _freed(candidate: Candidate) -> Candidate:
    """The same spectra under the common prior. Parameters that only set a precision then have no effect."""
    freed = copy.copy(candidate)
    freed.structure = candidate.structure._replace(precisions=dict.fromkeys(GAMMAS, _COMMON))
    freed.prior_x = freed.prior_e = _COMMON.conjugate
    return freed


def gain_on_equal_terms(fit: Fit, data: Periodogram, screened: bool, seed: int) -> float:
    """What the common prior would add to a fit's log evidence; by Laplace's approximation if `screened`."""
    if set(_terms(fit.candidate)) == {_COMMON}:
        return 0.0
    freed = refitted(fit, _freed(fit.candidate), data, generator(seed, "equal terms", fit.candidate.name))
    return freed.weighted_points.log_evidence - (fit.score if screened else fit.weighted_points.log_evidence)


def on_equal_terms(candidates: Sequence[Candidate]) -> bool:
    """Whether these have the same Gamma priors. Other priors of a scale depend on the PSD that it scales."""
    alike = len(set(map(_terms, candidates))) == 1 and candidates[0].conjugate
    return alike or len(candidates) == 1


def priors_decide(names: Sequence[str], standing: np.ndarray, gains: np.ndarray) -> list[Finding]:
    """A finding if the `gains` on equal terms upset the leader. `standing` is log evidence plus log prior."""
    now, then = probabilities(standing), probabilities(standing, gains)
    best, rival = int(now.argmax()), int((then - now).argmax())
    if now[best] - then[best] < _DECISIVE:
        return []
    words = (
        f"the priors of the precisions decide the ranking: they give {names[best]}"
        f" {gains[rival] - gains[best]:.1f} nats over {names[rival]}. With the same priors for all, its"
        f" probability falls from {now[best]:.2f} to {then[best]:.2f}, and {names[rival]} has"
        f" {then[rival]:.2f}"
    ) + either(": see equal_terms()", ": give all models the same priors")
    shares = dict(zip(names, then.tolist(), strict=True))
    return [Finding("priors_decide", words, models=[names[best], names[rival]], probabilities=shares)]
