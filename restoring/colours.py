"""Which channels show one scene, as the colours of a photograph do, and so are restored together."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph

from ..imaging import Grid
from .parts import moved
from .problem import Problem

#: More channels than this are a series, whose frames must not borrow detail from each other.
MOST_COLOURS = 4
#: Channels show one scene if their detail has at least this correlation.
_ALIKE = 0.5


def colours(problems: Sequence[Problem]) -> list[list[int]]:
    """The channels, in groups that each show one scene."""
    if not 1 < len(problems) <= MOST_COLOURS:
        return [[k] for k in range(len(problems))]
    detail = np.array([problem.detail[problem.frame].ravel() for problem in problems])
    products = np.inner(detail, detail)
    count, labels = csgraph.connected_components(products**2 > _ALIKE**2 * np.outer(*[np.diag(products)] * 2))
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def on_one_grid(problems: Sequence[Problem]) -> list[Problem]:
    """Channels with different blurs have different padding: give all the widest."""
    grid = Grid(tuple(np.max([problem.exposures[0].grid.shape for problem in problems], axis=0).tolist()))
    return [moved(problem, grid) for problem in problems]
