"""The result of `deconvolve` for data that were restored in tiles, or frame by frame under one model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..imaging.observation import pixels
from ..imaging.warning import warn
from ..netcdf.records import ExposureRecord, RestorationRecord, TilesRecord
from ..priors import denoiser
from ..progress import watched
from ..restoring.priors.default import named_priors
from ..restoring.scene import Scene
from ..restoring.series import Further, Series
from ..restoring.tiles.budget import Budget
from ..restoring.tiles.plan import settled
from ..restoring.tiles.planning import Planned
from ..restoring.tiles.shelf import FolderShelf, Shelf
from ..restoring.tiles.solving import Request
from ..restoring.tiles.tally import tally
from ..restoring.tiles.work import Spot, Stored, Work
from ..version import __version__
from .comparison import Comparison
from .restoration import Restoration

#: The tiles stay in memory if this many bytes for each sample would fit: ten times what they take.
_ROOM_FOR_TILES = 200
#: Draws wait on disk if they have more samples than this.
_DRAWS_IN_MEMORY = 1 << 24


class TiledRestoration(Restoration):
    """A `Restoration` whose arrays are joined from tiles when they are asked for.

    `lazy` gives them without loading them. `comparisons`, `posteriors` and `outcomes` are those of the parts
    on which the models were chosen. `std`, `residual` and `sample` read the input again.
    """

    def __init__(
        self, planned: Planned, comparisons: list[Comparison], work: Work, progress: bool | None = None
    ) -> None:
        series, self._of_groups = planned.series, comparisons
        self._planned, self._work, self._found = planned, work, dict[str, dict[Spot, Stored]]()
        self.time_axis, self.tiling = series.time_axis, planned.tiling
        outcomes = [
            one._replace(colours=[series.leaders[k] for k in one.colours]) for one in planned.outcomes
        ]
        super().__init__(
            np.empty(0),
            [outcomes[k].blend.problem.exposures[0].stationary for k in series.groups],
            [comparisons[k] for k in series.groups],
            series.channel_axis,
            planned.findings,
            progress,
            [outcomes[k] for k in series.groups],
        )
        del self.observed  # it is read when it is asked for

    @classmethod
    def computed(
        cls,
        planned: Planned,
        comparisons: list[Comparison],
        budget: Budget,
        shelf: Shelf | None,
        executor: Any,
        progress: bool | None,
    ) -> Self:
        """Run the tiles, and warn."""
        if shelf is None:
            shelf = (
                Shelf()
                if _ROOM_FOR_TILES * math.prod(planned.series.finer_shape(budget.task.upsample)) < budget.room
                else FolderShelf(None)
            )
        at_once = budget.room / budget.tile_bytes(planned.tiling.grid.size, max(map(len, planned.colours)))
        at_once = max(1, int(min(at_once, math.prod(planned.series.shape))))
        work = Work(
            planned.series,
            planned.tiling,
            planned.plans,
            planned.colours,
            __version__,
            shelf,
            at_once,
            executor,
        )
        result = cls(planned, comparisons, work, progress)
        warn(*result.findings)
        result._found["mean"] = result._run(Request("mean", result._seed), shelf)
        return result

    def _run(self, request: Request, shelf: Shelf) -> dict[Spot, Stored]:
        found = self._work.run(request, shelf)
        warn(*self.note(tally(self._planned, request.quantity, found)))
        return found

    def _tiles(self, quantity: str) -> dict[Spot, Stored]:
        if quantity not in self._found:
            with watched(self._progress):
                self._found[quantity] = self._run(Request(quantity, self._seed), self._work.shelf)
        return self._found[quantity]

    def _lazy(self, name: str) -> Any:
        if name in vars(self):
            return vars(self)[name]
        if name == "observed":
            return self._planned.series.observed
        if name == "set_aside":
            return self._work.joined(self._tiles("mean"), self._work.shelf, name, False, bool)
        return self._work.joined(self._tiles(name), self._work.shelf, name)

    @cached_property
    def observed(self) -> np.ndarray:  # type: ignore[override]
        return np.asarray(self._lazy("observed"))

    @cached_property
    def mean(self) -> np.ndarray:
        """The restored image."""
        return np.asarray(self._lazy("mean"))

    @cached_property
    def std(self) -> np.ndarray:
        """Each pixel's standard deviation, computed when first asked for."""
        return np.asarray(self._lazy("std"))

    @cached_property
    def residual(self) -> np.ndarray:
        """The input less the blurred restoration, computed when first asked for."""
        return np.asarray(self._lazy("residual"))

    @property
    def set_aside(self) -> np.ndarray:
        """True at the pixels that screening left out, since they did not pass through the blur."""
        return np.array(self._lazy("set_aside"))

    @cached_property
    def _scene(self) -> Scene:
        if not self._has_points:
            return Scene.of(self.mean)
        found = self._tiles("mean")
        return self._work.scene(
            found, "extended", np.asarray(self._work.joined(found, self._work.shelf, "extended"))
        )

    @property
    def _has_points(self) -> bool:
        return any(plan.has_points for plan in self._planned.plans)

    def _listed(self) -> Scene:
        if "_scene" in vars(self):
            return self._scene
        found = self._tiles("mean") if self._has_points else {}
        return self._work.scene(
            found, "extended", np.broadcast_to(0.0, self._planned.series.finer_shape(self._work.factor))
        )

    def _scenes(self, size: int, seed: int | None) -> Iterator[Scene]:
        """The errors of draws are independent from tile to tile."""
        shelf, seed = self._shelf(size), int(self._rng.integers(1 << 62)) if seed is None else seed
        with watched(self._progress):
            found = self._run(Request("sample", seed, size), shelf)
        for name in map(str, range(size)):
            yield self._work.scene(found, name, np.asarray(self._work.joined(found, shelf, name, fade=False)))

    def _shelf(self, draws: int) -> Shelf:
        return Shelf() if draws * self.lazy().size < _DRAWS_IN_MEMORY else FolderShelf(None)

    def count_set_aside(self) -> list[int]:
        """The pixels that screening left out, for each channel."""
        series, counts = self._planned.series, [0] * len(self.outcomes)
        for (group, frame, _), stored in self._tiles("mean").items():
            channel = 0 if series.channel_axis is None else series.places[group][frame][series.channel_axis]
            counts[channel] += stored.about.get("set_aside", 0) + stored.about.get("lone", 0)
        return counts

    def _heading(self) -> str:
        series, tiling = self._planned.series, self.tiling
        text = f"Restoration of {' x '.join(map(str, series.shape))} samples" + self._sources()
        if (count := len(tiling.tiles)) > 1:
            text += f", in {count} tiles of {' x '.join(map(str, tiling.sides))}"
        if (part := tuple(self.comparisons[0].settings["shape"])) != series.frame_shape:
            text += f"; the models were compared on a part of {' x '.join(map(str, part))}"
        return text + f"; {max(map(len, series.places))} frames share each model" * series.is_shared

    def to_record(self) -> RestorationRecord:
        """The plain data that are saved."""
        planned, series = self._planned, self._planned.series
        priors = [{one.name: one.prior.name for one in plan.priors} for plan in planned.plans]
        lost = any(name not in named_priors() for each in priors for name in each.values())
        # No code is saved, so what needs the user's denoiser is computed now.
        names = [
            "mean",
            *(name for name in ("std", "residual") if lost or name in self._found or name in vars(self)),
        ]
        each = []
        for k, own in enumerate(series.exposures):
            maps = {
                "variance": own.variance,
                "background": own.background,
                "observed": own.observed if k else None,
            }
            fits = [plan.fits[k] for plan in planned.plans]
            arrays = {name: pixels(given) for name, given in maps.items() if given is not None}
            each.append(ExposureRecord(arrays, [fit.facts for fit in fits], [fit.blur for fit in fits]))
        return RestorationRecord(
            observed=self.observed,
            images={name: getattr(self, name) for name in names},
            noise_std=self.noise_std,
            posteriors=[one.blend.problem.exposures[0].stationary for one in planned.outcomes],
            comparisons=[comparison.to_record() for comparison in self._of_groups],
            channel_axis=self.channel_axis,
            findings=self.findings,
            outcomes=planned.outcomes,
            tiles=TilesRecord(
                self.tiling,
                self.time_axis,
                series.groups,
                each,
                self.set_aside,
                priors,
                self._scene if self._has_points else None,
                series.veils,
            ),
        )

    @classmethod
    def from_record(cls, record: RestorationRecord) -> Self:
        """The inverse of `to_record`."""
        tiles, outcomes, built_in = record.tiles, record.outcomes, named_priors()
        assert tiles is not None
        assert outcomes is not None
        first, *others = (
            Series(
                maps.get("observed", record.observed),
                None,
                maps.get("variance"),
                maps.get("background"),
                record.channel_axis,
                tiles.time_axis,
                tiles.groups,
            )
            for maps, _, _ in tiles.exposures
        )
        series = replace(first, veils=tiles.veils or {}, others=tuple(map(Further, others)))
        plans = [
            settled(
                outcome,
                [(one.blurs[k], one.facts[k]) for one in tiles.exposures],
                {name: built_in.get(kind) or denoiser(_unsaved) for name, kind in kinds.items()},
            )
            for k, (outcome, kinds) in enumerate(zip(outcomes, tiles.priors, strict=True))
        ]
        comparisons = [Comparison.from_record(comparison) for comparison in record.comparisons]
        planned = Planned(series, tiles.tiling, plans, outcomes, True, record.findings)
        restoration = cls(
            planned, comparisons, Work(series, tiles.tiling, plans, planned.colours, __version__)
        )
        vars(restoration).update(record.images, observed=record.observed, set_aside=tiles.set_aside)
        vars(restoration).update({} if tiles.scene is None else {"_scene": tiles.scene})
        return restoration


def _unsaved(image: np.ndarray, sigma: float) -> Any:
    raise ValueError(
        "draws from tiles need the image prior's code, which is not saved: restore the data again"
    )
