"""Laplace's approximation: a Gaussian at the mode of the posterior, with the gammas in log scale."""

import math

import numpy as np

from ..inference import Fit
from ..inference.likelihood.marginal import LOG_2PI
from .estimate import Estimate, Sampling


def laplace(fit: Fit, sampling: Sampling, rng: np.random.Generator) -> Estimate:
    """``log p(y, mode) + d/2 log(2 pi) - 1/2 log det(-Hessian)``, with the scale integrated exactly."""
    mode, axes, step = fit.best, fit.deviations(), 0.1
    size = len(mode)
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    offsets = signs[:, 0, None, None, None] * axes[:, None] + signs[:, 1, None, None, None] * axes[None]
    corners = fit.marginal(mode + step / 2 * offsets.reshape(-1, size)).reshape(4, size, size)
    curvatures = np.linalg.eigvalsh(-np.tensordot(signs.prod(axis=1), corners, 1) / step**2)
    height = fit.marginal(mode[None])[0]
    # A Gaussian falls by 2 nats at two deviations; a plateau or a wall does not.
    falls = height - fit.marginal(
        mode + 2 * np.vstack([axes, -axes]) / math.sqrt(max(np.median(curvatures), 0.01))
    )
    gaussian = curvatures[0] > 0.1 and falls.min() > 0.5 and falls.max() < 8
    log_volume = np.linalg.slogdet(axes)[1] + 0.5 * np.sum(LOG_2PI - np.log(np.maximum(curvatures, 0.01)))
    return Estimate(float(height + log_volume), flags=() if gaussian else ("not gaussian",))
