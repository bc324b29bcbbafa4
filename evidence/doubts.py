"""Findings about a comparison as a whole, not about one of its rows."""

from collections.abc import Sequence

import numpy as np

from ..imaging import Finding, Observation
from ..models import Candidate
from .equal_terms import gain_on_equal_terms, on_equal_terms, priors_decide
from .flags import listed
from .methods import METHODS
from .ranking import Ranking

#: A blur is settled from this probability up.
_SETTLED = 0.9


def _of_priors(ranking: Ranking) -> list[Finding]:
    settings, candidates = ranking.settings, [fit.candidate for fit in ranking.fits]
    if METHODS[settings.method].kind == "criterion" or on_equal_terms(candidates):
        return []
    gains = [
        gain_on_equal_terms(fit, ranking.data, "screened" in estimate.flags, settings.seed)
        for fit, estimate, *_ in ranking.entries
    ]
    return priors_decide(ranking.names, ranking.references + ranking.log_prior, np.array(gains))


def doubts(ranking: Ranking, observation: Observation, imputed: bool) -> list[Finding]:
    """Doubts about the priors, the blur, the frequencies that were used, and the imputation."""
    found, by_blur = _of_priors(ranking), list(ranking.by_blur.items())
    fittest = max(ranking.order, key=ranking.log_evidence.__getitem__)
    if by_blur[0][1] < _SETTLED:
        words = "the data cannot tell the blurs apart: " + ", ".join(f"{n} {p:.2f}" for n, p in by_blur[:3])
        found.append(Finding("blurs_tied", words, probabilities=ranking.by_blur))
    elif (rival := ranking.blur(fittest)).handicap and ranking.labels[fittest]["blur"] != by_blur[0][0]:
        words = (
            f"{rival!r} fits a little better than {ranking.blur()!r}, but the data cannot tell that"
            " from a smooth scene: pass it as the PSF if you know it to be right"
        )
        found.append(Finding("blur_passed_over", words, psf=repr(rival)))
    if share := ranking.data.unresolved:
        words = f"{share:.0%} of the frequencies hold only rounding error, and are left out"
        found.append(Finding("frequencies_left_out", words, share=share))
    if not imputed:
        words = (
            f"with {observation.missing.mean():.0%} of the pixels missing, the spectra did not settle:"
            " the ranking and the noise level are unreliable"
        )
        found.append(Finding("gaps_not_settled", words, share=observation.missing.mean()))
    return found


def remarks(candidates: Sequence[Candidate]) -> list[Finding]:
    """What the authors of the models may not expect, with each said once."""
    names: dict[Finding, list[str]] = {}
    for candidate in candidates:
        for remark in candidate.findings():
            names.setdefault(remark, []).append(candidate.name)
    return [remark.about(f"{listed(models)}: ", models=models) for remark, models in names.items()]
