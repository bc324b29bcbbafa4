"""Reading and writing OME-Zarr, and reading plain Zarr arrays."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..lazy import extremes
from .errors import DamagedFileError, FileError, PathLike, TargetError, require
from .faults import unsupported
from .picture import Picture
from .raw import lazily
from .request import Choice, Request
from .units import LONG_NAMES, SECONDS, positive, spelled, with_steps

_ORDER = "TCZYX"
_TYPES = {"T": "time", "C": "channel"}
#: The side of a written chunk, which is one plane deep.
_CHUNK = 1024


def _described(group: Any) -> dict[str, Any]:
    """A group's OME metadata, which version 0.5 moved under a key of their own."""
    return dict(group.attrs.get("ome", group.attrs))


def _images(node: Any) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """The path, the array at full resolution and the metadata of each image."""
    if hasattr(node, "shape"):
        if node.size > 1:
            yield node.path, node, {}
    elif scales := _described(node).get("multiscales"):
        yield node.path, node[scales[0]["datasets"][0]["path"]], _described(node)
    else:
        for _, member in sorted(node.members(), key=lambda pair: pair[0]):
            yield from _images(member)


def _picture(data: Any, about: dict[str, Any]) -> Picture:
    (scales, *_), letters = about["multiscales"], {kind: letter for letter, kind in _TYPES.items()}
    # Before version 0.4 an axis is just its name, and before 0.3 there are always five.
    named: list[dict[str, Any]] = [
        {"name": one} if isinstance(one, str) else one for one in scales.get("axes", "tczyx")
    ]
    axes = "".join(
        letters.get(one.get("type", ""), one["name"].upper() if len(one["name"]) == 1 else "Q")
        for one in named
    )
    scale, shift = np.ones(data.ndim), np.zeros(data.ndim)
    for owner in (scales["datasets"][0], scales):
        for step in owner.get("coordinateTransformations", ()):
            factor = np.asarray(step.get("scale", 1.0))
            scale, shift = scale * factor, shift * factor + step.get("translation", 0.0)
    steps = {axis: (float(step), one.get("unit")) for axis, step, one in zip(axes, scale, named, strict=True)}
    ome: dict[str, Any] = {
        "Channel": [{"Name": one.get("label")} for one in about.get("omero", {}).get("channels", ())]
    }
    interval, time_unit = steps.get("T", (None, None))
    if (short := spelled(time_unit)) in SECONDS:
        ome |= {"TimeIncrement": interval, "TimeIncrementUnit": short}
    kept = {
        "steps": steps,
        "shifts": dict(zip(axes, shift.tolist(), strict=True)),
        "omero": about.get("omero"),
    }
    metadata = {"ome": ome | {"Name": scales.get("name")}, "zarr": kept}
    space = {axis: steps[axis] for axis in "XYZ" if axis in steps}
    return with_steps(Picture(data, axes, metadata=metadata), space).squeezed()


def read_zarr(request: Request) -> Picture:
    """Read one image at full resolution. Its labels are no candidates."""
    zarr = require("zarr", request.path, "Zarr")
    if not is_store(request.path):
        raise DamagedFileError(request.path, "is no Zarr store: a folder with zarr.json, .zgroup or .zarray")
    images = {
        name: (array, about) for name, array, about in _images(zarr.open(request.path.absolute(), mode="r"))
    }
    if not images:
        raise FileError(request.path, "holds no image")
    array, about = images[
        request.choose([Choice(None, name, one[0].shape) for name, one in images.items()]).name
    ]
    if about and "coordinateSystems" in about["multiscales"][0] and "axes" not in about["multiscales"][0]:
        raise unsupported(request.path, f"OME-Zarr {about.get('version', 'after 0.5')}")
    lazy = request.stays_in_file(array.shape, array.dtype.itemsize)
    data = lazily(request.path, array.shape, array.dtype, array.__getitem__) if lazy else array[...]
    return _picture(data, about) if about else Picture(data)


def is_store(path: Path) -> bool:
    """Whether `path` is the folder of a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _stored_axes(axes: str) -> str:
    return axes.replace("S", "C").replace("Q", "Z", 1)


def check_zarr(path: PathLike, axes: str) -> None:
    """Refuse axes that OME-Zarr cannot hold."""
    letters = _stored_axes(axes)
    if len(set(letters) & set(_ORDER)) < len(letters) or not {"X", "Y"} <= set(letters):
        raise TargetError(path, f"OME-Zarr cannot hold the axes {axes}; use .tif or .npy")


def _steps(like: Picture) -> dict[str, tuple[float, str | None]]:
    if "zarr" in like.metadata:
        return like.metadata["zarr"]["steps"]
    steps = {axis: (step, LONG_NAMES.get(like.pixel_unit or "")) for axis, step in like.pixel_size.items()}
    ome, imagej = like.metadata.get("ome", {}), like.metadata.get("imagej", {})
    if interval := positive(ome.get("TimeIncrement", imagej.get("finterval"))):
        steps["T"] = interval, LONG_NAMES.get(spelled(ome.get("TimeIncrementUnit", imagej.get("tunit", "s"))))
    return steps


def _display(like: Picture, data: Any, axes: str) -> dict[str, Any]:
    """The channels' names, with the colours and ranges that the format asks for beside them."""
    if kept := like.metadata.get("zarr", {}).get("omero"):
        return {"omero": kept}
    names = [channel.get("Name") for channel in like.metadata.get("ome", {}).get("Channel", ())]
    if not any(names) or len(names) != (data.shape[axes.index("C")] if "C" in axes else 1):
        return {}
    low, high = np.nan_to_num(extremes(data)).tolist()
    shown = {"color": "FFFFFF", "window": {"min": low, "max": high, "start": low, "end": high}}
    return {"omero": {"channels": [{"label": name or ""} | shown for name in names]}}


def write_zarr(path: Path, data: Any, like: Picture, history: str) -> None:
    """Write version 0.4, which all viewers open, with the axes in the order that it prescribes."""
    zarr = require("zarr", path, "Zarr")
    letters, steps = _stored_axes(like.axes), _steps(like)
    axes = "".join(letter for letter in _ORDER if letter in letters)
    data = data.transpose([letters.index(letter) for letter in axes])
    moves: list[dict[str, Any]] = [{"type": "scale", "scale": [steps.get(axis, (1.0,))[0] for axis in axes]}]
    shifts = [like.metadata.get("zarr", {}).get("shifts", {}).get(axis, 0.0) for axis in axes]
    moves += [{"type": "translation", "translation": shifts}] * any(shifts)
    units = {axis: {"unit": unit} for axis, (_, unit) in steps.items() if unit}
    scales = {
        "version": "0.4",
        "name": like.metadata.get("ome", {}).get("Name") or "",
        "axes": [
            {"name": axis.lower(), "type": _TYPES.get(axis, "space")} | units.get(axis, {}) for axis in axes
        ],
        "datasets": [{"path": "0", "coordinateTransformations": moves}],
        "metadata": {"description": history},
    }
    attributes = {"multiscales": [scales]} | _display(like, data, axes)
    group = zarr.create_group(path, zarr_format=2, attributes=attributes)
    chunks = (1,) * (data.ndim - 2) + tuple(min(n, _CHUNK) for n in data.shape[-2:])
    nested = {"name": "v2", "separator": "/"}
    array = group.create_array(
        "0", shape=data.shape, dtype=data.dtype, chunks=chunks, chunk_key_encoding=nested
    )
    for index in np.ndindex(data.shape[:-2]):
        for top in range(0, data.shape[-2], _CHUNK):
            rows = (*index, slice(top, top + _CHUNK))
            array[rows] = data[rows]
