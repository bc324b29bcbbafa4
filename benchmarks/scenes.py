"""Test pictures, blurred without wrap-around, and what the benchmarks share."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, signal
from skimage import color, data, img_as_float

import deconvzoo as dz

Rows = Iterator[dict[str, Any]]

#: Photographs, microscopy, astronomy, text and texture, all shipped with scikit-image.
PICTURES = [
    "camera",
    "astronaut",
    "coffee",
    "coins",
    "cell",
    "immunohistochemistry",
    "hubble_deep_field",
    "page",
]
COLOURS = ["smoothed", "markov", "pink"]


def start() -> None:
    """Warnings are counted from the results, so they need not be printed."""
    warnings.simplefilter("ignore", dz.DeconvzooWarning)
    pd.set_option("display.width", 200, "display.max_columns", 30, "display.max_rows", 300)


def run_parts(description: str | None, *every: Callable[[Path, np.random.Generator], Rows]) -> None:
    """Print the table of each part that the command line names, or else of `every` one."""
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    start()
    for name in arguments.parts or parts:
        table = pd.DataFrame(parts[name](arguments.folder, np.random.default_rng(arguments.seed)))
        print(f"{name}\n{table.round(2).to_string(index=False)}\n", flush=True)


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """The function's result, and the seconds that it took."""
    began = perf_counter()
    return function(*args, **kwargs), perf_counter() - began


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image - truth) ** 2)))


def coverage(restored: dz.Restoration, truth: np.ndarray) -> dict[str, float]:
    """The percentage of pixels within 1.96 deviations: overall, and in the busiest and flattest quarters."""
    covered = np.abs(restored.mean - truth) < 1.96 * restored.std
    detail = ndimage.uniform_filter(
        np.sum(np.square(np.gradient(truth, axis=(0, 1))), axis=0), 5, axes=(0, 1)
    )
    low, high = np.quantile(detail, [0.25, 0.75])
    regions = {"covered": covered, "busiest": covered[detail >= high], "flattest": covered[detail <= low]}
    return {name: 100 * float(inside.mean()) for name, inside in regions.items()}


def picture(name: str) -> np.ndarray:
    scene = img_as_float(getattr(data, name)())
    return color.rgb2gray(scene) if scene.ndim == 3 else scene


def noise(kind: str, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Noise of unit variance. Only the white kind is exactly a member of the default zoo."""
    field = rng.standard_normal(np.add(shape, 40))
    if kind == "smoothed":
        field = ndimage.gaussian_filter(field, (0.7, 0.9))
    elif kind == "markov":
        field = signal.lfilter([1], [1, -0.6], signal.lfilter([1], [1, -0.6], field, axis=0), axis=1)
    elif kind == "pink":
        radius = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, field.shape), indexing="ij"))
        field = np.fft.ifft2(np.fft.fft2(field) / np.sqrt(radius + 0.02)).real
    return field[20:-20, 20:-20] / field[20:-20, 20:-20].std()


def observe(
    name: str, kernel: np.ndarray, kind: str, snr_db: float, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """A random crop of a picture, the same crop blurred and noisy, and the noise's deviation."""
    scene = picture(name)
    corners = [(int(rng.integers(12, max(n - size - 11, 13))), min(size, n - 24)) for n in scene.shape]
    crop = tuple(slice(corner, corner + length) for corner, length in corners)
    blurred = ndimage.convolve(scene, kernel)[crop]
    sigma = blurred.std() * 10 ** (-snr_db / 20)
    return scene[crop], blurred + sigma * noise(kind, blurred.shape, rng), sigma
