"""The two hot loops, compiled by Numba. Indices are unsigned, which spares the test for negative ones.

A group has at most `WIDTH` members, so that one number from each of them makes a row.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .rows import LABEL_BITS, WIDTH, full, least, load, store, summed

unsigned: Any = numba.uint64

#: The label of a place that is no rival, which sorts after every distance.
NO_RIVAL = 2**31 - 1
#: The loops work on this many rows at once, since each sum must wait for its last term.
AT_ONCE = 4
#: Float32 inverts a matrix whose eigenvalues span up to about the inverse of this.
_CONDITION = 2e-6
#: Each round of ``3 r^2 - 2 r^3`` makes the cut between kept and removed directions sharper.
_ROUNDS = 2


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(**options)(function)


@_compiled
def match(
    flat: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    runs: np.ndarray,
    labels: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill each row of `found` with the labels of the patches most like one reference patch, best first.

    A patch is the samples at `offsets` from its start. The rivals of a reference start in runs of `WIDTH`,
    which begin `runs` away and have a row of `labels` each. Their number is a multiple of `AT_ONCE`.
    """
    keys = np.empty(WIDTH, np.int32)
    for g, start in enumerate(starts):
        keys[:] = NO_RIVAL
        best = load(keys, 0)
        for r in range(0, len(runs), AT_ONCE):
            a = b = c = d = full(0)
            to_a, to_b, to_c, to_d = runs[r], runs[r + 1], runs[r + 2], runs[r + 3]
            for p in range(len(offsets)):
                at = start + offsets[p]
                own = full(flat[unsigned(at)])
                s, t = load(flat, at + to_a) - own, load(flat, at + to_b) - own
                u, v = load(flat, at + to_c) - own, load(flat, at + to_d) - own
                a, b, c, d = a + s * s, b + t * t, c + u * u, d + v * v
            best = least(least(best, a, load(labels, r * WIDTH)), b, load(labels, (r + 1) * WIDTH))
            best = least(least(best, c, load(labels, (r + 2) * WIDTH)), d, load(labels, (r + 3) * WIDTH))
        store(keys, 0, best)
        for k in range(found.shape[1]):
            found[g, k] = keys[k] & (2**LABEL_BITS - 1)


@_compiled
def _multiply(left: np.ndarray, right: np.ndarray, product: np.ndarray) -> None:
    """``left @ right``, where only `left` may be a transposed view. Its rows are a multiple of `AT_ONCE`."""
    for i in range(0, len(left), AT_ONCE):
        a = b = c = d = full(0)
        for k in range(len(right)):
            row = load(right, k * WIDTH)
            a, b = a + full(left[unsigned(i), k]) * row, b + full(left[unsigned(i + 1), k]) * row
            c, d = c + full(left[unsigned(i + 2), k]) * row, d + full(left[unsigned(i + 3), k]) * row
        store(product, i * WIDTH, a)
        store(product, (i + 1) * WIDTH, b)
        store(product, (i + 2) * WIDTH, c)
        store(product, (i + 3) * WIDTH, d)


@_compiled
def _invert(matrix: np.ndarray, identity: np.ndarray) -> None:
    """Gauss and Jordan's elimination in place, which needs no pivoting on a positive definite matrix."""
    for p in range(WIDTH):
        unit = load(identity, p * WIDTH)
        others = full(1) - unit
        row = (load(matrix, p * WIDTH) * others + unit) * full(np.float32(1) / matrix[p, p])
        for i in range(WIDTH):
            store(matrix, i * WIDTH, load(matrix, i * WIDTH) * others - full(matrix[i, p]) * row)
        store(matrix, p * WIDTH, row)


@_compiled
def _aligned(rows: int) -> np.ndarray:
    """Zeros, in rows that do not straddle the lines of the processor's cache."""
    room = np.zeros((rows + 1) * WIDTH, np.float32)
    first = -(np.int64(room.ctypes.data) // 4) % WIDTH
    return room[first : first + rows * WIDTH].reshape(rows, WIDTH)


@_compiled
def shrink(
    flat: np.ndarray,
    starts: np.ndarray,
    moves: np.ndarray,
    labels: np.ndarray,
    offsets: np.ndarray,
    cuts: np.ndarray,
    removed: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add each group's weak directions to `removed`, and its weight to `weights` at its patches' starts.

    The patches lie those `moves` from its start that its `labels` pick.
    With the centred patches as columns of ``X``, ``R = cut (X'X + cut)^-1`` is near 1 on the directions
    weaker than the group's ``cut`` and near 0 on the others. That spares a singular value decomposition.
    """
    members, size = labels.shape[1], len(offsets)
    patches, weak = _aligned(size + -size % AT_ONCE), _aligned(size + -size % AT_ONCE)
    cut, square, cube = _aligned(WIDTH), _aligned(WIDTH), _aligned(WIDTH)
    identity, shares, transposed = _aligned(WIDTH), np.zeros(WIDTH, np.float32), patches.T
    for k in range(WIDTH):
        identity[k, k], shares[k] = 1, (k < members) / members
    for g in range(len(starts)):
        for k in range(members):
            start = starts[g] + moves[labels[g, k]]
            for p in range(size):
                patches[p, k] = flat[unsigned(start + offsets[p])]
        for p in range(size):
            row = load(patches, p * WIDTH)
            store(patches, p * WIDTH, row - summed(row) * load(shares, 0))
        _multiply(transposed, patches, cut)
        total = np.float32(0)
        for k in range(WIDTH):
            total += cut[k, k]
        scale = full(np.float32(1) / max(cuts[g], np.float32(_CONDITION) * total))
        for i in range(0, WIDTH * WIDTH, WIDTH):
            store(cut, i, load(cut, i) * scale + load(identity, i))
        _invert(cut, identity)
        for _ in range(_ROUNDS):
            _multiply(cut, cut, square)
            _multiply(square, cut, cube)
            for i in range(0, WIDTH * WIDTH, WIDTH):
                store(cut, i, full(3) * load(square, i) - full(2) * load(cube, i))
        _multiply(patches, cut, weak)
        kept = np.float32(WIDTH + 1)
        for k in range(WIDTH):
            kept -= cut[k, k]
        weight = np.float32(1) / kept
        for k in range(members):
            start = starts[g] + moves[labels[g, k]]
            for p in range(size):
                removed[unsigned(start + offsets[p])] += weight * weak[p, k]
            weights[unsigned(start)] += weight
