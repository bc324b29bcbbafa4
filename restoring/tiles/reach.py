"""How far into a tile its cut edge adds to the error."""

import numpy as np

from ...imaging import Observation
from ...inference.image.completion import DRAW_TOLERANCE, Completion
from ..measurement import Measurement

#: The error is averaged over at least this many lines across the edge, which gives it to a tenth.
_LINES = 256


def edge_errors(data: Measurement, axis: int, padding: int, rng: np.random.Generator) -> np.ndarray:
    """What an edge across `axis` adds to the stationary variance, as a share of it, by the distance."""
    grid, wiener = data.grid, data.wiener
    size = grid.shape[axis] - padding
    if size < 2:
        return np.empty(0)
    shape = (*grid.shape[:axis], size, *grid.shape[axis + 1 :])
    completion = Completion(
        Observation(np.zeros(shape), 0.0, 1.0, data.observation.standardized, grid), wiener.data
    )
    draws, total = -(-_LINES * grid.shape[axis] // grid.size), np.zeros(size)
    for _ in range(draws):
        error = grid.filter(
            completion.deviation(rng.standard_normal(grid.shape), DRAW_TOLERANCE), wiener.gain
        )
        total += np.mean(np.moveaxis(error, axis, 0)[:size].reshape(size, -1) ** 2, axis=1)
    # A one-sided blur spoils one edge more than the other.
    return np.maximum(total, total[::-1])[: size // 2] / draws / data.error**2


def reach(errors: np.ndarray, allowed: float) -> int:
    """The distance from which those `errors` stay below the `allowed` share."""
    return int(np.max(np.flatnonzero(errors > allowed), initial=-1)) + 1
