"""The work on one tile. It needs nothing but its arguments, so it runs on any thread or machine."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...imaging import Finding, Grid
from ...imaging.lazy import Box
from ...imaging.threads import ONE_BLAS_THREAD
from ...inference.seeds import generator
from ..blend import Blend
from ..measurement import filled
from ..preparation import Prepared
from ..priors.stationary import Stationary
from ..scene import Scene
from ..series import Data
from ..solving import solve
from .plan import Plan

#: A tile is restored if this share of its pixels are neither missing nor saturated, and this many.
_LEAST_SHARE, _FEWEST = 0.1, 4
_LEFT = Finding(
    "tiles_left",
    "some tiles are nearly all saturated or missing: they are left as they are, with the scene's spread as"
    " their error bars",
)


class Request(NamedTuple):
    """What is wanted of a tile: ``"mean"``, ``"std"``, ``"residual"``, or so many `draws` as ``"sample"``."""

    quantity: str
    seed: int
    draws: int = 1
    #: The number of all tiles.
    tiles: int = 1


class Piece(NamedTuple):
    """One channel of a tile: arrays by name on the box that is used, and plain facts about its core."""

    arrays: dict[str, np.ndarray]
    about: dict[str, Any]


def usable(plan: Plan, data: Data) -> Prepared | None:
    """The tile with its defects set aside, or None if too little of it is left."""
    good = data.values < (np.inf if plan.facts.saturation is None else plan.facts.saturation)
    if data.variance is not None:
        good &= np.isfinite(data.variance) & (data.variance > 0)
    if np.count_nonzero(good) < max(_FEWEST, _LEAST_SHARE * np.count_nonzero(~np.isnan(data.values))):
        return None
    prepared = plan.prepared(data)
    return prepared if np.count_nonzero(~np.isnan(prepared.values)) >= _FEWEST else None


def _as_it_is(plan: Plan, data: Data, request: Request, rng: np.random.Generator) -> dict[str, np.ndarray]:
    units, gamma, missing = plan.units, plan.facts.gamma, np.isnan(data.values)
    level, spread = units.offset + (plan.facts.noise.offset or 0.0), units.scale
    if not units.standardized:
        spread = np.sqrt(units.grid.mean(plan.components[0].wiener.image))
    if gamma is not None:
        level, high = gamma.encode(np.array([level, level + spread]))
        spread = high - level
    mean = np.full(missing.shape, level) if missing.all() else filled(data.values - data.background)
    if request.quantity == "sample":
        return {str(k): mean + spread * rng.standard_normal(mean.shape) for k in range(request.draws)}
    found = {"mean": mean, "std": np.full(mean.shape, spread), "residual": np.where(missing, np.nan, 0.0)}
    return {request.quantity: found[request.quantity]}


def _restored(
    blend: Blend, prepared: Prepared, data: Data, request: Request, rng: np.random.Generator
) -> dict[str, np.ndarray | Scene]:
    finish = prepared.finish(blend)
    if request.quantity == "std":
        return {"std": finish.std(blend, rng, iter)}
    if request.quantity == "residual":
        return {"residual": finish.residual(blend, data.values)}
    if request.quantity == "sample":
        return {str(k): draw for k, draw in enumerate(finish.draws(blend, request.draws, rng))}
    scene = finish.scene(blend.scene())
    return {"mean": scene.pixels(), "extended": scene, "set_aside": prepared.screened.set_aside}


def _points(found: dict[str, np.ndarray | Scene], core: Box) -> dict[str, list[list[float]]]:
    """For each scene, the rows of the points in the `core`: their numbers, and then their errors."""
    scenes = {name: one for name, one in found.items() if isinstance(one, Scene)}
    return {
        name: np.hstack([one.points, one.errors])[one.within(core)].tolist() for name, one in scenes.items()
    }


def _about(blend: Blend, prepared: Prepared, arrays: dict[str, np.ndarray], core: Box) -> dict[str, Any]:
    found, values = prepared.screened, prepared.values[core]
    about = {
        "findings": [finding.to_json() for finding in blend.findings],
        "solver_error": float(blend.problem.first.stationary.solver_error),
        "defects": {reason: int(np.count_nonzero(where[core])) for reason, where in found.defects.items()},
        "set_aside": int(np.count_nonzero(found.set_aside[core])),
        "saturated": int(np.count_nonzero(found.saturated[core])),
        "floored": int(np.count_nonzero(found.floored[core])),
    }
    if "mean" in arrays and blend.problem.positive and prepared.facts.gamma is None and values.min() >= 0:
        light = (arrays["mean"][core] - (prepared.facts.noise.offset or 0.0)).sum()
        about["flux"] = [float(light * blend.problem.first.passed), float(values.sum())]
    return about


def solve_tile(
    plans: Sequence[Plan], data: Sequence[Data], grid: Grid, used: Box, core: Box, request: Request, name: str
) -> list[Piece]:
    """The channels of one scene on one tile. The boxes are within the tile, whose `name` seeds its draws."""
    rng, pieces = generator(request.seed, request.quantity, name), []
    with ONE_BLAS_THREAD:
        ready = {k: one for k, plan in enumerate(plans) if (one := usable(plan, data[k])) is not None}
        linear = all(chosen.prior.is_stationary for chosen in plans[0].priors)
        local_noise = not linear or request.quantity in ("std", "sample")
        problems = [plans[k].problem(one, grid, local_noise, request.tiles) for k, one in ready.items()]
        blends = dict(
            zip(ready, solve(problems, [plans[k].priors for k in ready], Stationary.name), strict=True)
        )
        for k, plan in enumerate(plans):
            if k in ready:
                found = _restored(blends[k], ready[k], data[k], request, rng)
                arrays = {key: one.extended if isinstance(one, Scene) else one for key, one in found.items()}
                about = _about(blends[k], ready[k], arrays, core) | {"points": _points(found, core)}
            else:
                arrays, about = _as_it_is(plan, data[k], request, rng), {"findings": [_LEFT.to_json()]}
            if "mean" in arrays:
                extended = arrays.pop("extended", arrays["mean"])
                arrays |= {"extended": extended} if plan.has_points else {}
            kept = {key: array[used] for key, array in arrays.items() if key != "set_aside" or array.any()}
            pieces.append(Piece(kept, about))
    return pieces
