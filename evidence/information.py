"""AIC and BIC, on the scale of a log evidence: each is minus half its usual value."""

import math

import numpy as np

from ..inference import Fit
from .estimate import Estimate, Sampling

# Raising the likelihood to this power leaves the priors no say in where its maximum is.
_SHARPNESS = 300.0


def maximum_log_likelihood(fit: Fit) -> float:
    """The largest ``log p(y | gammas, shape parameters)``."""
    sums = fit.summits(fit.marginal.tempered(_SHARPNESS))
    return float(np.max(fit.marginal.highest_log_likelihood(sums)))


def aic(fit: Fit, sampling: Sampling, rng: np.random.Generator) -> Estimate:
    """``max log L - k``, for ``k`` parameters: the two gammas and the learned ones."""
    return Estimate(maximum_log_likelihood(fit) - fit.marginal.unknowns)


def bic(fit: Fit, sampling: Sampling, rng: np.random.Generator) -> Estimate:
    """``max log L - k/2 log P``."""
    return Estimate(maximum_log_likelihood(fit) - fit.marginal.unknowns / 2 * math.log(fit.marginal.freedom))
