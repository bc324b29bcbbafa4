"""Reading CZI."""

from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..errors import require
from ..faults import unsupported
from ..ome import kind_of
from ..picture import Optics, Picture
from ..request import Choice, Request
from ..units import micrometres, positive
from .acquisition import acquired, time_step

_IMAGE = "Metadata/Information/Image"
#: The compressions that czifile before 2026 reads (none, JPEG and JPEG XR), and those that are read here.
_DECODED, _LZW, _ZSTD, _ZSTD_WITH_HEADER = (0, 1, 4), 2, 5, 6


def _channels(root: ElementTree.Element) -> list[tuple[str | None, Optics]]:
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    named = [one.get("Id") for one in root.findall(f"{_IMAGE}/ObjectiveSettings/ObjectiveRef")]
    used = [one for one in objectives if one.get("Id") in named] or objectives
    lens = used[0] if len(used) == 1 else ElementTree.Element("Objective")
    index = lens.findtext("ImmersionRefractiveIndex") or root.findtext(
        f"{_IMAGE}/ObjectiveSettings/RefractiveIndex"
    )
    return [
        (
            channel.get("Name"),
            Optics(
                positive(lens.findtext("LensNA")),
                positive(index),
                micrometres(channel.findtext("EmissionWavelength"), "nm"),
                micrometres(channel.findtext("ExcitationWavelength"), "nm"),
                positive(channel.findtext("PinholeSizeAiry")),
                kind_of(channel.findtext("AcquisitionMode")),
            ),
        )
        for channel in root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
    ]


def _scene(request: Request, file: Any) -> tuple[np.ndarray, str, np.ndarray | None]:
    """One scene's pixels, its axes, and the gaps between the tiles of a mosaic."""
    scenes = dict(file.scenes)
    chosen = request.choose([Choice(n, scene.name or "", tuple(scene.shape)) for n, scene in scenes.items()])
    scene = scenes[chosen.number]
    request.check_size(scene.shape)
    gaps = np.ones((scene.sizes["Y"], scene.sizes["X"]), bool)
    corner = dict(zip(scene.dims, scene.start, strict=True))
    for entry in scene.directory_entries:
        places = dict(zip(entry.dims, zip(entry.start, entry.shape, strict=True), strict=True))
        gaps[tuple(slice(places[a][0] - corner[a], sum(places[a]) - corner[a]) for a in "YX")] = False
    gaps = np.broadcast_to(gaps[..., None] if "S" in scene.axes else gaps, scene.shape)
    return scene.asarray(), scene.axes, gaps.copy() if gaps.any() else None


def _block(request: Request, entry: Any) -> np.ndarray:
    """The pixels of one block, with czifile before 2026. That knows no zstd, and its LZW needs NumPy 1."""
    if entry.compression in _DECODED:
        return entry.data_segment().data()
    if entry.compression not in (_LZW, _ZSTD, _ZSTD_WITH_HEADER):
        raise unsupported(request.path, f"compression {entry.compression}")
    codecs = require("imagecodecs", request.path, "a compressed CZI")
    packed, dtype, header = entry.data_segment().data(raw=True), np.dtype(entry.dtype).base, b""
    if entry.compression == _ZSTD_WITH_HEADER:  # The header's first byte is its length.
        header, packed = packed[: packed[0]], packed[packed[0] :]
    decode = codecs.lzw_decode if entry.compression == _LZW else codecs.zstd_decode
    plain = np.frombuffer(decode(packed, out=int(np.prod(entry.shape)) * dtype.itemsize), np.uint8)
    if len(header) > 2 and header[1] == 1 and header[2] & 1 and dtype.itemsize == 2:
        plain = plain.reshape(2, -1).T.ravel()  # All low bytes came first, and then all high ones.
    data = plain.view(dtype).reshape(entry.shape)
    return data[..., [2, 1, 0, 3][: data.shape[-1]]] if data.shape[-1] > 1 else data  # Blue comes first.


def _scene_of_blocks(request: Request, file: Any) -> tuple[np.ndarray, str, np.ndarray | None]:
    """The same with czifile before 2026, which is the last for Python 3.11 and knows no scenes."""
    axes, scenes = file.axes, dict[int, list[Any]]()
    for entry in file.filtered_subblock_directory:
        if entry.stored_shape == entry.shape:  # The others are a pyramid's smaller levels.
            scenes.setdefault(entry.start[axes.index("S")] if "S" in axes else 0, []).append(entry)
    corners = {n: np.min([entry.start for entry in entries], axis=0) for n, entries in scenes.items()}
    shapes = {n: np.max([np.add(e.start, e.shape) for e in scenes[n]], axis=0) - corners[n] for n in scenes}
    number = request.choose(
        [Choice(n, "", tuple(k for k in shapes[n] if k > 1)) for n in sorted(scenes)]
    ).number
    request.check_size([k for k in shapes[number or 0] if k > 1])
    data = np.zeros(shapes[number or 0], file.dtype)
    gaps = np.ones(data.shape, bool)
    for entry in scenes[number or 0]:
        start = entry.start - corners[number or 0]
        place = tuple(map(slice, start, start + entry.shape))
        data[place], gaps[place] = _block(request, entry), False
    return data, axes.replace("S", "R").replace("0", "S"), gaps if gaps.any() else None


def read_czi(request: Request) -> Picture:
    """Read one scene at full resolution."""
    czifile = require("czifile", request.path, "CZI")
    with czifile.CziFile(request.path) as file:
        data, axes, gaps = (_scene if hasattr(type(file), "scenes") else _scene_of_blocks)(request, file)
        root = ElementTree.fromstring(file.metadata() or "<ImageDocument/>")
    distances = root.findall("Metadata/Scaling/Items/Distance")
    steps = {one.get("Id", ""): micrometres(one.findtext("Value"), "m") for one in distances}
    times = root.findtext(f"{_IMAGE}/Dimensions/T/Positions/List/Offsets", "").split()
    interval = positive(root.findtext(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment"))
    ome = time_step([0, interval] if interval else list(map(float, times)))
    picture = acquired(data, axes, steps, _channels(root), ome, gaps)
    return (
        picture
        if gaps is None
        else picture.noting(f"{gaps.sum():,} samples were not recorded, and are missing")
    )
