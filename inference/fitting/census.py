"""Counting a posterior's modes by climbs from independent starts, until no more are likely to turn up.

Climbs can end at many places on one ridge or plateau. So two modes count as different only if a valley lies
between them; otherwise they are on the same *hill*.
"""

import numpy as np

from ..likelihood.learned_marginal import LearnedMarginal
from .mode import SAME_MODE, Mode, climb

#: A mode this many nats below the heaviest holds under a hundredth of the evidence.
MATTERS = 5.0
#: A valley is this many nats deep. A Student proposal's tails reach across shallower ones.
VALLEY = 4.0
#: Where the line between two modes is searched for one.
_ALONG = np.linspace(0, 1, 9)[1:-1, None]
#: Each start is the best of this many draws from the prior: rating one costs far less than a climb.
_DRAWS_PER_START = 4
#: The census ends once all but this share of the evidence is on hills that were reached so often. Another
#: that is as easy to reach has then been missed with a chance of about ``e^-6``.
_UNSEEN, _REACHED = 0.05, 6
#: It has at least this many climbs, which miss one of two equal hills once in 2000 times, and at most that.
FEWEST_CLIMBS, MOST_CLIMBS = 12, 96


def _same_hill(marginal: LearnedMarginal, one: Mode, other: Mode) -> bool:
    if max(one.distance(other.point), other.distance(one.point)) <= SAME_MODE:
        return True
    line = marginal(one.point + _ALONG * (other.point - one.point))
    return bool(line.min() > min(one.log_density, other.log_density) - VALLEY)


def hills(marginal: LearnedMarginal, modes: list[Mode]) -> list[int]:
    """For each of the `modes`, the number of the first one on its hill."""
    found: list[int] = []
    for k, mode in enumerate(modes):
        found.append(next((found[j] for j in range(k) if _same_hill(marginal, modes[j], mode)), k))
    return found


def census(
    marginal: LearnedMarginal,
    known: list[Mode],
    ignored: slice,
    tolerance: float,
    most: int,
    rng: np.random.Generator,
) -> tuple[list[Mode], bool]:
    """The `known` modes and those of other hills, and whether the count seems complete.

    It does not if, after `most` climbs, much evidence is on hills that were reached once at most. By Good and
    Turing's rule, as much again is then unseen. The coordinates `ignored` have no effect on `marginal`.
    """
    modes, hill = list(known), hills(marginal, known)
    reached = np.zeros(len(known) + most, int)
    for turn in range(1, most + 1):
        shapes = rng.standard_normal((_DRAWS_PER_START, marginal.parameters.size))
        shapes[:, ignored] = 0.0
        points, densities = marginal.balanced(shapes)
        mode = climb(marginal, points[densities.argmax()], tolerance, known=modes)
        heaviest = max(one.log_mass for one in modes)
        if mode.log_mass > heaviest - 2 * MATTERS:
            nearest = sorted(range(len(modes)), key=lambda k: modes[k].distance(mode.point))
            on = next((hill[k] for k in nearest if _same_hill(marginal, modes[k], mode)), len(modes))
            reached[on] += 1
            if all(mode.log_density > one.log_density + 1 for k, one in enumerate(modes) if hill[k] == on):
                modes.append(mode)
                hill.append(on)
        shares = np.zeros(len(reached))
        np.maximum.at(shares, hill, np.exp([one.log_mass - max(heaviest, mode.log_mass) for one in modes]))
        shares /= shares.sum()
        if turn >= FEWEST_CLIMBS and shares[reached < _REACHED].sum() < _UNSEEN:
            break
    return modes, not shares[reached <= 1].sum() > _UNSEEN
