"""A restoration as napari's layers, and what a layer of labels measures in it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..results.restoration import Restoration
from .known import RESULT

#: An array, the arguments of its layer, and the layer's kind.
LayerData = tuple[Any, dict[str, Any], str]

#: The display's limits are these quantiles of about so many planes.
_SHOWN, _PLANES = (0.0, 0.999), 16
#: The diameter of a point's ring, in pixels.
_RING = 7
#: Labels lie on the result's pixels if both corners are within this share of a pixel.
_ALIGNED = 0.01


class Look(NamedTuple):
    """The input's name, where the result lies in the world, and how an image of it is shown."""

    name: str
    place: dict[str, Any]
    style: dict[str, Any]

    @staticmethod
    def of(layer: Any, start: tuple[int, ...]) -> "Look":
        """For a result that begins at `start` in this layer."""
        from napari.utils.transforms import CompositeAffine

        place = {name: getattr(layer, name) for name in ("scale", "translate", "rotate", "shear")}
        place["translate"] = CompositeAffine(**place)(np.array(start, float))
        place |= {
            "affine": layer.affine.affine_matrix,
            "units": layer.units,
            "axis_labels": layer.axis_labels,
        }
        return Look(
            layer.name, place, {name: getattr(layer, name) for name in ("rgb", "colormap", "blending")}
        )


def _limits(array: Any, rgb: bool) -> list[float]:
    """From a few planes, since the array may be on disk."""
    outer = array.shape[: array.ndim - 2 - rgb]
    planes = np.unique(np.linspace(0, np.prod(outer), 2 * _PLANES + 1)[1::2].astype(int))
    values = [array[tuple(map(int, np.unravel_index(k, outer)))] if outer else array[...] for k in planes]
    low, high = np.nanquantile(values, _SHOWN).tolist()
    return [low, high if high > low else low + (abs(low) or 1.0)]


def image(restored: Restoration, name: str, title: str, look: Look) -> LayerData:
    """One of the arrays that `Restoration.lazy` gives."""
    array = restored.lazy(name)
    options = {"name": f"{look.name} {title}", "contrast_limits": _limits(array, look.style["rgb"])}
    return array, options | look.place | look.style, "image"


def error_bars(restored: Restoration, look: Look) -> LayerData:
    """Hidden at first, or it would cover the restored image."""
    array, options, kind = image(restored, "std", "error bars", look)
    return array, options | {"visible": False, "colormap": "magma"}, kind


def _points(restored: Restoration, look: Look) -> LayerData:
    table, ndim = restored.points, restored.lazy().ndim
    inner = (name for name in "zyx" if name in table)
    columns = [restored.outer_axes.get(axis) or next(inner) for axis in range(ndim - look.style["rgb"])]
    options = {"name": f"{look.name} points", "features": table, "size": _RING, "face_color": "transparent"}
    return table[columns].to_numpy(float), options | {"border_color": "cyan"} | look.place, "points"


def results(restored: Restoration, look: Look, of_input: Look | None = None) -> list[LayerData]:
    """The restored image, and the points and the pixels set aside if there are any. Those are the input's."""
    layers = [image(restored, "mean", "restored", look)]
    layers[0][1]["metadata"] = {RESULT: restored}
    if len(restored.points):
        layers.append(_points(restored, look))
    if any(restored.count_set_aside()):
        aside = np.any(restored.set_aside, -1) if look.style["rgb"] else restored.lazy("set_aside")
        layers.append(
            (aside.astype(np.uint8), {"name": f"{look.name} set aside"} | (of_input or look).place, "labels")
        )
    return layers


def box_in(labels: Any, result: Any) -> tuple[slice, ...]:
    """Where the layer of a `result` lies among the pixels of a layer of `labels`, along its last axes."""
    shape, count = np.array(result.data.shape[: result.ndim]), min(labels.ndim, result.ndim)
    if labels.ndim == count and not labels.multiscale:
        first, last = (
            labels.world_to_data(result.data_to_world(corner)) for corner in (0 * shape, shape - 1)
        )
        start, sides = np.rint(first).astype(int), shape[-count:]
        is_aligned = np.allclose([first, last], [start, start + sides - 1], rtol=0, atol=_ALIGNED)
        if is_aligned and np.all((start >= 0) & (start + sides <= labels.data.shape)):
            return tuple(map(slice, start, start + sides))
    raise ValueError(
        f"the labels {labels.name!r} do not lie on the pixels of {result.name!r}, or do not cover them: give"
        " them the image's shape and scale"
    )


def measured(
    restored: Restoration, labels: Any, box: tuple[slice, ...], rgb: bool
) -> tuple[pd.DataFrame, list[int]]:
    """A row for each label in each channel and frame, and the labels that reach beyond the `box`."""
    whole, shape = np.asarray(labels), restored.lazy().shape
    outside = whole.copy()
    outside[
        tuple(
            slice(None) if len(shape) - rgb - len(box) + k == restored.time_axis else s
            for k, s in enumerate(box)
        )
    ] = 0
    cut = np.intersect1d(whole[box], outside[outside != 0])
    inside = np.where(np.isin(whole[box], cut), 0, whole[box])
    names, regions = np.unique(np.append(0, inside), return_inverse=True)
    if names[0] < 0 or len(names) == 1:
        raise ValueError("there is nothing to measure: paint labels from 1 that lie wholly inside the result")
    regions = np.broadcast_to(regions[1:].reshape(inside.shape + (1,) * rgb), shape)
    outer = restored.outer_axes
    sizes, places = [len(names), *(shape[axis] for axis in outer)], np.indices(shape, sparse=True)
    keys = np.ravel_multi_index([regions, *(places[axis] for axis in outer)], sizes) * (regions > 0)
    table = restored.measure(keys)
    label, *others = np.unravel_index(table.index, sizes)
    columns = {"label": names[label]} | dict(zip(outer.values(), others, strict=True))
    columns["pixels"] = np.bincount(keys.ravel())[table.index]
    return pd.concat([pd.DataFrame(columns), table.reset_index(drop=True)], axis=1), cut.tolist()
