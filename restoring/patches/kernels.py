"""The two hot loops, compiled by Numba. Indices are unsigned, so that the loops can be vectorised."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

unsigned: Any = numba.uint64

#: Float32 inverts a matrix whose eigenvalues span up to about the inverse of this.
_CONDITION = 2e-6
#: Each round of ``3 r^2 - 2 r^3`` makes the cut between kept and removed directions sharper.
_ROUNDS = 2


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(**options)(function)


@_compiled
def match(
    flat: np.ndarray,
    first: int,
    stride: int,
    lines: np.ndarray,
    side: int,
    moves: np.ndarray,
    groups: np.ndarray,
) -> None:
    """Fill each row of `groups` with the starts of the patches most like one reference patch, best first.

    The references start at `first` and lie `stride` apart. A patch is `side` samples from each of the offsets
    `lines`, and its rivals lie `moves` away.
    """
    count, members = groups.shape
    width, last = (count - 1) * stride + side, unsigned(members - 1)
    columns, distances = np.empty(width, np.float32), np.empty(width, np.float32)
    best = np.full((count, members), np.float32(3e38))
    for move in moves:
        for j in range(unsigned(width)):
            columns[j] = distances[j] = 0
        for line in lines:
            here, there = unsigned(first + line), unsigned(first + line + move)
            for j in range(unsigned(width)):
                gap = flat[here + j] - flat[there + j]
                columns[j] += gap * gap
        for shift in range(unsigned(side)):
            for j in range(unsigned(width - side + 1)):
                distances[j] += columns[j + shift]
        for g in range(unsigned(count)):
            distance = distances[g * unsigned(stride)]
            if distance < best[g, last]:
                k, one = last, unsigned(1)
                while k > 0 and best[g, k - one] > distance:
                    best[g, k], groups[g, k] = best[g, k - one], groups[g, k - one]
                    k -= one
                best[g, k], groups[g, k] = distance, first + np.int64(g) * stride + move


@_compiled
def _invert(matrix: np.ndarray, row: np.ndarray, column: np.ndarray) -> None:
    """Gauss and Jordan's elimination in place, which needs no pivoting on a positive definite matrix."""
    size = unsigned(len(matrix))
    for p in range(size):
        pivot = np.float32(1) / matrix[p, p]
        for j in range(size):
            row[j], column[j] = matrix[p, j] * pivot, matrix[j, p]
        row[p] = pivot
        for j in range(size):
            matrix[j, p] = 0
        for i in range(size):
            factor = column[i]
            for j in range(size):
                matrix[i, j] -= factor * row[j]
        for j in range(size):
            matrix[p, j] = row[j]


@_compiled
def shrink(
    flat: np.ndarray,
    groups: np.ndarray,
    offsets: np.ndarray,
    cuts: np.ndarray,
    removed: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add each group's weak directions to `removed`, and its weight to `weights` at its patches' starts.

    With the centred patches as rows of ``X``, ``R = cut (XX' + cut)^-1`` is near 1 on the directions weaker
    than the group's ``cut`` and near 0 on the others. That spares a singular value decomposition.
    """
    members, size = groups.shape[1], len(offsets)
    patches, weak = np.empty((members, size), np.float32), np.empty((members, size), np.float32)
    cut, square = np.empty((members, members), np.float32), np.empty((members, members), np.float32)
    cube, transposed = np.empty((members, members), np.float32), np.empty((size, members), np.float32)
    mean, row, column = (
        np.empty(size, np.float32),
        np.empty(members, np.float32),
        np.empty(members, np.float32),
    )
    for g in range(len(groups)):
        for p in range(size):
            mean[p] = 0
        for k in range(members):
            start = groups[g, k]
            for p in range(size):
                patches[k, p] = flat[unsigned(start + offsets[p])]
            for p in range(size):
                mean[p] += patches[k, p]
        for k in range(members):
            for p in range(size):
                patches[k, p] -= mean[p] * np.float32(1 / members)
        for p in range(size):  # BLAS has a quick path for small matrices, but not for a transposed one
            for k in range(members):
                transposed[p, k] = patches[k, p]
        np.dot(patches, transposed, cut)
        total = np.float32(0)
        for k in range(members):
            total += cut[k, k]
        scale = np.float32(1) / max(cuts[g], np.float32(_CONDITION) * total)
        for i in range(members):
            for j in range(members):
                cut[i, j] *= scale
            cut[i, i] += 1
        _invert(cut, row, column)
        for _ in range(_ROUNDS):
            np.dot(cut, cut, square)
            np.dot(square, cut, cube)
            for i in range(members):
                for j in range(members):
                    cut[i, j] = np.float32(3) * square[i, j] - np.float32(2) * cube[i, j]
        np.dot(cut, patches, weak)
        kept = np.float32(members + 1)
        for k in range(members):
            kept -= cut[k, k]
        weight = np.float32(1) / kept
        for k in range(members):
            start = groups[g, k]
            for p in range(size):
                removed[unsigned(start + offsets[p])] += weight * weak[k, p]
            weights[start] += weight
