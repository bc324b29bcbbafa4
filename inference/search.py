"""Looking for all the modes of a posterior with learned parameters."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .mode import Mode, climb
from .shaped import ShapedMarginal


class Effort(NamedTuple):
    """How hard to work on a fit."""

    #: How many of the best starts to climb from; 0 takes the hinted one alone.
    starts: int
    #: The effective sample size to aim for.
    draws: int
    #: A log evidence already reached, far below which the search may be rough.
    rival: float = -np.inf


def spread_starts(count: int, size: int) -> np.ndarray:
    """The prior's centre, then a low-discrepancy sequence over the prior."""
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (size + 1))
    uniform = (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, size + 1))) % 1
    return special.ndtri(0.005 + 0.99 * uniform)


def distinct(modes: list[Mode], depth: float) -> list[Mode]:
    """The modes within `depth` nats of the heaviest, heaviest first and without repeats."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_mass):
        if not kept or (
            mode.log_mass > kept[0].log_mass - depth
            and all(max(other.distance(mode.point), mode.distance(other.point)) > 4 for other in kept)
        ):
            kept.append(mode)
    return kept


def search(
    marginal: ShapedMarginal, hinted: np.ndarray, ignored: slice, noise: np.ndarray, effort: Effort
) -> list[Mode]:
    """Climb from the best of `hinted` and of starts spread over the prior.

    The coordinates `ignored` have no effect on `marginal`, and keep their hinted values; `noise` marks
    those of the noise's PSD.
    """
    starts, _, rival = effort
    # Coarse cells err by more nats on more data.
    tolerance, slack = 0.02 + 1e-6 * marginal.freedom, 20 + 3e-4 * marginal.freedom
    shapes = np.vstack([hinted, spread_starts(starts**3 * min(len(hinted), 2), len(hinted))])
    # Simple shapes are cheap to climb, and have a second mode in which image and noise change places.
    simple = len(hinted) - len(hinted[ignored]) <= 2
    if (
        noise.any() and not simple
    ):  # most starts keep the hinted image, which is often right whatever the noise
        shapes[1 : 3 * len(shapes) // 4 + 1, ~noise] = hinted[~noise]
    shapes[:, ignored] = 0.0
    points, densities = marginal.balanced(shapes)
    points, modes = points[np.argsort(-densities)], list[Mode]()
    while len(points) and len(modes) < max(starts * (1 + simple), 1):
        modes.append(climb(marginal, points[0], tolerance, rival))
        if modes[0].log_mass < rival - 2 * slack - 0.02 * marginal.freedom * simple:
            break
        points = points[np.abs(points - points[0])[:, :-1].max(axis=1) > 0.3]
    if starts > 2:  # where one term explains all, there may be a plateau that no climb reaches
        top = max(modes, key=lambda mode: mode.log_mass).point
        modes += [climb(marginal, np.append(top[:-1], snr), tolerance) for snr in (-18, 18)]
    modes = distinct(modes, slack)
    for mode in modes:
        mode.point[ignored] = hinted[ignored]
    return modes
