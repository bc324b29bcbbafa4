"""Reversible-jump MCMC: one chain over models and their parameters together.

Each jump picks a model uniformly and draws all of its parameters afresh from that model's proposal, so the
dimensions match with a Jacobian of 1. A model's probability is the share of the time spent in it.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..inference import Fit
from ..inference.fitting.weighted_points import log_sum_exp
from ..inference.gibbs.diagnostics import mean_ess
from ..inference.gibbs.metropolis import WARMUP, walk
from .estimate import Estimate, Sampling

#: The warm-up lasts until each model has been offered about this many times.
_OFFERS = 10
#: Each bound on a probability is wrong with this chance.
_RISK = 0.05


def rjmcmc(
    fits: Sequence[Fit], log_prior: np.ndarray, sampling: Sampling, rng: np.random.Generator
) -> list[Estimate]:
    """Evidences in proportion to the visits. A model that was never visited gets a 95 % upper bound.

    Visits give only ratios; the common factor is the mean importance weight of all jumps that were offered.
    """
    skipped = _OFFERS * len(fits)
    offered = rng.integers(len(fits), size=(sampling.chains, WARMUP + skipped + sampling.draws))
    log_weights = np.empty(offered.shape)
    for k, fit in enumerate(fits):
        offers = int(np.count_nonzero(offered == k))
        points = fit.proposal.draw(max(offers, 1), rng)
        weights = fit.weigh(points)[1] + log_prior[k] + math.log(len(fits))
        log_weights[offered == k] = weights[:offers]
    visited = offered.ravel()[walk(log_weights, rng)[:, skipped:]]
    log_total = log_sum_exp(log_weights.ravel()) - math.log(log_weights.size)
    total_error = np.std(np.exp(log_weights - log_total)) / math.sqrt(log_weights.size)
    # A model is offered once in so many sweeps, which limits what a chain can know of one it never entered.
    trials = visited.size / (2 * len(fits))
    estimates = []
    for k, fit in enumerate(fits):
        inside = (visited == k).astype(float)
        share, size = inside.mean(), min(mean_ess(inside), visited.size if 0 < inside.mean() < 1 else trials)
        bounds = {
            "probability_low": special.betaincinv(share * size, (1 - share) * size + 1, _RISK)
            if share
            else 0.0,
            "probability_high": special.betaincinv(share * size + 1, (1 - share) * size, 1 - _RISK)
            if share < 1
            else 1.0,
        }
        if share:
            error = math.hypot(math.sqrt((1 - share) / (share * size)), total_error, fit.mismatch)
            estimates.append(Estimate(log_total + math.log(share) - log_prior[k], error, columns=bounds))
        else:
            estimates.append(Estimate(-np.inf, flags=("never visited",), columns=bounds))
    return estimates
