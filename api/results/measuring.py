"""What is measured on a restoration: its points, the flux in regions, and the scene at a resolution."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..imaging.arrays import numeric_array
from ..imaging.psf.blur import as_blur
from ..restoring.scene import Scene


def points_table(scene: Scene, outer: dict[int, str]) -> pd.DataFrame:
    """The points inside the frame, brightest first. `outer` names the axes that are not blurred."""
    inside = scene.within([slice(0, n) for n in scene.extended.shape])
    blurred = [axis for axis in range(scene.extended.ndim) if axis not in outer]
    places = dict(zip("zyx"[3 - len(blurred) :], np.add(blurred, 1).tolist(), strict=True)) | {"flux": 0}
    columns = {name: scene.points[inside, 1 + axis].astype(int) for axis, name in sorted(outer.items())}
    columns |= {name: scene.points[inside, k] for name, k in places.items()}
    columns |= {f"{name}_error": scene.errors[inside, k] for name, k in places.items()}
    order = [*outer.values(), "flux"]
    return pd.DataFrame(columns).sort_values(
        order, ascending=[one != "flux" for one in order], ignore_index=True
    )


def labels_of(regions: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A mask or an image of labels, checked against a result of this `shape`."""
    labels = numeric_array(np.ma.filled(regions, 0), "regions")
    if labels.shape != shape:
        raise ValueError(f"regions has shape {labels.shape}, but the restored image has shape {shape}")
    if not np.all(np.isfinite(labels) & (labels >= 0) & (labels == np.rint(labels))):
        raise ValueError("regions must be a mask, or whole numbers from 1 with 0 for the pixels of no region")
    return labels.astype(np.int64)


def fluxes(labels: np.ndarray, mean: np.ndarray, draws: Iterable[Scene]) -> pd.DataFrame:
    """Each label's sum in the `mean`, and its deviation among the `draws`."""
    inside = labels > 0
    names, index = np.unique(labels[inside], return_inverse=True)
    flux, *drawn = (np.bincount(index, image[inside]) for image in _images(mean, draws))
    return pd.DataFrame({"flux": flux, "error": np.std(drawn, axis=0, ddof=1)}, pd.Index(names, name="label"))


def _images(mean: np.ndarray, draws: Iterable[Scene]) -> Iterable[np.ndarray]:
    yield mean
    yield from (draw.pixels() for draw in draws)


def kernel_of(psf: Any, shape: tuple[int, ...], outer: Iterable[int]) -> np.ndarray:
    """The `psf` as a kernel for a result of this `shape`, which leaves its `outer` axes alone."""
    outer = sorted(outer)
    frame = tuple(np.delete(shape, outer).tolist())
    if (blur := as_blur(psf, frame)).priors:
        raise ValueError(f"a resolution needs fixed numbers, but {blur!r} has some that are to be learned")
    return np.expand_dims(np.asarray(blur.kernel(len(frame))), tuple(outer))


def spread(images: Iterable[np.ndarray]) -> np.ndarray:
    """Their standard deviation, by Welford's running sums."""
    count, mean, squares = 0, np.zeros(()), np.zeros(())
    for count, image in enumerate(images, 1):
        off = image - mean
        mean = mean + off / count
        squares = squares + off * (image - mean)
    return np.sqrt(squares / (count - 1))
