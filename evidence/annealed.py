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
#: They scatter differently if their deviations differ by this many standard errors.
_SKEWED = 2.0


def _bennett(forward: np.ndarray, reverse: np.ndarray) -> float:
    def imbalance(ratio: float) -> float:
        sides = special.log_expit(forward - ratio), special.log_expit(ratio - reverse)
        return float(np.subtract(*(special.logsumexp(side) - math.log(len(side)) for side in sides)))

    both = np.r_[forward, reverse]
    return optimize.brentq(imbalance, both.min() - 1, both.max() + 1)


def both_ways(forward: np.ndarray, reverse: np.ndarray) -> Estimate:
    """``log(target / reference)``, from the estimates of it by independent runs of either kind."""
    if not np.isfinite(np.r_[forward, reverse]).all():
        return Estimate(
            float(forward[np.isfinite(forward)].max(initial=-np.inf)), np.inf, flags=("unsettled",)
        )
    spreads = np.array([forward.var(ddof=1), reverse.var(ddof=1)])
    sizes = np.array([len(forward), len(reverse)])
    gap, of_gap = float(reverse.mean() - forward.mean()), float(np.sum(spreads / sizes))
    middle, chance, freedom = float(forward.mean()) + gap / 2, _APART * math.sqrt(of_gap), sizes.sum() - 2
    # The ratio lies nearer to the way that scatters less. Only what chance would not give is believed.
    lead = math.sqrt(spreads[0]) / np.sqrt(spreads).sum() - 0.5 if spreads.mean() >= _OVERLAPPING else 0.0
    shift = gap * math.copysign(max(abs(lead) - _SKEWED * math.sqrt(np.sum(0.5 / (sizes - 1))) / 4, 0), lead)
    widest = spreads.mean() * freedom / special.chdtri(freedom, 1 - _RARE)
    if abs(gap) > _NARROW and (not -chance <= gap <= widest + chance or abs(shift) > chance / 2):
        return Estimate(middle + gap * lead, math.hypot(math.sqrt(of_gap), gap) / 2, flags=("unsettled",))
    if spreads.mean() >= _OVERLAPPING:
        return Estimate(middle + shift, math.hypot(math.sqrt(of_gap) / 2, shift))
    left_out = (
        [_bennett(np.delete(forward, k), reverse) for k in range(len(forward))],
        [_bennett(forward, np.delete(reverse, k)) for k in range(len(reverse))],
    )
    return Estimate(_bennett(forward, reverse), math.sqrt(sum((len(v) - 1) * np.var(v) for v in left_out)))
