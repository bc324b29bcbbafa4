"""What the priors for positive scenes share."""

import numpy as np
from scipy import ndimage

from ..problem import Problem, filled
from ..solution import ImagePrior

#: Data count as negative if this share of them lies this many noise deviations below 0, once smoothed.
#: Smoothing over that many pixels leaves well under half of white noise.
_SHARE, _DEVIATIONS, _WIDTH = 0.01, 2.0, 2.0
#: A field around 0 rises about as far as it falls. Sources on an empty sky rise this many times as far.
_BRIGHTER = 10.0


def lifted(problem: Problem) -> np.ndarray:
    """The data with their gaps filled, bent away from 0 where they are within the noise of it."""
    values = filled(problem.values) / (abs(problem.wiener.transfer.flat[0]) or 1.0)
    root = np.hypot(values, 2 * problem.deviation)
    return np.where(values > 0, (root + values) / 2, 2 * problem.deviation**2 / (root + np.abs(values)))


def negative(problem: Problem) -> bool:
    """Whether no positive scene could have given these data."""
    smooth = ndimage.gaussian_filter(filled(problem.values), _WIDTH)
    below = np.mean(smooth < -_DEVIATIONS * problem.deviation)
    return bool(below > _SHARE or problem.wiener.transfer.flat[0].real <= 0)


def seems_positive(problem: Problem) -> bool:
    """Whether the data are of light: counts, or bright things on a sky that is negative only by noise."""
    if negative(problem):
        return False
    smooth = ndimage.gaussian_filter(filled(problem.values), _WIDTH)
    below = -np.quantile(smooth, _SHARE)
    return bool(problem.law is not None or np.nanmin(problem.values) >= 0 or smooth.max() > _BRIGHTER * below)


class PositivePrior(ImagePrior):
    def objection(self, problem: Problem) -> str | None:
        return (
            "it needs a positive scene, but the data are negative beyond their noise"
            if negative(problem)
            else None
        )
