"""The evidence by direct integration."""

import math

import numpy as np

from ..inference import Fit, ShapedFit
from ..inference.cloud import Cloud
from ..inference.mixture import weighted
from .estimate import Estimate, Sampling


def integral(fit: Fit, cloud: Cloud) -> Estimate:
    """The sum of a cloud's weights."""
    poor = isinstance(fit, ShapedFit) and cloud.effective_size < 20
    return Estimate(
        cloud.log_evidence, math.hypot(cloud.error, fit.mismatch), flags=("few draws",) if poor else ()
    )


def quadrature(fit: Fit, sampling: Sampling, rng: np.random.Generator) -> Estimate:
    """Exact for fixed shapes. Learned ones, too many for a grid, are importance sampled."""
    cloud = fit.cloud
    if isinstance(fit, ShapedFit):
        # Fresh draws, since those that the proposal was fitted to flatter it.
        points = fit.proposal.draw(max(sampling.draws, 500), rng)
        cloud = weighted(fit.marginal, fit.proposal, points, fit.marginal.sums(points))
    return integral(fit, cloud)
