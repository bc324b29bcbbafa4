"""Files that are exposures of one scene, or replicates of a model."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..imaging import files
from .catalogue import world_of
from .inputs import Inputs
from .recipe import Recipe

if TYPE_CHECKING:
    from ..exposure import Exposure

#: The facts that belong to one exposure.
POSE_AND_MAPS = ("shift", "scale", "mask", "variance", "background")


def _named(given: Any, image: Path) -> Any:
    """In the name of a file, ``{}`` stands for the image's path without its extension."""
    stem = str(image)[: len(str(image)) - len(files.suffix(image))]
    return Path(str(given).replace("{}", stem)) if isinstance(given, Path) else given


def for_image(image: Path, recipe: Recipe) -> Recipe:
    """A replicate's recipe, with its own mask."""
    return replace(recipe, mask=_named(recipe.mask, image))


def recipes_for(images: Sequence[Path], recipe: Recipe) -> list[Recipe]:
    """Each image's own, with its PSF and its maps."""
    count, poses = len(images), {name: recipe.facts.get(name) for name in ("shift", "scale")}
    if len(recipe.psfs) not in (1, count) and "psf_at" not in recipe.facts:
        raise ValueError(f"{count} exposures need one --psf for all, or one for each, not {len(recipe.psfs)}")
    for name, each in poses.items():
        if each is not None and len(each) != count:
            raise ValueError(f"{count} exposures need one --{name} for each, not {len(each)}")
    found = []
    for k, image in enumerate(images):
        psfs = recipe.psfs if "psf_at" in recipe.facts else [recipe.psfs[k % len(recipe.psfs)]]
        facts = {name: _named(given, image) for name, given in recipe.facts.items()}
        facts |= {name: each[k] for name, each in poses.items() if each is not None}
        psfs = tuple(_named(one, image) for one in psfs)
        found.append(replace(recipe, psfs=psfs, mask=_named(recipe.mask, image), facts=facts))
    return found


def exposure_of(inputs: Inputs, channel: int | None = None) -> "Exposure":
    """All channels of a file, or one."""
    from ..exposure import Exposure

    psfs, own = inputs.psfs(), {name: inputs.facts[name] for name in POSE_AND_MAPS if name in inputs.facts}
    if channel is None:
        return Exposure(
            inputs.data, psfs if inputs.has_channels else psfs[0], wcs=world_of(inputs.picture), **own
        )
    return Exposure(inputs.channels[channel], psfs[channel], wcs=world_of(inputs.picture), **own)
