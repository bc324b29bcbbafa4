"""Groups of similar patches: stacked as rows, a scene's have low rank and noise has not."""

import math

import numpy as np

from ...imaging.smoothing import uniform_filter
from ...imaging.strips import divided, in_strips
from ...imaging.threads import shared
from ..measurement import long_axes
from .canvas import Canvas

#: How far similar patches are looked for, by the number of axes: each gives about 1000 places.
_REACH = {1: 400, 2: 18, 3: 6}
#: A thread's task has at least this many groups. Each adds up a margin of its own, so there are few.
_TASK, _MOST_TASKS = 300, 16


def _moves(reach: tuple[int, ...], radius: int) -> np.ndarray:
    """The steps within a ball, nearest first: among equally good matches those are kept."""
    steps = np.indices([2 * r + 1 for r in reach]).reshape(len(reach), -1).T - reach
    squares = np.sum(steps**2, axis=1)
    return steps[np.argsort(squares, kind="stable")][: np.count_nonzero(squares <= radius * (radius + 1))]


def _runs(moves: np.ndarray, width: int, multiple: int, unused: int) -> tuple[np.ndarray, np.ndarray]:
    """The flat `moves` in a `multiple` of runs of this `width`: each one's start, and its places' moves."""
    begins: list[int] = []
    for move in np.sort(moves).tolist():
        if not begins or move >= begins[-1] + width:
            begins.append(move)
    runs = np.array(begins + [0] * (-len(begins) % multiple))
    labels, run = np.full((len(runs), width), unused, np.int32), np.searchsorted(begins, moves, "right") - 1
    labels[run, moves - runs[run]] = np.arange(len(moves))
    return runs, labels


class Groups:
    """For reference patches that cover `guide`, the patches most like each.

    A group has 16 members. Twice as many cost three times as much, and gained under 0.1 dB.

    Parameters
    ----------
    sides, stride
        The patches' size along each axis, and the distance between references.
    shift
        Where the first reference lies. Varying it keeps their lattice from showing.
    """

    def __init__(self, guide: np.ndarray, sides: tuple[int, ...], stride: int, shift: int) -> None:
        from . import kernels  # loads Numba, which only this prior needs

        shape, self._sides, self._shrink = guide.shape, sides, kernels.shrink
        radius = _REACH[long_axes(shape)]
        reach, strides = (
            tuple(min(radius, (n - 1) // 2) for n in shape),
            [min(stride, side) for side in sides],
        )
        self._canvas = canvas = Canvas(
            shape, tuple(r + 2 * side for r, side in zip(reach, sides, strict=True))
        )
        self._moves, offsets = canvas.offsets(_moves(reach, radius)), canvas.box(sides)
        assert len(self._moves) < 2**kernels.LABEL_BITS
        self._corners = [np.arange(0, n, step) + shift % step for n, step in zip(shape, strides, strict=True)]
        starts = np.ravel_multi_index(
            np.ix_(*map(np.add, self._corners, canvas.border)), canvas.padded
        ).ravel()
        flat, runs = (
            canvas.flat(guide, kernels.WIDTH),
            _runs(self._moves, kernels.WIDTH, kernels.AT_ONCE, kernels.NO_RIVAL),
        )
        self._starts, self._labels = (
            starts,
            np.empty((len(starts), min(kernels.WIDTH, len(self._moves))), np.int16),
        )
        self._tasks = divided(len(starts), min(max(len(starts) // _TASK, 1), _MOST_TASKS))
        shared(
            lambda task: kernels.match(flat, starts[task], offsets, *runs, self._labels[task]), self._tasks
        )

    def denoised(self, image: np.ndarray, threshold: np.ndarray) -> np.ndarray:
        """Remove each group's directions that white noise of deviation `threshold`, a map, could make."""
        canvas, sides, moves = self._canvas, self._sides, self._moves
        offsets, flat = canvas.box(sides), canvas.flat(image)
        middle = np.unravel_index(len(offsets) // 2, sides)
        places = np.ix_(
            *[(one + k) % n for one, k, n in zip(self._corners, middle, image.shape, strict=True)]
        )
        # The largest singular value of a matrix of unit noise.
        edge = math.sqrt(self._labels.shape[1]) + math.sqrt(len(offsets))
        cuts = (edge * np.broadcast_to(threshold, image.shape)[places].astype(np.float32).ravel()) ** 2
        centre = int(canvas.offsets((np.array(sides) - 1) // 2))

        def shrunk(task: slice) -> tuple[slice, np.ndarray]:
            starts = self._starts[task]
            span = slice(starts[0] + moves.min(), starts[-1] + moves.max() + offsets[-1] + 1)
            sums, groups = np.zeros((2, span.stop - span.start), np.float32), (starts - span.start, moves)
            self._shrink(
                flat[span], *groups, self._labels[task], offsets, cuts[task], sums[0], sums[1, centre:]
            )
            return span, sums

        removed, centres = map(canvas.folded, canvas.totals(shared(shrunk, self._tasks)))
        weights = uniform_filter(centres, sides, "wrap")
        return in_strips(lambda x, weak, weight: x - weak / (weight * len(offsets)), image, removed, weights)
