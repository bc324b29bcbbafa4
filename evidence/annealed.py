"""A ratio of evidences from runs that anneal between two posteriors, some one way and some the other.

Each run gives a log ratio. Those that leave the reference fall short on average, and those that return to it
overshoot, each by half their variance (Crooks, 2000). Bennett's (1976) estimate joins the two where they
overlap. Where they do not, it rests on a few runs, and the midpoint of their means is the better one.
"""

import math

import numpy as np
from scipy import optimize, special

from .estimate import Estimate

#: The gap between the two ways should equal their variance. They are unsettled if it lies this many standard
#: errors below 0, or above the variance's upper limit at this level; unless it is under so many nats.
_APART, _RARE, _NARROW = 4.0, 0.005, 1.0
#: The two ways overlap if their runs have a variance under this.
_OVERLAPPING = 2.0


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
    spreads = np.array([forward.var(ddof=1), reverse.var(ddof=1)])
    sizes = np.array([len(forward), len(reverse)])
    of_gap = float(np.sum(spreads / sizes))
    ratio, variance = float(forward.mean() + reverse.mean()) / 2, of_gap / 4
    if spreads.mean() < _OVERLAPPING:
        left_out = (
            [_bennett(np.delete(forward, k), reverse) for k in range(len(forward))],
            [_bennett(forward, np.delete(reverse, k)) for k in range(len(reverse))],
        )
        ratio, variance = _bennett(forward, reverse), sum((len(v) - 1) * float(np.var(v)) for v in left_out)
    gap = float(reverse.mean() - forward.mean())
    freedom, chance = sizes.sum() - 2, _APART * math.sqrt(of_gap)
    widest = spreads.mean() * freedom / special.chdtri(freedom, 1 - _RARE)
    if not -chance <= gap <= widest + chance and abs(gap) > _NARROW:
        return Estimate(ratio, math.hypot(math.sqrt(variance), gap / 2), flags=("unsettled",))
    return Estimate(ratio, math.sqrt(variance))
