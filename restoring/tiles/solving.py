"""The work on one tile. It needs nothing but its arguments, so it runs on any thread or machine."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...imaging import Finding, Grid
from ...imaging.lazy import Box, finer_box, within
from ...imaging.operators.binning import enlarged
from ...imaging.threads import ONE_BLAS_THREAD
from ...inference.seeds import generator
from ..blend import Blend
from ..exposures.assembly import assembled
from ..fitted import Fitted
from ..measurement import filled
from ..preparation import Prepared
from ..priors.stationary import Stationary
from ..problem import Problem
from ..scene import Scene
from ..series import Data
from ..solving import solve
from .plan import Plan
from .tiling import Tile

#: The arrays that have the data's pixels, where the scene's are finer.
OF_THE_DATA = ("residual", "set_aside")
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


def usable(fit: Fitted, data: Data) -> Prepared | None:
    """The tile with its defects set aside, or None if too little of it is left."""
    good = data.values < (np.inf if fit.facts.saturation is None else fit.facts.saturation)
    if data.variance is not None:
        good &= np.isfinite(data.variance) & (data.variance > 0)
    if np.count_nonzero(good) < max(_FEWEST, _LEAST_SHARE * np.count_nonzero(~np.isnan(data.values))):
        return None
    prepared = fit.prepared(data.values, data.facts(fit.facts))
    return prepared if np.count_nonzero(~np.isnan(prepared.values)) >= _FEWEST else None


class _Ready(NamedTuple):
    """A tile's problem; and by the number of each exposure that reaches it, its pixels and its lone ones."""

    problem: Problem
    prepared: dict[int, Prepared]
    lone: dict[int, np.ndarray]


def _ready(plan: Plan, data: Sequence[Data], grid: Grid, box: Box, request: Request) -> _Ready | None:
    prepared = {k: one for k, fit in enumerate(plan.fits) if (one := usable(fit, data[k])) is not None}
    if 0 not in prepared:
        return None
    linear = all(chosen.prior.is_stationary for chosen in plan.priors) and not plan.fits[0].instrument
    local_noise = not linear or request.quantity in ("std", "sample")
    terms = [
        plan.fits[k].measurement(one, grid, box, local_noise, request.tiles) for k, one in prepared.items()
    ]
    problem, lone, _ = assembled(terms, plan.positive, plan.facts.screen)
    return _Ready(problem, prepared, dict(zip(prepared, lone, strict=True)))


def _as_it_is(plan: Plan, data: Data, request: Request, rng: np.random.Generator) -> dict[str, np.ndarray]:
    units, gamma, missing = plan.fits[0].units, plan.facts.gamma, np.isnan(data.values)
    level, spread = units.offset + (plan.facts.noise.offset or 0.0), units.scale
    if not units.standardized:
        spread = np.sqrt(units.grid.mean(plan.fits[0].components[0].wiener.image))
    if gamma is not None:
        level, high = gamma.encode(np.array([level, level + spread]))
        spread = high - level
    mean = np.full(missing.shape, level) if missing.all() else filled(data.values - data.background)
    mean = enlarged(mean, plan.factor)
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


def _counts(prepared: Prepared, lone: np.ndarray, core: Box) -> dict[str, Any]:
    found = prepared.screened
    masks = {
        "set_aside": found.set_aside,
        "saturated": found.saturated,
        "floored": found.floored,
        "lone": lone,
    }
    defects = {reason: int(np.count_nonzero(where[core])) for reason, where in found.defects.items()}
    return {name: int(np.count_nonzero(where[core])) for name, where in masks.items()} | {"defects": defects}


def _about(blend: Blend, ready: _Ready, arrays: dict[str, np.ndarray], core: Box) -> dict[str, Any]:
    prepared, factor = ready.prepared[0], blend.problem.factor
    counts = {k: _counts(one, ready.lone[k], core) for k, one in ready.prepared.items()}
    about = counts.pop(0) | {
        "others": {str(k): own for k, own in counts.items()},
        "findings": [finding.to_json() for finding in blend.findings],
        "solver_error": float(blend.problem.first.stationary.solver_error),
    }
    values = prepared.values[core]
    if "mean" in arrays and blend.problem.positive and prepared.facts.gamma is None and values.min() >= 0:
        light = (arrays["mean"][finer_box(core, factor)] - (prepared.facts.noise.offset or 0.0)).mean()
        about["flux"] = [float(light * values.size * blend.problem.first.passed), float(values.sum())]
    return about


def solve_tile(
    plans: Sequence[Plan], data: Sequence[Sequence[Data]], grid: Grid, tile: Tile, request: Request, name: str
) -> list[Piece]:
    """The channels of one scene, each with the `data` of all exposures. The tile's `name` seeds its draws."""
    rng, pieces = generator(request.seed, request.quantity, name), []
    used, core = within(tile.used, tile.read), within(tile.core, tile.read)
    with ONE_BLAS_THREAD:
        ready = {
            k: one for k, plan in enumerate(plans) if (one := _ready(plan, data[k], grid, tile.read, request))
        }
        problems, priors = [one.problem for one in ready.values()], [plans[k].priors for k in ready]
        blends = dict(zip(ready, solve(problems, priors, Stationary.name), strict=True))
        for k, plan in enumerate(plans):
            if k in ready:
                prepared = ready[k].prepared[0].without(ready[k].lone[0])
                found = _restored(blends[k], prepared, data[k][0], request, rng)
                arrays = {key: one.extended if isinstance(one, Scene) else one for key, one in found.items()}
                about = _about(blends[k], ready[k], arrays, core)
                about["points"] = _points(found, finer_box(core, plan.factor))
            else:
                arrays, about = _as_it_is(plan, data[k][0], request, rng), {"findings": [_LEFT.to_json()]}
            if "mean" in arrays:
                extended = arrays.pop("extended", arrays["mean"])
                arrays |= {"extended": extended} if plan.has_points else {}
            kept = {
                key: array[used if key in OF_THE_DATA else finer_box(used, plan.factor)]
                for key, array in arrays.items()
                if key != "set_aside" or array.any()
            }
            pieces.append(Piece(kept, about))
    return pieces
