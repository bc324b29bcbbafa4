"""Cutting a frame into overlapping tiles of one shape, and the weights that join them without seams."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...imaging import Grid
from ...imaging.lazy import Box, finer_box


class Span(NamedTuple):
    """A tile along one axis: what it reads, what it adds to with these `weights`, and its own `core`."""

    read: slice
    used: slice
    weights: np.ndarray
    core: slice


class Tile(NamedTuple):
    """The same along all axes. The cores cover the frame once, and the weights add up to 1 everywhere."""

    read: Box
    used: Box
    weights: tuple[np.ndarray, ...]
    core: Box

    def weight(self, box: Box) -> np.ndarray:
        """The weights on a `box` within what it adds to, counted from there."""
        return functools.reduce(
            np.multiply.outer, [w[span] for w, span in zip(self.weights, box, strict=True)]
        )


def _spans(size: int, side: int, count: int, fade: int) -> list[Span]:
    starts = np.rint(np.linspace(0, size - side, count)).astype(int).tolist()
    seams = [0, *((left + side + right) // 2 for left, right in itertools.pairwise(starts)), size]
    rising, spans = (np.arange(2 * fade) + 0.5) / (2 * fade), []
    for start, (low, high) in zip(starts, itertools.pairwise(seams), strict=True):
        used = slice(low and low - fade, high if high == size else high + fade)
        weights = np.ones(used.stop - used.start)
        if low:
            weights[: 2 * fade] *= rising
        if high < size:
            weights[-2 * fade :] *= rising[::-1]
        spans.append(Span(slice(start, start + side), used, weights, slice(low, high)))
    return spans


@dataclass(frozen=True)
class Tiling:
    """So many tiles of these `sides`, each solved on the `grid`. They `fade` in on both sides of a seam."""

    shape: tuple[int, ...]
    counts: tuple[int, ...]
    sides: tuple[int, ...]
    grid: Grid
    fade: int

    @cached_property
    def tiles(self) -> list[Tile]:
        spans = [_spans(*along, self.fade) for along in zip(self.shape, self.sides, self.counts, strict=True)]
        return [Tile(*zip(*tile, strict=True)) for tile in itertools.product(*spans)]

    def finer(self, factor: int) -> list[Tile]:
        """The `tiles` on `factor` times as many samples along each axis."""
        return [
            Tile(
                finer_box(read, factor),
                finer_box(used, factor),
                tuple(w.repeat(factor) for w in weights),
                finer_box(core, factor),
            )
            for read, used, weights, core in self.tiles
        ]

    @property
    def work(self) -> int:
        """The samples of all grids."""
        return math.prod(self.counts) * self.grid.size


def _cuts(size: int, margin: int, fade: int, padding: int, uncut: int) -> np.ndarray:
    """The ways to cut one axis, as rows of count, side and the grid's length; the fewest tiles for each."""
    rows = {uncut: (1, size, uncut)}
    count = 2
    # A tile's own stretch must hold both of its fades.
    while (
        side := -(-(size - 2 * margin) // count) + 2 * margin
    ) >= 2 * margin + 2 * fade + 2 and side < size:
        length = scipy.fft.next_fast_len(side + padding, real=True)
        rows.setdefault(length, (count, side, length))
        count = max(count + 1, int(count * 1.02))
    return np.array(list(rows.values()))


def cheapest_tiling(
    shape: tuple[int, ...], uncut: Grid, reach: Sequence[int], fade: int, padding: Sequence[int], most: float
) -> Tiling | None:
    """The tiling with the least work among those whose grid has at `most` so many samples, if there is one.

    `uncut` is the whole frame's grid. A tile is not used within `reach` of where it was cut.
    """
    cuts = [
        _cuts(size, far + fade, fade, int(extra), length)
        for size, far, extra, length in zip(shape, reach, padding, uncut.shape, strict=True)
    ]
    counts, sizes = (functools.reduce(np.multiply.outer, [rows[:, k] * 1.0 for rows in cuts]) for k in (0, 2))
    if sizes.min() > most:
        return None
    best = np.unravel_index(np.where(sizes <= most, counts * sizes, np.inf).argmin(), sizes.shape)
    count, sides, lengths = zip(*(rows[k].tolist() for rows, k in zip(cuts, best, strict=True)), strict=True)
    return Tiling(shape, count, sides, Grid(lengths), fade)
