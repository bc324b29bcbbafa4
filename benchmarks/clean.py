"""Varied inputs that have the right PSF and no defect, each as ``(name, observed, psf)``."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mix
import numpy as np
from scenes import COLOURS, PICTURES, observe
from scipy import ndimage

import deconvzoo as dz


def moffat(width: float) -> np.ndarray:
    kernel = (1 + np.sum((np.indices((25, 25)) - 12) ** 2, axis=0) / width**2) ** -2.5
    return kernel / kernel.sum()


def inputs(data: Path, seed: int) -> Iterator[tuple[str, np.ndarray, Any]]:
    """`data` holds the folders ``levin2009`` and ``fluorescence``."""
    rng, levin = np.random.default_rng(seed), data / "levin2009"
    for path in sorted(levin.glob("im*_kernel*_img.png")):
        yield "Levin", dz.read(path), np.load(levin / f"{path.stem.split('_')[1]}.npy")
    for kind, (_, y, kernel) in mix.cases(data / "fluorescence", 112, 8, seed):
        yield kind, y, kernel
    shakes = [np.load(path) for path in sorted(levin.glob("kernel*.npy"))]
    for k, name in enumerate(PICTURES):
        kernel = mix.any_blur(rng)
        yield (
            "coloured noise",
            observe(name, kernel, COLOURS[k % 3], rng.uniform(20, 40), 112, rng)[1],
            kernel,
        )
        kernel = shakes[k % len(shakes)]
        yield "shaken, 8 bits", np.round(250 * observe(name, kernel, "white", 40, 128, rng)[1]), kernel
    for k in range(12):
        kernel = [
            dz.psf.gaussian(rng.uniform(0.5, 1.1)).kernel(),
            moffat(rng.uniform(1.5, 4)),
            mix.any_blur(rng),
        ]
        scene = mix.stars(112, rng)
        scene = scene - scene.min() * (k % 2)  # half of them on a truly dark sky
        _, y, _ = mix.counted(scene, kernel[k % 3], 112, rng)
        yield "sharp or dark star field", y + rng.normal(0, 4, y.shape) * (k % 4 == 0), kernel[k % 3]
    cells = dz.read(data / "fluorescence" / "fluocells.tif").astype(float)
    for k in range(8):
        kernel = dz.psf.gaussian(rng.uniform(1, 2)).kernel()
        scene = (cells - 30 * (k % 2)).clip(0) / cells.max() * 10 ** rng.uniform(-0.3, 1)
        _, y, _ = mix.counted(scene, kernel, 112, rng)
        yield "sparse counts", y if k < 4 else rng.normal(100 + rng.gamma(y + 1e-9, 30), 3).round(), kernel
    pollen = dz.read(data / "fluorescence" / "Pollen.tif").astype(float)
    for _ in range(4):
        kernel, (top, left) = dz.psf.gaussian(rng.uniform(1, 1.6, 3)).kernel(3), rng.integers(200, size=2)
        scene = pollen[4:24, top : top + 40, left : left + 40] * 10 ** rng.uniform(-1, 1)
        yield "stack", rng.poisson(ndimage.convolve(scene, kernel)), kernel
