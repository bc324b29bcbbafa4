"""Narrow features in a user's PSD, such as a line of unknown frequency.

Cells of frequencies cannot show them, and a climb finds one only if it starts on it. So such a model is
fitted on every frequency, and the parameters that move the feature are scanned.
"""

import itertools

import numpy as np
from scipy import special

from ...models import Candidate
from ..likelihood.blurred_periodogram import Cells
from ..likelihood.learned_marginal import LearnedMarginal
from .census import MATTERS
from .mode import SAME_MODE, Mode, climb
from .search import distinct

#: Each parameter is moved between these coordinates in turn, with the others at the first or the last.
_MOVES = ((-0.57, 0.13), (0.71, 0.13))
#: Cells are too coarse if they miss this share of such a change, and it is worth this many nats.
_MISSED, _NATS = 0.15, 5.0
#: A log PSD that changes by more than this has left the range where it can matter.
_DEEPEST = 10.0
#: A scan has at least and at most this many points, which span this much of the prior.
_FEWEST, _MOST, _SPAN = 32, 4096, 0.998
#: It has this many points for each step that changes the spectra half as much as a long one does.
_PER_STEP = 3
#: Climbs start from this many of a scan's peaks, and the scans are repeated from the best modes this often.
_PEAKS, _PASSES = 3, 3
#: Peaks are climbed beyond that number while they lead to modes that matter, and so many modes are scanned.
_MOST_MODES = 12


def _change(candidate: Candidate, column: int, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Two points that differ in one coordinate, and the change of both log PSDs between them."""
    points = np.full((2, candidate.parameters.size), start)
    points[1, column] = end
    before, after = (np.array(candidate.on_grid(candidate.parameters.at(point))) for point in points)
    return points, np.clip(after - before, -_DEEPEST, _DEEPEST).reshape(2, -1)


def narrow_columns(candidate: Candidate, cells: Cells, count: np.ndarray) -> list[int]:
    """The coordinates whose effect on a spectrum the `cells` miss; `count` weighs the frequencies."""

    def missed(column: int, start: float, end: float) -> bool:
        for change in _change(candidate, column, start, end)[1]:
            change -= change @ count.ravel() / count.sum()
            whole = change**2 @ count.ravel()
            within = whole - np.sum(cells.total(count.ravel() * change) ** 2 / cells.count)
            if within > max(_MISSED * whole, 4 * _NATS):
                return True
        return False

    return [k for k in range(candidate.blur_columns.start) if any(missed(k, *move) for move in _MOVES)]


def _scan_size(candidate: Candidate, column: int) -> int:
    start, end = _MOVES[0]
    far, size = np.sum(_change(candidate, column, start, end)[1] ** 2), _FEWEST // _PER_STEP
    while size * _PER_STEP < _MOST:
        nearby = special.ndtri(special.ndtr(start) + 1 / size)
        if np.sum(_change(candidate, column, start, nearby)[1] ** 2) < far / 2:
            break
        size *= 2
    return size * _PER_STEP


def _along(
    marginal: LearnedMarginal, base: np.ndarray, column: int, size: int, tolerance: float
) -> list[Mode]:
    """The modes above the highest peaks of one scan through `base`."""
    points = np.tile(base, (size, 1))
    points[:, column] = special.ndtri(0.5 + _SPAN * np.linspace(-0.5, 0.5, size))
    density = np.pad(marginal(points), 1, constant_values=-np.inf)
    peaks = np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:]))
    modes: list[Mode] = []
    for point in points[peaks[np.argsort(-density[1:-1][peaks])[: _MOST_MODES + 1]]]:
        modes.append(climb(marginal, point, tolerance))
        if len(modes) >= _PEAKS and modes[-1].log_mass < max(mode.log_mass for mode in modes) - MATTERS:
            break
    return modes


def scanned(
    marginal: LearnedMarginal, candidate: Candidate, modes: list[Mode], columns: list[int], tolerance: float
) -> tuple[list[Mode], bool, bool]:
    """`modes` with those along the narrow `columns`, whether the scans were fine enough, and complete."""
    sizes, modes = {column: _scan_size(candidate, column) for column in columns}, list(modes)
    # A first climb that missed the feature may have shrunk it away, so the first scans start afresh.
    base = max(modes, key=lambda mode: mode.log_density).point.copy()
    base[columns] = 0.0
    bases, done = [base], list[Mode]()
    for _ in range(_PASSES):
        for base, (column, size) in itertools.product(bases, sizes.items()):
            modes += _along(marginal, base, column, size, tolerance)
        leading = distinct(modes, MATTERS)
        # With one narrow coordinate, the scans through all modes are much the same.
        wanted = leading[: _MOST_MODES if len(columns) > 1 else 1]
        fresh = [mode for mode in wanted if all(one.distance(mode.point) > SAME_MODE for one in done)]
        bases, done = [mode.point for mode in fresh], done + fresh
    return modes, max(sizes.values()) < _MOST, len(leading) <= _MOST_MODES
