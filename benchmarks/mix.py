"""Simulated scenes of several kinds, each as ``(truth, observed, kernel)``."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scenes import picture
from scipy import ndimage

import deconvzoo as dz

Case = tuple[np.ndarray, np.ndarray, np.ndarray]


def any_blur(rng: np.random.Generator) -> np.ndarray:
    blurs = [
        dz.psf.gaussian(rng.uniform(1, 2)),
        dz.psf.disk(rng.uniform(2, 4)),
        dz.psf.motion(rng.uniform(7, 13), rng.uniform(0, 180)),
    ]
    return blurs[rng.integers(len(blurs))].kernel()


def _seen(
    scene: np.ndarray, kernel: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """A random crop of the scene, and of the blurred scene."""
    corners = [rng.integers(max(n - size, 0) + 1) for n in scene.shape]
    crop = tuple(slice(corner, corner + size) for corner in corners)
    return scene[crop], ndimage.convolve(scene, kernel, mode="mirror")[crop]


def noisy(scene: np.ndarray, kernel: np.ndarray, size: int, rng: np.random.Generator) -> Case:
    """With white noise, 20 to 40 dB below the blurred scene."""
    truth, blurred = _seen(scene, kernel, size, rng)
    return truth, rng.normal(blurred, blurred.std() * 10 ** -rng.uniform(1, 2)), kernel


def counted(scene: np.ndarray, kernel: np.ndarray, size: int, rng: np.random.Generator) -> Case:
    truth, blurred = _seen(scene, kernel, size, rng)
    return truth, rng.poisson(blurred.clip(0)).astype(float), kernel


def stars(size: int, rng: np.random.Generator) -> np.ndarray:
    """A sky, a galaxy, and stars over two to four decades."""
    down, across = np.indices((size, size)) - rng.uniform(0.3, 0.7, (2, 1, 1)) * size
    scene = rng.uniform(20, 300) + rng.uniform(0, 400) * np.exp(
        -np.hypot(down, across / 1.5) / rng.uniform(4, 14)
    )
    count = rng.integers(20, 200)
    scene[tuple(rng.integers(size, size=(2, count)))] += 10 ** rng.uniform(2.5, rng.uniform(4.5, 6.5), count)
    return scene


def lines(rng: np.random.Generator) -> np.ndarray:
    """Lorentzian lines on a sloping baseline."""
    axis, count = np.arange(1024), rng.integers(5, 20)
    centres, heights = rng.uniform(0, 1024, (count, 1)), 10 ** rng.uniform(2.3, 4.3, (count, 1))
    peaks = heights / (1 + ((axis - centres) / rng.uniform(0.5, 2)) ** 2)
    return rng.uniform(20, 100) * (1 + axis / 1024) + peaks.sum(axis=0)


def gaussian_field(size: int, rng: np.random.Generator) -> Case:
    shape = dz.psd.matern(rng.uniform(2, 4), rng.uniform(0.01, 0.1), anisotropic=False)
    shape = [shape, dz.psd.lorentz(rng.uniform(0.02, 0.1)), dz.psd.laplace(rng.uniform(0.03, 0.1))][
        rng.integers(3)
    ]
    (model,) = dz.zoo({"scene": shape}, {"white": dz.psd.white()}).values()
    field = dz.simulate(model, (2 * size, 2 * size), dz.psf.identity(), seed=int(rng.integers(1 << 30))).image
    return noisy(field + 6 * field.std() * rng.integers(2), any_blur(rng), size, rng)


def cases(data: Path, size: int, repeats: int, seed: int) -> Iterator[tuple[str, Case]]:
    """`repeats` cases of each kind, with the kind's name. `data` holds the two micrographs."""
    cells = [dz.read(data / name).astype(float) for name in ("fluocells.tif", "BPAE_G_reference.tif")]
    cells = [scene - scene.min() for scene in cells]
    photographs, texts = ["camera", "astronaut", "coffee", "chelsea", "brick", "coins"], ["page", "text"]
    kinds: dict[str, Callable[[int, np.random.Generator], Case]] = {
        "photograph": lambda k, rng: noisy(picture(photographs[k % 6]), any_blur(rng), size, rng),
        "cells": lambda k, rng: counted(
            cells[k % 2] * 10 ** rng.uniform(1.5, 3.3) / cells[k % 2].max(),
            dz.psf.gaussian(rng.uniform(1.2, 2)).kernel(),
            size,
            rng,
        ),
        "stars": lambda k, rng: counted(
            stars(size + 20, rng), dz.psf.gaussian(rng.uniform(1.2, 2)).kernel(), size, rng
        ),
        "text": lambda k, rng: noisy(picture(texts[k % 2]), any_blur(rng), size, rng),
        "lines": lambda k, rng: counted(lines(rng), dz.psf.gaussian(rng.uniform(2, 5)).kernel(1), 1024, rng),
        "Gaussian field": lambda k, rng: gaussian_field(size, rng),
    }
    for k in range(repeats):
        for number, (kind, make) in enumerate(kinds.items()):
            yield kind, make(k, np.random.default_rng([seed, number, k]))
