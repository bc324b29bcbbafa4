"""How a restoration was tiled, as groups."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..imaging import Grid
from ..imaging.gamma import Gamma
from ..restoring.haze.veil import Haze, Veil
from ..restoring.noise.stated import NoiseModel
from ..restoring.preparation import Facts
from ..restoring.scene import Scene
from ..restoring.tiles.tiling import Tiling
from .blurs import pack_blur, unpack_blur
from .container import Groups, details, group, own_axes
from .records import ExposureRecord, TilesRecord


def _pack_exposure(one: ExposureRecord, where: str, shape: tuple[int, ...], /, **about: Any) -> Groups:
    facts = [own._asdict() | {"noise": asdict(own.noise)} for own in one.facts]
    for own in facts:
        del own["haze"]  # each frame has its own
    blurs = {f"{where}/blur_{k}": pack_blur(blur, shape) for k, blur in enumerate(one.blurs) if blur}
    return {where: group(own_axes(one.maps), None, facts=facts, **about)} | blurs


def _unpack_exposure(groups: Groups, where: str) -> ExposureRecord:
    facts = [
        Facts(**one | {"noise": NoiseModel(**one["noise"]), "gamma": one["gamma"] and Gamma(*one["gamma"])})
        for one in details(groups[where])["facts"]
    ]
    names = [f"{where}/blur_{k}" for k in range(len(facts))]
    blurs = [unpack_blur(groups[name]) if name in groups else None for name in names]
    return ExposureRecord({str(name): one.values for name, one in groups[where].items()}, facts, blurs)


def pack_tiles(tiles: TilesRecord) -> Groups:
    """The layout and the maps at ``/tiles``, and each group's blur for screening below it."""
    tiling, (first, *others) = tiles.tiling, tiles.exposures
    arrays = first.maps | {"set_aside": tiles.set_aside.astype(np.int8)}
    arrays |= {} if tiles.scene is None else tiles.scene._asdict()
    layout = {
        "shape": tiling.shape,
        "counts": tiling.counts,
        "sides": tiling.sides,
        "grid": tiling.grid.shape,
    }
    about = {
        "time_axis": tiles.time_axis,
        "groups": tiles.groups,
        "priors": tiles.priors,
        "fade": tiling.fade,
    }
    groups = _pack_exposure(first._replace(maps=arrays), "/tiles", tiling.shape, **layout, **about)
    for k, one in enumerate(others, 1):
        groups |= _pack_exposure(one, f"/tiles_exposure_{k}", tiling.shape)
    return groups | {
        f"/tiles/haze_{k}": group(
            own_axes({"light": veil.light}), place=place, side=veil.side, haze=veil.haze
        )
        for k, (place, veil) in enumerate((tiles.veils or {}).items())
    }


def unpack_tiles(groups: Groups) -> TilesRecord:
    """The inverse of `pack_tiles`."""
    about, each = details(groups["/tiles"]), [_unpack_exposure(groups, "/tiles")]
    while (where := f"/tiles_exposure_{len(each)}") in groups:
        each.append(_unpack_exposure(groups, where))
    shape, counts, sides, grid = (tuple(about[name]) for name in ("shape", "counts", "sides", "grid"))
    tiling, maps = Tiling(shape, counts, sides, Grid(grid), about["fade"]), each[0].maps
    set_aside = maps.pop("set_aside") != 0
    scene = Scene(*map(maps.pop, Scene._fields)) if "points" in maps else None
    hazes = [(one["light"].values, details(one)) for name, one in groups.items() if "/tiles/haze_" in name]
    veils = {tuple(own["place"]): Veil(light, own["side"], Haze(*own["haze"])) for light, own in hazes}
    return TilesRecord(
        tiling, about["time_axis"], tuple(about["groups"]), each, set_aside, about["priors"], scene, veils
    )
