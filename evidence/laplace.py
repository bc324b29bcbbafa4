"""Laplace's approximation: a Gaussian at the mode of the posterior, with the gammas in log scale."""

import math

import numpy as np

from ..inference import Fit
from ..inference.likelihood.marginal import LOG_2PI
from .estimate import Estimate, Sampling

#: The step of the second differences, in posterior deviations, in which a Gaussian's curvature is 1.
_STEP = 0.1
#: A direction is flat below the first curvature, and is given at least the second, so that it has a width.
_FLAT, _LEAST_CURVATURE = 0.1, 0.01
#: A Gaussian falls by 2 nats at two deviations. A plateau falls by less than this, and a wall by more.
_LEAST_FALL, _MOST_FALL = 0.5, 8


def laplace(fit: Fit, sampling: Sampling, rng: np.random.Generator) -> Estimate:
    """``log p(y, mode) + d/2 log(2 pi) - 1/2 log det(-Hessian)``, with the scale integrated exactly."""
    mode, axes = fit.best, fit.deviations()
    size = len(mode)
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    offsets = signs[:, 0, None, None, None] * axes[:, None] + signs[:, 1, None, None, None] * axes[None]
    corners = fit.marginal(mode + _STEP / 2 * offsets.reshape(-1, size)).reshape(4, size, size)
    curvatures = np.linalg.eigvalsh(-np.tensordot(signs.prod(axis=1), corners, 1) / _STEP**2)
    height = fit.marginal(mode[None])[0]
    falls = height - fit.marginal(
        mode + 2 * np.vstack([axes, -axes]) / math.sqrt(max(np.median(curvatures), _LEAST_CURVATURE))
    )
    gaussian = curvatures[0] > _FLAT and falls.min() > _LEAST_FALL and falls.max() < _MOST_FALL
    log_volume = np.linalg.slogdet(axes)[1] + 0.5 * np.sum(
        LOG_2PI - np.log(np.maximum(curvatures, _LEAST_CURVATURE))
    )
    return Estimate(float(height + log_volume), flags=() if gaussian else ("not gaussian",))
