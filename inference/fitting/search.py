"""Looking for all the modes of a posterior with learned parameters."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...imaging.accuracy import FULL
from ..likelihood.learned_marginal import LearnedMarginal
from .mode import CLIMB_TOLERANCE, SAME_MODE, Mode, climb

#: Fixed-point steps for the generalised golden ratio; each cuts its error to a third or less.
_ROOT_STEPS = 30
#: Starts leave out this much of each tail of the prior, whose far ends are at infinite coordinates.
_PRIOR_TAIL = 0.005
#: Rating a start costs far less than a climb, so their number is that of the climbs to this power.
_STARTS_POWER = 3
#: Shapes with up to this many coordinates are cheap to climb, and have a second mode in which image and noise
#: change places. They get twice the climbs.
_SIMPLE = 2
#: The nats per degree of freedom that this second mode is allowed to gain on the first.
_SWAP_GAIN = 0.02
#: This share of the starts keeps the hinted image, which is often right whatever the noise.
_HINTED_IMAGE = 0.75
#: Starts closer than this in every coordinate, in prior deviations, are taken to lead to the same mode.
_APART = 0.3
#: Coarse cells err by more nats on more data. So climbs stop sooner, and modes further behind are kept.
_TOLERANCE_PER_FREEDOM, _SLACK, _SLACK_PER_FREEDOM = 1e-6, 20, 3e-4
#: At this log signal-to-noise ratio, or minus it, the weaker term is under 1e-7 of the other.
_ONE_TERM = 18
#: A quick search, with no more starts than this, spares the two climbs towards plateaus.
_STARTS_WITHOUT_PLATEAUS = 2
#: In a search with this many climbs most lead to one mode, so each stops once it is near one that is known.
_MANY_CLIMBS = 5


class Effort(NamedTuple):
    """How hard to work on a fit."""

    #: How many of the best starts to climb from; 0 takes the hinted one alone.
    starts: int
    #: The effective sample size to aim for.
    draws: int
    #: A log evidence already reached, far below which the search may be rough.
    rival: float = -np.inf
    #: Whether so many draws will follow that a cheaper stand-in for the posterior is worth making.
    condense: bool = False
    #: Each round of exploring adds a component that all draws are weighted against: they cost their square.
    rounds: int = FULL.rounds
    #: Whether climbs from independent starts follow, until no more modes turn up.
    census: bool = False


def spread_starts(count: int, size: int) -> np.ndarray:
    """The prior's centre, then a low-discrepancy sequence over the prior."""
    root = 2.0
    for _ in range(_ROOT_STEPS):
        root = (1 + root) ** (1 / (size + 1))
    uniform = (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, size + 1))) % 1
    return special.ndtri(_PRIOR_TAIL + (1 - 2 * _PRIOR_TAIL) * uniform)


def distinct(modes: list[Mode], depth: float) -> list[Mode]:
    """The modes within `depth` nats of the heaviest, heaviest first and without repeats."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_mass):
        if not kept or (
            mode.log_mass > kept[0].log_mass - depth
            and all(max(other.distance(mode.point), mode.distance(other.point)) > SAME_MODE for other in kept)
        ):
            kept.append(mode)
    return kept


def _starting_shapes(
    hinted: np.ndarray, ignored: slice, noise: np.ndarray, climbs: int, simple: bool
) -> np.ndarray:
    """The hinted shape coordinates, then rows spread over the prior."""
    count = climbs**_STARTS_POWER * min(len(hinted), _SIMPLE)
    shapes = np.vstack([hinted, spread_starts(count, len(hinted))])
    if noise.any() and not simple:
        shapes[1 : int(_HINTED_IMAGE * len(shapes)) + 1, ~noise] = hinted[~noise]
    shapes[:, ignored] = 0.0
    return shapes


def _climb_from_best(
    marginal: LearnedMarginal,
    shapes: np.ndarray,
    climbs: int,
    tolerance: float,
    rival: float,
    hopeless: float,
) -> list[Mode]:
    """Climb from the highest starts that lie apart; only once if that mode's log mass is below `hopeless`."""
    points, densities = marginal.balanced(shapes)
    points, modes = points[np.argsort(-densities)], list[Mode]()
    while len(points) and len(modes) < climbs:
        modes.append(climb(marginal, points[0], tolerance, rival, modes if climbs >= _MANY_CLIMBS else ()))
        if modes[0].log_mass < hopeless:
            break
        points = points[np.abs(points - points[0])[:, :-1].max(axis=1, initial=0.0) > _APART]
    return modes


def _plateaus(marginal: LearnedMarginal, modes: list[Mode], tolerance: float) -> list[Mode]:
    """Where image or noise alone explains the data, there may be a plateau that no other climb reaches."""
    shapes = max(modes, key=lambda mode: mode.log_mass).point[:-1]
    return [
        climb(marginal, np.append(shapes, snr), tolerance, known=modes) for snr in (-_ONE_TERM, _ONE_TERM)
    ]


def climb_tolerance(marginal: LearnedMarginal) -> float:
    """The gain, in nats, at which a climb on coarse cells stops."""
    return CLIMB_TOLERANCE + _TOLERANCE_PER_FREEDOM * marginal.freedom


def search_depth(marginal: LearnedMarginal) -> float:
    """How many nats behind a mode on coarse cells may be, and still lead on all frequencies."""
    return _SLACK + _SLACK_PER_FREEDOM * marginal.freedom


def search(
    marginal: LearnedMarginal, hinted: np.ndarray, ignored: slice, noise: np.ndarray, effort: Effort
) -> list[Mode]:
    """Climb from the best of `hinted` and of starts spread over the prior.

    The coordinates `ignored` have no effect on `marginal`, and stay at 0; `noise` marks
    those of the noise's PSD.
    """
    starts, rival = effort.starts, effort.rival
    tolerance, slack = climb_tolerance(marginal), search_depth(marginal)
    simple = len(hinted) - len(hinted[ignored]) <= _SIMPLE
    climbs = max(2 * starts if simple else starts, 1)
    hopeless = rival - 2 * slack - (_SWAP_GAIN * marginal.freedom if simple else 0.0)

    shapes = _starting_shapes(hinted, ignored, noise, starts, simple)
    modes = _climb_from_best(marginal, shapes, climbs, tolerance, rival, hopeless)
    if starts > _STARTS_WITHOUT_PLATEAUS:
        modes += _plateaus(marginal, modes, tolerance)
    return distinct(modes, slack)
