"""Running the tiles, and joining them."""

import functools
import hashlib
import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...imaging.arrays import narrowed
from ...imaging.executors import is_dask, is_open, run_on
from ...imaging.lazy import Box, LazyArray, box_shape, overlap, within
from ...imaging.progress import stage
from ...imaging.threads import alone, thread_count, threaded
from ..scene import Scene
from ..series import Data, Series
from .plan import Plan
from .shelf import Shelf
from .solving import OF_THE_DATA, Piece, Request, solve_tile
from .tiling import Tiling

#: A group, one of its frames, and a tile of that.
Spot = tuple[int, int, int]

#: The tiles that are sent ahead, for each thread of an executor.
_AHEAD = 2


class Stored(NamedTuple):
    """Where a piece lies on the shelf, and what is known of it."""

    key: str
    about: dict[str, Any]


def _digest(data: Data) -> str:
    digest = hashlib.sha256()
    for array in data:
        digest.update(b"" if array is None else np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _solved(solve: Callable[[], list[Piece]], dtype: np.dtype, shared: bool) -> list[Piece]:
    with alone() if shared else nullcontext():
        return [
            Piece(
                {name: narrowed(a, dtype) if a.dtype.kind == "f" else a for name, a in arrays.items()},
                about | {"arrays": list(arrays)},
            )
            for arrays, about in solve()
        ]


@dataclass(eq=False)
class Work:
    """The tiles of a `series` under each group's plan. Groups that are `colours` are solved together."""

    series: Series
    tiling: Tiling
    plans: list[Plan]
    colours: list[list[int]]
    #: Tiles from another release of the package are not taken up.
    release: str
    shelf: Shelf = field(default_factory=Shelf)
    #: The most tiles that the memory holds at once.
    at_once: int = 1
    executor: Any = None
    _digests: dict[Spot, str] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"executor": None}

    def _tasks(
        self, request: Request, shelf: Shelf, found: dict[Spot, Stored]
    ) -> Iterator[tuple[dict[Spot, str], Callable[[], list[Piece]]]]:
        """The keys and the work of each tile that is not on the `shelf`. The others go into `found`."""
        tiles, several = self.tiling.tiles, self._count() > 1 and self.at_once > 1
        jobs = (
            (groups, frame, k)
            for groups in self.colours
            for frame, k in itertools.product(range(len(self.series.places[groups[0]])), range(len(tiles)))
        )
        for groups, frame, k in jobs:
            tile, plans = tiles[k], [self.plans[group] for group in groups]
            data = [[one.read(group, frame, tile.read) for one in self.series.exposures] for group in groups]
            digest, name = " ".join(map(_digest, itertools.chain(*data))), f"{groups} {frame} {k}"
            if self._digests.setdefault((groups[0], frame, k), digest) != digest:
                raise ValueError(
                    f"the input has changed since it was restored, so it gives no {request.quantity}"
                )
            what = repr(
                [self.release, request, self.tiling, name, digest, *(plan.signature for plan in plans)]
            )
            stem = f"{request.quantity}-{hashlib.sha256(what.encode()).hexdigest()[:32]}"
            keys = {(group, frame, k): f"{stem}-{group}" for group in groups}
            known = {spot: Stored(key, about) for spot, key in keys.items() if (about := shelf.about(key))}
            found |= known
            if len(known) < len(keys):
                solve = functools.partial(solve_tile, plans, data, self.tiling.grid, tile, request, name)
                yield (
                    keys,
                    functools.partial(
                        _solved, solve, np.dtype(self.series.data.dtype), several or self.executor is not None
                    ),
                )

    @property
    def factor(self) -> int:
        return self.plans[0].factor

    def _count(self) -> int:
        return len(self.tiling.tiles) * sum(len(self.series.places[groups[0]]) for groups in self.colours)

    def _results(self, tasks: Iterator[tuple[Any, Callable[[], Any]]]) -> Iterator[tuple[Any, Any]]:
        if self.executor is not None and not is_open(self.executor):
            self.executor = None  # error bars may be asked for after the cluster has gone
        if self.executor is None:
            # The user's denoiser need not be safe to run on two threads.
            safe = all(one.prior.thread_safe for plan in self.plans for one in plan.priors)
            yield from threaded(lambda task: (task[0], task[1]()), tasks, most=self.at_once if safe else 1)
            return
        threads = sum(self.executor.nthreads().values()) if is_dask(self.executor) else thread_count()
        with (
            warnings.catch_warnings(),
            closing(run_on(self.executor, tasks, _AHEAD * max(threads, 1))) as results,
        ):
            warnings.filterwarnings("ignore", "Sending large graph")  # so that a lost worker loses no pixels
            for keys, result in results:
                if isinstance(result, Exception):
                    raise result
                yield keys, result

    def run(self, request: Request, shelf: Shelf) -> dict[Spot, Stored]:
        """Put what is missing on the `shelf`."""
        found: dict[Spot, Stored] = {}
        request = request._replace(tiles=self._count())
        progress = stage(f"tiles ({request.quantity})", 1.0, self._count())
        for keys, pieces in progress(self._results(self._tasks(request, shelf, found))):
            for (spot, key), piece in zip(keys.items(), pieces, strict=True):
                shelf.put(key, piece)
                found[spot] = Stored(key, piece.about)
        return dict(sorted(found.items()))

    def scene(self, found: dict[Spot, Stored], name: str, extended: np.ndarray) -> Scene:
        """The `extended` light, with the points that the tiles list under this `name`."""
        series, ndim, rows = self.series, len(self.series.shape), []
        columns = np.array([0, *(1 + axis for axis in series.blurred)])
        for (group, frame, k), stored in found.items():
            corner = [series.places[group][frame].get(axis, 0) for axis in range(ndim)]
            for own in stored.about.get("points", {}).get(name, []):
                rows.append(row := np.array([[0, *corner], [0] * (ndim + 1)], float))
                row[:, columns] += np.reshape(own, (2, -1))
                row[0, columns[1:]] += [self.factor * side.start for side in self.tiling.tiles[k].read]
        return Scene(extended, *np.reshape(rows, (len(rows), 2, ndim + 1)).swapaxes(0, 1))

    def joined(
        self, found: dict[Spot, Stored], shelf: Shelf, name: str, fade: bool = True, dtype: Any = np.float64
    ) -> LazyArray:
        """The array of this `name`, whole. Without `fade`, each tile gives just its core."""
        factor = 1 if name in OF_THE_DATA else self.factor
        series, tiles = self.series, self.tiling.finer(factor)
        outer = [axis for axis in range(len(series.shape)) if axis not in series.blurred]
        frames = {
            tuple(place[axis] for axis in outer): (group, frame)
            for group, places in enumerate(series.places)
            for frame, place in enumerate(places)
        }

        def read(box: Box) -> np.ndarray:
            wanted, whole = tuple(box[axis] for axis in series.blurred), np.zeros(box_shape(box), dtype)
            shared = [
                (k, one)
                for k, tile in enumerate(tiles)
                if (one := overlap(tile.used if fade else tile.core, wanted))
            ]
            for index in itertools.product(*(range(box[axis].start, box[axis].stop) for axis in outer)):
                layer = np.moveaxis(whole, outer, range(len(outer)))[
                    tuple(k - box[axis].start for k, axis in zip(index, outer, strict=True))
                ]
                for k, part in shared:
                    stored, local = found[*frames[index], k], within(part, tiles[k].used)
                    # A tile that has no points keeps its light once.
                    own = "mean" if name == "extended" and name not in stored.about["arrays"] else name
                    if own in stored.about["arrays"]:
                        values = shelf.read(stored.key, own, local)
                        layer[within(part, wanted)] += values * tiles[k].weight(local) if fade else values
            return whole

        return LazyArray(series.finer_shape(factor), dtype, read)
