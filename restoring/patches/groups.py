"""Groups of similar patches: stacked as rows, a scene's have low rank and noise has not."""

import itertools
import math

import numpy as np
from scipy import ndimage

from ...imaging.threads import threaded
from ..measurement import long_axes
from .canvas import Canvas

#: The patches in a group. Twice as many cost three times as much, and gained under 0.1 dB.
_MEMBERS = 16
#: How far similar patches are looked for, by the number of axes: each gives about 1000 places.
_REACH = {1: 400, 2: 18, 3: 6}
#: The groups matched in one call, whose distances stay in the processor's cache, and in one thread's task.
_RUN, _TASK = 128, 2048


def _moves(reach: tuple[int, ...], radius: int) -> np.ndarray:
    """The steps within a ball, nearest first: those are the likeliest matches, so few are displaced later."""
    steps = np.indices([2 * r + 1 for r in reach]).reshape(len(reach), -1).T - reach
    squares = np.sum(steps**2, axis=1)
    return steps[np.argsort(squares, kind="stable")][: np.count_nonzero(squares <= radius * (radius + 1))]


class Groups:
    """For reference patches that cover `guide`, the patches most like each.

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
        flat, moves, lines = (
            canvas.flat(guide),
            canvas.offsets(_moves(reach, radius)),
            canvas.box((*sides[:-1], 1)),
        )
        *across, along = (
            np.arange(0, n, step) + shift % step + border
            for n, step, border in zip(shape, strides, canvas.border, strict=True)
        )
        runs = [(*row, k) for row in itertools.product(*across) for k in range(0, len(along), _RUN)]
        self._members = min(_MEMBERS, len(moves))

        def matched(task: list[tuple[int, ...]]) -> np.ndarray:
            found = []
            for *row, k in task:
                found.append(np.zeros((len(along[k : k + _RUN]), self._members), np.int64))
                first = int(canvas.offsets(np.array([*row, along[k]])))
                kernels.match(flat, first, strides[-1], lines, sides[-1], moves, found[-1])
            return np.concatenate(found)

        size = _TASK // min(len(along), _RUN)
        self._tasks = list(threaded(matched, (runs[k : k + size] for k in range(0, len(runs), size))))

    def denoised(self, image: np.ndarray, threshold: np.ndarray) -> np.ndarray:
        """Remove each group's directions that white noise of deviation `threshold`, a map, could make."""
        canvas, sides = self._canvas, self._sides
        offsets, flat, limit = canvas.box(sides), canvas.flat(image), canvas.flat(threshold)
        # The largest singular value of a matrix of unit noise.
        edge = np.float32(math.sqrt(self._members) + math.sqrt(len(offsets)))

        def shrunk(groups: np.ndarray) -> tuple[slice, np.ndarray]:
            span = slice(groups.min(), groups.max() + offsets[-1] + 1)
            sums = np.zeros((2, span.stop - span.start), np.float32)
            cuts = (edge * limit[groups[:, 0] + offsets[len(offsets) // 2]]) ** 2
            self._shrink(flat[span], groups - span.start, offsets, cuts, *sums)
            return span, sums

        totals = np.zeros((2, canvas.size), np.float32)
        for span, sums in threaded(shrunk, self._tasks):
            totals[:, span] += sums
        removed, starts = map(canvas.folded, totals)
        weights = ndimage.uniform_filter(
            starts, sides, mode="wrap", origin=[(side - 1) // 2 for side in sides]
        )
        return image - removed / (weights * len(offsets))
