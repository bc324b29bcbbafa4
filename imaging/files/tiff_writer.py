"""Writing TIFF in the dialect of the input: plain, ImageJ or OME."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from .errors import PathLike, TargetError
from .exif import ORIENTATION, append_directories, tiff_tags
from .ome_writer import ome_axes, write_ome
from .picture import Picture
from .raw import fill
from .units import METRES

_BIGTIFF_BYTES = 2**32 - 2**25


def check_tiff(path: PathLike, axes: str, *, ome: bool) -> None:
    """Refuse axes that the file cannot hold."""
    if len(axes) < 2:
        raise TargetError(path, "TIFF needs at least two axes; use .npy, .csv or .fits")
    if ome and ome_axes(axes) is None:
        raise TargetError(path, f"OME-TIFF cannot hold the axes {axes}; use plain .tif")


def _options(data: Any, axes: str, kept: dict[str, Any], big: bool) -> dict[str, Any]:
    options: dict[str, Any] = {"photometric": "minisblack", "bigtiff": big, "extratags": tiff_tags(kept, big)}
    if axes.endswith(("YXS", "SYX")) and (samples := data.shape[axes.index("S")]) > 1:
        options["planarconfig"] = "contig" if axes.endswith("S") else "separate"
        if samples == 3:
            options["photometric"] = "rgb"
        else:
            options["extrasamples"] = ["unspecified"] * (samples - 1)
    if "orientation" in kept:
        options["extratags"].append((ORIENTATION, "H", 1, kept["orientation"], True))
    return options | {key: kept[key] for key in ("resolution", "resolutionunit") if key in kept}


def _write(path: Path, data: Any, **options: Any) -> None:
    """tifffile lays the file out, and the values follow piece by piece."""
    import tifffile

    place = tifffile.imwrite(path, shape=data.shape, dtype=data.dtype, returnoffset=True, **options)
    fill(path, [(place, data)])


def _write_plain(path: Path, data: Any, like: Picture, history: str, big: bool) -> None:
    axes, kept = like.axes, like.metadata
    metadata = {**kept.get("imagej", kept.get("shaped", {})), "axes": axes}
    if history:
        metadata["Info"] = f"{metadata.get('Info', '')}\n{history}".lstrip("\n")
    # ImageJ's dialect has no 64-bit floats, and holds the colours of a stack of floats as channels.
    if "imagej" in kept and data.dtype == np.float32 and re.fullmatch("T?[ZQ]?C?YX|(T|T?[ZQ])YXS", axes):
        if axes.endswith("S"):
            data, axes, metadata["mode"] = np.moveaxis(data, -1, -3), axes[:-3] + "CYX", "composite"
        metadata["axes"] = axes.replace("Q", "Z")
        for key in ("unit", "yunit", "zunit", "tunit"):
            if key in metadata:
                metadata[key] = re.sub("[^ -~]", lambda match: f"\\u{ord(match[0]):04X}", str(metadata[key]))
        options = _options(data, axes, kept, big)
        options["bigtiff"] = False
        _write(path, data, imagej=True, metadata=metadata, **options)
        return
    metadata.pop("LUTs", None)
    options = _options(data, axes, kept, big)
    if like.pixel_unit in METRES and "imagej" not in kept and "shaped" not in kept:
        if "Z" in like.pixel_size:
            metadata |= {"spacing": like.pixel_size["Z"], "zunit": like.pixel_unit}
        if "resolution" not in kept and like.pixel_size.keys() >= {"X", "Y"}:
            metadata["unit"] = like.pixel_unit
            options |= {"resolution": [1 / like.pixel_size[axis] for axis in "XY"], "resolutionunit": 1}
    _write(path, data, ome=False, metadata=metadata, **options)


def write_tiff(path: Path, data: Any, like: Picture, history: str, extension: str) -> None:
    """Write floats with the axes and the pixel size of ``like``."""
    big = data.nbytes > _BIGTIFF_BYTES or extension.endswith(".btf")
    # A plain name keeps all axes in one image, where OME would split the stage positions.
    stays_ome = "ome" in like.metadata and set(like.axes) <= set("TCZYXSQ")
    if (extension.startswith(".ome") or stays_ome) and ome_axes(like.axes):
        write_ome(path, data, like, history, _options(data, like.axes, like.metadata, big))
    else:
        _write_plain(path, data, like, history, big)
    append_directories(path, like.metadata)
