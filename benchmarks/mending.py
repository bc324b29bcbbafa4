"""psf.free(start) from PSFs that are a little wrong: python benchmarks/mending.py FOLDER [--half tuning]

FOLDER holds the photographs that scikit-image lacks. Each is blurred by a true PSF, and restored with it,
with a wrong one as it is, and with that one mended.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scenes import psnr, start
from scipy import ndimage
from shifts import aligned
from skimage import data

import deconvzoo as dz

PHOTOGRAPHS = {
    "tuning": "cameraman bsd1 bsd2 bsd3 leaves astronaut coffee coins brick gravel text immunohistochemistry",
    "reported": "house bsd4 bsd5 bsd6 chelsea rocket grass page",
}
SIDE, RIM = 128, 10
INSIDE = np.s_[RIM:-RIM, RIM:-RIM]


def lens(radius: float, astigmatism: float = 0.0, coma: float = 0.0) -> np.ndarray:
    """The PSF whose first dark ring is at `radius`. Aberrations are in waves; astigmatism is one-way."""
    down, right = np.meshgrid(*[np.fft.fftfreq(256) * radius / 0.61] * 2, indexing="ij")
    squared = down**2 + right**2
    waves = astigmatism * (0.6 * down + 0.8 * right) ** 2 + coma * (3 * squared - 2) * (
        0.8 * down - 0.6 * right
    )
    field = np.fft.ifft2((squared <= 1) * np.exp(2j * np.pi * waves))
    kernel = np.fft.fftshift(np.abs(field) ** 2)[114:143, 114:143]
    return kernel / kernel.sum()


def faults(number: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each one's name, the true kernel, and the given one. The kind of PSF changes with the `number`."""
    sized = [
        lambda size: dz.psf.gaussian(1.8 * size).kernel(),
        lambda size: lens(4 * size),
        lambda size: dz.psf.disk(3.5 * size).kernel(),
        lambda size: dz.psf.moffat(3.5 * size, 3).kernel(),
    ][number % 4]
    for size in 1.0, 0.7, 0.9, 1.1, 1.3:
        yield f"size {size}", sized(1.0), sized(size)
    yield "elliptical", dz.psf.gaussian((2.2, 1.5)).kernel(), dz.psf.gaussian(1.8).kernel()
    yield "astigmatic", lens(4, astigmatism=0.6), lens(4)
    yield "comatic", lens(4, coma=0.3), lens(4)


def observed(path: Path, kernel: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The middle of a photograph, and the same blurred, with noise of 1 or 2.5 levels in 255."""
    scene = (dz.read(path) if path.exists() else getattr(data, path.stem)()) / 255
    scene = scene.mean(-1) if scene.ndim == 3 else scene
    crop = tuple(slice((n - SIDE) // 2, (n + SIDE) // 2) for n in scene.shape)
    noise = np.random.default_rng(number).normal(0, (1, 1, 2.5, 1)[number % 4] / 255, (SIDE, SIDE))
    return scene[crop], ndimage.convolve(scene, kernel)[crop] + noise


def scored(y: np.ndarray, psf: Any, scene: np.ndarray) -> tuple[float, dz.Restoration, np.ndarray]:
    """No data show where a PSF's origin is, so the truth is moved to fit the result."""
    restored = dz.deconvolve(y, psf, check_psf=False)
    truth = aligned(scene, restored.mean, RIM)
    return psnr(restored.mean[INSIDE], truth[INSIDE]), restored, truth


def trials(path: Path, number: int) -> Iterator[dict[str, Any]]:
    known: dict[bytes, float] = {}
    for fault, true, given in faults(number):
        scene, y = observed(path, true, number)
        if true.tobytes() not in known:
            known[true.tobytes()] = scored(y, true, scene)[0]
        right = known[true.tobytes()]
        wrong = right if np.array_equal(true, given) else scored(y, given, scene)[0]
        after, mended, truth = scored(y, dz.psf.free(given), scene)
        covered = np.mean((np.abs(mended.mean - truth) < 1.96 * mended.std)[INSIDE])
        lost = {"lost": right - wrong, "still lost": right - after}
        yield {"picture": path.stem, "fault": fault} | lost | {"covered": 100 * covered}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--half", choices=PHOTOGRAPHS, default="reported")
    arguments = parser.parse_args()
    start()
    paths = [arguments.folder / f"{name}.png" for name in PHOTOGRAPHS[arguments.half].split()]
    table = pd.DataFrame(row for number, path in enumerate(paths) for row in trials(path, number))
    print(table.round(2).to_string(index=False), end="\n\n")
    wanted = {"lost": "mean", "still lost": ["mean", "max"], "covered": ["mean", "min"]}
    print(table.groupby("fault", sort=False).agg(wanted).round(2))
