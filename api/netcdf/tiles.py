"""How a restoration was tiled, as groups."""

from dataclasses import asdict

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
from .records import TilesRecord


def pack_tiles(tiles: TilesRecord) -> Groups:
    """The layout and the maps at ``/tiles``, and each group's blur for screening below it."""
    tiling, arrays = tiles.tiling, tiles.maps | {"set_aside": tiles.set_aside.astype(np.int8)}
    arrays |= {} if tiles.scene is None else tiles.scene._asdict()
    facts = [one._asdict() | {"noise": asdict(one.noise)} for one in tiles.facts]
    for one in facts:
        del one["haze"]  # each frame has its own
    layout = {
        "shape": tiling.shape,
        "counts": tiling.counts,
        "sides": tiling.sides,
        "grid": tiling.grid.shape,
    }
    about = {"time_axis": tiles.time_axis, "groups": tiles.groups, "facts": facts, "priors": tiles.priors}
    veils = {
        f"/tiles/haze_{k}": group(
            own_axes({"light": veil.light}), place=place, side=veil.side, haze=veil.haze
        )
        for k, (place, veil) in enumerate((tiles.veils or {}).items())
    }
    return (
        {"/tiles": group(own_axes(arrays), None, fade=tiling.fade, **layout, **about)}
        | veils
        | {f"/tiles/blur_{k}": pack_blur(blur, tiling.shape) for k, blur in enumerate(tiles.blurs) if blur}
    )


def unpack_tiles(groups: Groups) -> TilesRecord:
    """The inverse of `pack_tiles`."""
    about, maps = details(groups["/tiles"]), {str(name): one.values for name, one in groups["/tiles"].items()}
    shape, counts, sides, grid = (tuple(about[name]) for name in ("shape", "counts", "sides", "grid"))
    facts = [
        Facts(**one | {"noise": NoiseModel(**one["noise"]), "gamma": one["gamma"] and Gamma(*one["gamma"])})
        for one in about["facts"]
    ]
    blurs = [
        unpack_blur(groups[name]) if (name := f"/tiles/blur_{k}") in groups else None
        for k in range(len(facts))
    ]
    tiling, set_aside = Tiling(shape, counts, sides, Grid(grid), about["fade"]), maps.pop("set_aside") != 0
    scene = Scene(*map(maps.pop, Scene._fields)) if "points" in maps else None
    groups_of = tuple(about["groups"])
    hazes = [(one["light"].values, details(one)) for name, one in groups.items() if "/tiles/haze_" in name]
    veils = {tuple(own["place"]): Veil(light, own["side"], Haze(*own["haze"])) for light, own in hazes}
    return TilesRecord(
        tiling, about["time_axis"], groups_of, maps, set_aside, facts, blurs, about["priors"], scene, veils
    )
