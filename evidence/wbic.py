"""Watanabe's widely applicable BIC (JMLR, 2013), with the sign of a log evidence."""

import math

import numpy as np

from ..inference import Fit
from .estimate import Estimate, Sampling

#: With fewer effective draws, the mean's error is above a seventh of the log likelihood's spread.
_FEW_DRAWS = 50


def wbic(fit: Fit, sampling: Sampling, rng: np.random.Generator) -> Estimate:
    """The mean log likelihood under the posterior tempered by ``1 / log P``."""
    tempered = fit.marginal.tempered(1 / max(math.log(fit.marginal.freedom), 1.0))
    posterior = fit.explore(tempered)
    seen = posterior.weights > 0
    values = tempered.mean_log_likelihood(posterior.sums)[seen]
    poor = fit.sampled and posterior.effective_size < _FEW_DRAWS
    return Estimate(float(posterior.weights[seen] @ values), flags=("few draws",) if poor else ())
