"""The reader of saved restorations, and the sample data. napari offers every such file to the reader."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .known import PICTURE

Layers = list[tuple[Any, dict[str, Any], str]]


def reader_for(path: str | list[str]) -> Callable[[str], Layers] | None:
    """None for NetCDF files that are not ours."""
    import h5py

    try:
        with h5py.File(path) as file:
            return _read if "deconvzoo" in str(file.attrs.get("format")) else None
    except (OSError, TypeError):
        return None


def _read(path: str) -> Layers:
    from ..results.restoration import Restoration
    from ..storage import load
    from .layers import Look, error_bars, image, results

    if not isinstance(restored := load(path), Restoration):
        raise ValueError(
            f"{path} holds a comparison of models, which has no image: open it with deconvzoo.load"
        )
    if (ndim := restored.observed.ndim) < 2:
        raise ValueError(f"{path} holds a signal, which napari cannot show: open it with deconvzoo.load")
    rgb = restored.channel_axis == ndim - 1 > 1 and restored.observed.shape[-1] == 3
    look = Look(Path(path).stem, {}, {"rgb": rgb})
    # The pixels of an upsampled result tile those of its input.
    size = np.divide(restored.observed.shape, restored.mean.shape)[: ndim - rgb]
    finer = look._replace(place={"scale": size, "translate": (size - 1) / 2})
    saved = [error_bars(restored, finer)] if "std" in vars(restored) else []
    return [image(restored, "observed", "input", look), *results(restored, finer, look), *saved]


def _sample(file: str, name: str) -> Layers:
    from ..cli.samples import sample

    picture = sample(file)
    options: dict[str, Any] = {
        "name": name,
        "metadata": {PICTURE: picture},
        "axis_labels": tuple(picture.axes.lower()),
    }
    if picture.pixel_size:
        options |= {
            "scale": [picture.pixel_size[axis] for axis in picture.axes],
            "units": ("um",) * len(picture.axes),
        }
    return [(picture.data, options, "image")]


def nuclei() -> Layers:
    return _sample("cells.ome.tif", "nuclei")


def stars() -> Layers:
    return _sample("stars.fits", "stars")


def town() -> Layers:
    return _sample("photo.png", "town")
