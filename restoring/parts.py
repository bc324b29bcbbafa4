"""A few parts of large data that stand for the whole when image priors are scored."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.fft

from ..imaging import Grid
from ..imaging.operators.binning import Binning
from .problem import Problem

#: The parts lie at these quantiles of the frame's detail, counted by its power: most of what a restoration
#: can gain or ruin is in the busy regions.
_QUANTILES = (0.1, 0.5, 0.9)
#: A part's side by the number of axes. Three of them tell priors apart by several standard errors.
_SIDE = {1: 4096, 2: 88, 3: 24}
#: A part is at least this many blurs wide, and its padding this many samples wider than one.
_BLURS, _ROOM = 2, 8
#: Parts must save this factor in samples, or the whole is scored.
_SAVING = 1.3


def moved(problem: Problem, grid: Grid, crop: tuple[slice, ...] = ()) -> Problem:
    """The problem of the data in `crop`, on another grid. Both count the data's pixels."""
    if grid == problem.exposures[0].grid and not crop:
        return problem
    return problem.mapped(lambda one: one.moved(grid, crop)).but(is_part=bool(crop))


def _crops(problems: Sequence[Problem], sides: np.ndarray) -> list[tuple[slice, ...]]:
    shape = problems[0].exposures[0].values.shape
    power = sum(p.first.seen * p.detail**2 / (p.relative_noise * p.first.noise_level) for p in problems)
    power = Binning(problems[0].grid, problems[0].factor)(power)
    starts = [
        np.linspace(0, n - side, -(-n // side)).astype(int) for n, side in zip(shape, sides, strict=True)
    ]
    crops = [
        tuple(map(slice, corner, corner + sides)) for corner in map(np.array, itertools.product(*starts))
    ]
    exposures = [one for problem in problems for one in problem.exposures]
    # A part that is mostly missing would say little, so it counts as empty.
    seen = np.min(
        [[np.mean(~np.isnan(one.observation.values[crop])) for crop in crops] for one in exposures], axis=0
    )
    powers = np.array([np.asarray(power)[crop].sum() for crop in crops])
    order = [k for k in np.argsort(powers) if seen[k] >= seen.max() / 2]
    places = np.searchsorted(np.cumsum(powers[order]) / powers[order].sum(), _QUANTILES)
    # Where one part holds most of the detail, the next busiest make up the number.
    places = np.minimum(places, len(order) - np.arange(len(places), 0, -1))
    return [crops[order[k]] for k in np.unique(places.clip(0))[::-1]] if seen.max() else []


def representative_parts(problems: Sequence[Problem], extent: Sequence[int]) -> list[list[Problem]]:
    """The channels on each part, busiest first, or on the whole if it is small. `extent` is the blur's."""
    whole, shape = (first := problems[0].exposures[0]).grid, np.array(first.values.shape)
    sides = np.minimum(
        np.maximum(_SIDE[problems[0].axes] // problems[0].factor, _BLURS * np.array(extent)), shape
    )
    sizes = [
        full if side == n else scipy.fft.next_fast_len(int(side + reach + _ROOM), real=True)
        for side, n, reach, full in zip(sides, shape, extent, whole.shape, strict=True)
    ]
    grid = Grid(tuple(sizes))
    crops = _crops(problems, sides) if _SAVING * len(_QUANTILES) * grid.size < whole.size else []
    return [[moved(problem, grid, crop) for problem in problems] for crop in crops] or [list(problems)]
