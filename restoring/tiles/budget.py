"""How large the pieces of work may be, under a limit on the memory."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len

from ...imaging import Blur, Grid
from ...imaging.accuracy import FULL, LARGE_STACK, Accuracy
from ...imaging.memory import for_arrays, in_words, limit_for
from ...imaging.observation import open_grid, padding
from ..measurement import long_axes
from ..series import Series
from ..task import Task
from .reach import reach
from .tiling import Tiling, cheapest_tiling

#: The peak bytes for each sample of a grid: under the stationary prior, and under any.
_STATIONARY, _ANY_PRIOR = 240, 520
#: The bytes that stay, for each sample of a grid, once a channel has been fitted or restored on it.
_KEPT = 160
#: For each sample of the scene: the bytes of an exposure's operator, a mode of its PSF, and an alias.
_EXPOSURE, _MODE, _ALIAS = 200, 40, 50
#: A stack with more samples than this, in all its frames, is large.
_LARGE_STACK = 250_000
#: The fitted part is this many blurs wide if there is room. No frame is cut to save under this factor.
_BLURS, _SAVING = 2, 1.5
#: Larger grids than this are slower, unless the tiles' overlap needs them.
_FAST_GRID = 1 << 21
#: So many tiles must fit at once. It does not follow the cores, since the result would then depend on them.
_AT_ONCE = 2
#: The tiles' share of the memory. The rest is for the fitted parts, and for reading and writing.
_FOR_TILES = 0.85
#: The shares of the variance that a cut edge may add where a tile is used. The first is tried first, and the
#: next ones if the tiles would take over this many times the whole frame's work.
_ALLOWED, _MOST_WORK = (0.03, 0.1, 0.3, 1.0, np.inf), 5.0
#: Before that, tiles grow until they take under this many times that work.
_GOOD_WORK = 2.5
#: By the number of axes: how near to a cut a tile may be used, and half the width of its fade.
_LEAST_REACH, _FADE = {1: 32, 2: 8, 3: 3}, {1: 16, 2: 6, 3: 3}


def accuracy_for(series: Series) -> Accuracy:
    """A large stack is worth hastening, and a hazy one needs no more."""
    samples = max(map(len, series.places)) * math.prod(series.frame_shape)
    is_large = long_axes(series.frame_shape) == 3 and samples > _LARGE_STACK
    return LARGE_STACK if is_large or series.is_hazy else FULL


@dataclass(frozen=True, eq=False)
class Budget:
    """The `limit` in bytes, and the work that must stay below it."""

    limit: float
    task: Task
    series: Series
    blurs: Sequence[dict[str, Blur]]

    @property
    def room(self) -> float:
        """The bytes for arrays."""
        return for_arrays(self.limit)

    @property
    def _per_sample(self) -> int:
        linear = all(prior.is_stationary for prior in self.task.priors.values())
        finer = self.task.upsample ** len(self.series.frame_shape)
        modes = max(len(getattr(blur, "modes", ())) for blur in self._all_blurs)
        if not (self.series.others or finer > 1 or modes):
            return _STATIONARY if linear and self.series.variance is None else _ANY_PRIOR
        each = _KEPT + finer * (_EXPOSURE + _MODE * modes)
        return finer * (_ANY_PRIOR + _ALIAS * (finer - 1)) + each * len(self.series.exposures)

    def grid(self, shape: tuple[int, ...], blurs: Sequence[Blur]) -> Grid:
        """The grid of a frame, or of a part of one."""
        whole = self.task.settings.boundary == "periodic" and shape == self.series.frame_shape
        return Grid(shape) if whole else open_grid(shape, blurs, self.task.accuracy)

    @cached_property
    def _all_blurs(self) -> list[Blur]:
        groups = [*self.blurs, *(each for one in self.series.others for each in one.blurs)]
        return list({id(blur): blur for each in groups for blur in each.values()}.values())

    def _need(self, samples: float) -> float:
        """For fitting or restoring all groups on a grid of so many `samples`."""
        return samples * (self._per_sample + _KEPT * (len(self.series.places) - 1))

    def whole_will_do(self) -> bool:
        """Whether to restore each channel in one piece."""
        shape = self.series.frame_shape
        if self.series.is_shared:
            return False
        if math.prod(shape) > self.task.accuracy.whole_samples and self.limit < math.inf:
            return False
        return self._need(self.grid(shape, self._all_blurs).size) <= self.room

    def part_sides(self) -> tuple[int, ...]:
        """The shape of the part on which the models are compared."""
        shape, most = self.series.frame_shape, self.task.accuracy.part_samples
        extent = np.max([blur.extent(len(shape)) for blur in self._all_blurs], axis=0)
        extra = padding(len(shape), self._all_blurs, self.task.accuracy)

        def need(sides: np.ndarray) -> float:
            return self._need(math.prod(np.where(sides > 1, sides + extra, 1).tolist()))

        for blurs in (_BLURS, 1):
            least = np.minimum(blurs * extent, shape)
            sides = [
                np.clip(side, least, shape)
                for side in np.geomspace(2, max(*shape, 2), 256).round().astype(int)
            ]
            if need(sides[0]) <= self.room:
                allowed = max(most, math.prod(least.tolist()))
                if math.prod(shape) <= _SAVING * allowed and need(sides[-1]) <= self.room:
                    return shape
                count = bisect.bisect(
                    sides, False, key=lambda one: one.prod() > allowed or need(one) > self.room
                )
                return tuple(sides[max(count, 1) - 1].tolist())
        raise self._too_little(need(sides[0]))

    def _too_little(self, needed: float) -> ValueError:
        return ValueError(
            f"a memory limit of {in_words(self.limit)} is too little for {len(self.series.places)}"
            f" channel(s) under a PSF this wide: allow"
            f" at least {in_words(limit_for(needed))}, or crop the PSF"
        )

    def tile_bytes(self, samples: float, channels: int) -> float:
        """For one tile with so many `channels` that are restored together."""
        return samples * (self._per_sample + _KEPT * (channels - 1)) / _FOR_TILES

    def tiling(
        self, blurs: Sequence[Blur], errors: Callable[[int], list[np.ndarray]], channels: int
    ) -> tuple[Tiling, float]:
        """The tiles, and the share of the variance that their cuts may add.

        `errors` gives that share across an axis, by the distance from the cut, for each group.
        """
        shape, axes = self.series.frame_shape, max(long_axes(self.series.frame_shape), 1)
        uncut, extra = self.grid(shape, blurs), padding(len(shape), blurs, self.task.accuracy).tolist()
        fits = self.room / self.tile_bytes(1, channels)
        if uncut.size <= min(fits, math.inf if self.limit == math.inf else _FAST_GRID):
            return Tiling(shape, (1,) * len(shape), shape, uncut, 0), 0.0
        found, along = None, [errors(axis) for axis in range(len(shape))]
        for allowed in _ALLOWED:
            reaches = [max(_LEAST_REACH[axes], *(reach(one, allowed) for one in each)) for each in along]
            for most in (min(fits / _AT_ONCE, _FAST_GRID), fits / _AT_ONCE, fits):
                found = cheapest_tiling(shape, uncut, reaches, _FADE[axes], extra, most)
                if (
                    found is not None
                    and found.work <= (_MOST_WORK if most == fits else _GOOD_WORK) * uncut.size
                ):
                    return found, allowed
        if found is None:
            least = np.minimum(shape, 2 * _LEAST_REACH[axes] + 4 * _FADE[axes] + 4) + extra
            raise self._too_little(
                self.tile_bytes(math.prod(map(next_fast_len, least.tolist())), channels) * _SAVING
            )
        return found, math.inf
