"""An approximate inverse of the precision matrix of the unobserved samples (additive Schwarz).

The padding is a union of slabs, one for each axis. A slab is periodic along all other axes, so an FFT turns
its part of the matrix into small Toeplitz systems, which are solved exactly however steep the spectrum.
Only the corners, where slabs meet, are left to the iteration. Holes are covered by dense blocks,
and wide ones by coarse splines as well.
"""

import functools
from collections.abc import Callable
from itertools import chain

import numpy as np
import scipy.fft
import scipy.linalg
from scipy import ndimage

from ...imaging import Grid, Observation
from ...imaging.fourier import fft_workers
from ...imaging.threads import shared
from .toeplitz import ToeplitzInverse

Solve = Callable[[np.ndarray], np.ndarray]
#: Positions in the vector of unobserved samples, and the inverse of the matrix's block on them.
Block = tuple[np.ndarray, Solve]

#: Raises a diagonal by more than rounding can take from it, so that a block stays positive definite.
_RIDGE = 1e-14
#: A hole is solid where it is this many pixels across.
_SOLID = 5
#: Blocks reach this many pixels beyond a solid hole, since Schwarz's method converges by their overlap. The
#: coarse splines, which are wider, reach further.
_OVERLAP = 6
_COARSE_OVERLAP = 4 * _OVERLAP
#: Within that reach, hidden samples join a block if they are this many across; the rest count as scattered.
_THIN = 3
#: Each half of a split block takes this share of its pixels, so that the two overlap.
_HALF = 0.6
#: The least and the most pixels in a block, and the most splines: a dense factor costs the cube of these.
_LEAST_BLOCK, _BLOCK_SIZE, _COARSE_SIZE = 100, 1100, 2000
#: A cubic spline is this many boxes convolved.
_BOXES = 4
#: An axis is coarsened only if it is this many spacings long, which is room for two splines.
_LEAST_SPACINGS = 2 * _BOXES
#: The spacing grows by about one part in so many, so that the first to fit is not much too coarse.
_SPACING_GROWTH = 4
#: Pixels in holes times the size of their blocks: what the dense factors cost.
_BLOCK_BUDGET = 8e6


def _columns(grid: Grid, precision: np.ndarray, axis: int, size: int) -> np.ndarray:
    """The first lags along an `axis`, which comes last, for each frequency in a half-plane of the others."""
    length = grid.shape[axis]
    if axis == grid.ndim - 1:
        # The rest of each line is stored at the opposite frequencies of the other axes.
        others = [np.arange(n if k < axis - 1 else n // 2 + 1) for k, n in enumerate(grid.shape[:-1])]
        here, opposite = (np.ix_(*[sign * one for one in others]) for sign in (1, -1))
        precision = np.concatenate(
            [precision[here], precision[..., (length - 1) // 2 : 0 : -1][opposite]], axis
        )
    lags = scipy.fft.rfft(precision, axis=axis, norm="forward", workers=fft_workers(grid.size))
    steps = np.arange(size)
    lags = np.moveaxis(lags, axis, -1)[..., np.minimum(steps, length - steps)]
    return np.where(steps <= length // 2, lags.conj(), lags)


def _slab(columns: np.ndarray, position: np.ndarray, axis: int) -> Block:
    where = np.array(np.moveaxis(position, axis, -1)[..., -columns.shape[-1] :], np.intp, order="C")
    across, workers, inverse = tuple(range(where.ndim - 1)), fft_workers(where.size), ToeplitzInverse(columns)
    if not across:
        return where, lambda values: inverse(values).real

    def solve(values: np.ndarray) -> np.ndarray:
        solved = inverse(scipy.fft.rfftn(values, axes=across, workers=workers))
        return scipy.fft.irfftn(solved, where.shape[:-1], across, workers=workers)

    return where, solve


def _pieces(coordinates: np.ndarray, limit: int) -> list[np.ndarray]:
    """Split pixels (rows) across their longest direction into overlapping pieces of at most `limit`."""
    if len(coordinates) <= limit:
        return [coordinates]
    order = np.argsort(coordinates[:, np.ptp(coordinates, axis=0).argmax()], kind="stable")
    share = int(_HALF * len(order))
    return _pieces(coordinates[order[:share]], limit) + _pieces(coordinates[order[-share:]], limit)


def dense_block(lags: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """The block of a circulant matrix on some pixels, nudged so that rounding leaves it positive definite."""
    matrix = lags[tuple(np.subtract.outer(axis, axis) for axis in coordinates.T)]
    matrix[np.diag_indices(len(matrix))] *= 1 + _RIDGE * len(matrix) ** 0.5
    return matrix.T


def _dense_inverse(lags: np.ndarray, coordinates: np.ndarray) -> Solve:
    factor = scipy.linalg.cho_factor(dense_block(lags, coordinates), overwrite_a=True, check_finite=False)
    return functools.partial(scipy.linalg.cho_solve, factor, check_finite=False)


def _coarse(grid: Grid, precision: np.ndarray, position: np.ndarray, region: np.ndarray) -> list[Block]:
    """The exact inverse on cubic splines that fit inside `region`: the slow modes of a wide hole."""
    spacing = 2
    while True:
        spacings = [spacing if n >= _LEAST_SPACINGS * spacing else 1 for n in grid.shape]
        fits = ndimage.minimum_filter(region, [_BOXES * (s - 1) + 1 for s in spacings], mode="wrap")
        centres = np.argwhere(fits[tuple(slice(None, None, s) for s in spacings)]) * spacings
        if len(centres) <= _COARSE_SIZE:
            break
        spacing += 1 + spacing // _SPACING_GROWTH
    if not len(centres):
        return []
    splines = [functools.reduce(np.convolve, [np.full(s, 1 / s)] * _BOXES) for s in spacings]
    response = grid.transfer(functools.reduce(np.multiply.outer, splines)).real
    inverse, where = _dense_inverse(grid.lags(precision * response**2), centres), tuple(centres.T)

    def solve(values: np.ndarray) -> np.ndarray:
        field = np.zeros(grid.shape)
        field[region] = values
        weights = inverse(grid.filter(field, response)[where])
        field[...] = 0.0
        field[where] = weights
        return grid.filter(field, response)[region]

    return [(position[region], solve)]


def _hole_blocks(
    grid: Grid, precision: np.ndarray, position: np.ndarray, hidden: np.ndarray, solid: np.ndarray
) -> list[Block]:
    # A hole that touches the frame takes in some of the padding, so that the two overlap.
    reach = ndimage.maximum_filter(solid, 2 * _OVERLAP + 1, mode="wrap")
    region = (
        reach
        & ndimage.binary_opening(hidden, np.ones([min(n, _THIN) for n in grid.shape]), border_value=1)
        & hidden
    )
    holes = [
        np.transpose(where)
        for where in ndimage.value_indices(ndimage.label(region)[0], ignore_value=0).values()
    ]
    limit = int(np.clip(_BLOCK_BUDGET / np.count_nonzero(region), _LEAST_BLOCK, _BLOCK_SIZE))
    lags = grid.lags(precision)
    pieces = [piece for hole in holes for piece in _pieces(hole, limit)]
    blocks = [(position[tuple(piece.T)], _dense_inverse(lags, piece)) for piece in pieces]
    if len(pieces) > len(holes):
        wide = ndimage.maximum_filter(solid, 2 * _COARSE_OVERLAP + 1, mode="wrap") & hidden
        blocks += _coarse(grid, precision, position, wide)
    return blocks


class Preconditioner:
    """For the circulant precision with eigenvalues `precision`, restricted to the `hidden` samples."""

    def __init__(self, observation: Observation, precision: np.ndarray, hidden: np.ndarray) -> None:
        grid, shape = observation.grid, observation.values.shape
        position = np.empty(grid.shape, np.int32 if grid.size < 2**31 else np.int64)  # read only where hidden
        position[hidden] = np.arange(np.count_nonzero(hidden))
        diagonal, extra = grid.mean(precision), np.subtract(grid.shape, shape)
        columns = {axis: _columns(grid, precision, axis, n) for axis, n in enumerate(extra) if n}
        for one in columns.values():
            one[..., 0] += _RIDGE * diagonal
        self.blocks = shared(lambda axis: _slab(columns[axis], position, axis), list(columns), grid.size)
        self._slabs, self._samples = len(columns), grid.size
        if not (missing := hidden[observation.frame]).any():
            return
        # Scattered pixels cannot form a smooth pattern, so their part of the matrix is well conditioned.
        self.blocks.append((position[observation.frame][missing], lambda values: values / diagonal))
        solid = np.zeros(grid.shape, bool)
        solid[observation.frame] = ndimage.binary_opening(missing, np.ones([min(n, _SOLID) for n in shape]))
        if solid.any():
            self.blocks += _hole_blocks(grid, precision, position, hidden, solid)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        result = np.zeros_like(residual)

        def solved(block: Block) -> np.ndarray:
            return block[1](residual[block[0]])

        each = chain(
            shared(solved, self.blocks[: self._slabs], self._samples), map(solved, self.blocks[self._slabs :])
        )
        for (where, _), change in zip(self.blocks, each, strict=True):
            result[where] += change
        return result
