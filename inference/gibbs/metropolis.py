"""Chains for candidates with learned parameters.

Each sweep moves the shape parameters and the signal-to-noise ratio together, with the image and the scale
integrated out, and then draws the scale from its Gamma conditional. Trials do not depend on the state, so
the model function is evaluated on all of them in batches.
"""

import numpy as np

from ..fitting.fit import Fit
from .trace import MetropolisTrace

#: Sweeps that are dropped. An independence chain forgets its start as soon as it accepts a trial.
WARMUP = 60


def walk(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Run an independence chain along each row of trials; return the flat index held after the warm-up."""
    held = np.empty(log_weights.shape, dtype=np.intp)
    for row, weights in enumerate(log_weights):
        offers, weight, at = weights + rng.standard_exponential(len(weights)), -np.inf, 0
        path = []
        for i, (offer, offered_weight) in enumerate(zip(offers.tolist(), weights.tolist(), strict=True)):
            if offer > weight:
                weight, at = offered_weight, i
            path.append(at)
        held[row] = np.add(path, row * len(weights))
    return held[:, WARMUP:]


def run_metropolis(fit: Fit, draws: int, chains: int, rng: np.random.Generator) -> MetropolisTrace:
    """Run `chains` chains of `draws` draws each."""
    points = fit.proposal.draw(chains * (WARMUP + draws), rng)
    sums, log_weights = fit.weigh(points)
    held = walk(log_weights.reshape(chains, -1), rng)
    return MetropolisTrace(
        points, sums, log_weights, held, fit.marginal.draw_log_gamma_e(sums.take(held), rng)
    )
