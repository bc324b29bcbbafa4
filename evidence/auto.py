"""The fastest accurate route: integrate the candidates that can matter, and screen out the others."""

from collections.abc import Sequence

import numpy as np

from ..inference import Fit
from .estimate import Estimate, Sampling
from .quadrature import integral

#: A candidate this many nats behind after Laplace's approximation has no say in any result.
_HOPELESS = 8.0
#: From this many degrees of freedom, a pass over all frequencies takes a noticeable time.
_LARGE = 3e5
#: The cells may err by this many nats, and by this many for each degree of freedom.
_MISMATCH, _MISMATCH_EACH = 0.5, 4e-6
#: A score that borrows its leader's correction may be off by this many nats, plus the share of that
#: correction by which they were seen to differ. Once corrected itself, it is this many times closer.
_SLACK, _SLACK_SHARE, _CLOSER = 5, 0.12, 50


def _tolerance(fit: Fit, contenders: int) -> float | None:
    """How well the cells must match all frequencies. On large data, models that are close restore alike."""
    freedom = fit.current_best[0].freedom
    # The built-in spectra are smooth, so a lone leader's error changes nothing, and it is slow to measure.
    return (
        None
        if contenders == 1 and freedom > _LARGE and not fit.candidate.from_user
        else _MISMATCH + _MISMATCH_EACH * freedom
    )


def auto(
    fits: Sequence[Fit], log_prior: np.ndarray, sampling: Sampling, rng: np.random.Generator
) -> list[Estimate]:
    """Quadrature for fixed shapes; for learned ones, as much work as their place in the ranking calls for."""
    provisional = {k: fit for k, fit in enumerate(fits) if fit.provisional}
    scores = np.array([fit.score for fit in fits])
    slack, leaders = np.zeros(len(fits)), [k for k in provisional if fits[k].candidate.from_user]
    for k in leaders:  # a user's spectrum may have features that cells miss, whatever they do to the others
        fits[k].approach()
        scores[k] = fits[k].score
    order = sorted(provisional.keys() - leaders, key=lambda k: -scores[k] - log_prior[k])
    # Coarse cells err alike for the candidates of one blur, so its leader's correction serves them all.
    for blur in dict.fromkeys(fits[k].candidate.blur for k in order):
        group = [k for k in order if fits[k].candidate.blur is blur]
        provisional[group[0]].approach()
        leaders.append(group[0])
        correction = fits[group[0]].score - scores[group[0]]
        scores[group] += correction
        slack[group] = _SLACK + _SLACK_SHARE * abs(correction)
    for k in sorted(provisional, key=lambda k: -scores[k] - log_prior[k]):
        if k not in leaders and scores[k] + log_prior[k] > np.max(scores + log_prior) - _HOPELESS - slack[k]:
            provisional[k].approach()
            scores[k] = fits[k].score
    integrated: set[int] = set()
    while True:  # integrating a leader can lower it, and bring others into contention
        standing = scores + log_prior
        contending = set(np.flatnonzero(standing > standing.max() - _HOPELESS - slack / _CLOSER).tolist())
        if not (waiting := contending & provisional.keys() - integrated):
            break
        for k in waiting:
            provisional[k].refine(_tolerance(fits[k], len(contending)))
            scores[k] = fits[k].weighted_points.log_evidence
        integrated |= waiting
    return [
        Estimate(scores[k], flags=("screened",))
        if k in provisional.keys() - integrated
        else integral(fit, fit.weighted_points)
        for k, fit in enumerate(fits)
    ]
