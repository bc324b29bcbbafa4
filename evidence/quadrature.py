"""The evidence by direct integration."""

import math

import numpy as np

from ..inference import Fit
from ..inference.fitting.weighted_points import WeightedPoints
from .estimate import Estimate, Sampling

#: With fewer effective draws, the weights' spread says little of the error.
FEW_DRAWS = 20
#: `draws` may be set as low as 10, which is too few for an integral.
_LEAST_DRAWS = 500


def integral(fit: Fit, posterior: WeightedPoints) -> Estimate:
    """The sum of the points' weights."""
    poor = fit.sampled and posterior.effective_size < FEW_DRAWS
    return Estimate(
        posterior.log_evidence,
        math.hypot(posterior.error, fit.mismatch),
        flags=("few draws",) if poor else (),
    )


def quadrature(fit: Fit, sampling: Sampling, rng: np.random.Generator) -> Estimate:
    """Exact for fixed shapes. Learned ones, too many for a grid, are importance sampled."""
    # Fresh draws, since those that the proposal was fitted to flatter it.
    return integral(fit, fit.fresh_points(max(sampling.draws, _LEAST_DRAWS), rng))
