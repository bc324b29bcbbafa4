"""A ratio of evidences from runs that anneal between two posteriors, some one way and some the other.

Each run gives a log ratio. Those that leave the reference fall short on average, and those that return to it
overshoot, each by half their variance (Crooks, 2000). Bennett's (1976) estimate joins the two.
"""

import math

import numpy as np
from scipy import optimize, special

from .estimate import Estimate

#: The runs are unsettled if the gap between the two ways lies this many standard errors from the expected
#: one, and if it is over this many nats: within that, the two ways bracket the ratio closely anyhow.
_APART, _NARROW = 4.0, 1.0


def _bennett(forward: np.ndarray, reverse: np.ndarray) -> float:
    def imbalance(ratio: float) -> float:
        sides = special.log_expit(forward - ratio), special.log_expit(ratio - reverse)
        return float(np.subtract(*(special.logsumexp(side) - math.log(len(side)) for side in sides)))

    both = np.r_[forward, reverse]
    return optimize.brentq(imbalance, both.min() - 1, both.max() + 1)


def both_ways(forward: np.ndarray, reverse: np.ndarray) -> Estimate:
    """``log(target / reference)``, from the estimates of it by independent runs of either kind."""
    if not np.isfinite(np.r_[forward, reverse]).all():
        return Estimate(-np.inf, np.inf, flags=("unsettled",))
    ratio = _bennett(forward, reverse)
    # The jackknife's variance, or that of the midpoint if the two ways barely overlap and it is too low.
    left_out = (
        [_bennett(np.delete(forward, k), reverse) for k in range(len(forward))],
        [_bennett(forward, np.delete(reverse, k)) for k in range(len(reverse))],
    )
    spreads = np.array([forward.var(ddof=1), reverse.var(ddof=1)])
    sizes = np.array([len(forward), len(reverse)])
    of_gap = float(np.sum(spreads / sizes))
    variance = max(sum((len(some) - 1) * float(np.var(some)) for some in left_out), of_gap / 4)
    gap = float(reverse.mean() - forward.mean())
    excess = abs(gap - spreads.mean())
    chance = math.sqrt(of_gap + float(np.sum(spreads**2 / (sizes - 1))) / 2)
    if excess > _APART * chance and abs(gap) > _NARROW:
        return Estimate(ratio, math.hypot(math.sqrt(variance), gap / 2), flags=("unsettled",))
    return Estimate(ratio, math.sqrt(variance))
