"""Made specimens under a widefield microscope, and Richardson-Lucy with its whole PSF in float32."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

import deconvzoo as dz

#: The aperture, wavelength, voxel and immersion index of an oil objective and of a water objective.
OPTICS = ((1.45, 0.461, (0.3, 0.13, 0.13), 1.512), (1.2, 0.52, (0.35, 0.108, 0.108), 1.333))


class Specimen(NamedTuple):
    """The scene, its objects as labels from 1, and the counts."""

    truth: np.ndarray
    labels: np.ndarray
    observed: np.ndarray


def _places(shape: tuple[int, ...], voxel: tuple[float, ...]) -> list[np.ndarray]:
    return [
        step * (axis - n / 2)
        for axis, n, step in zip(np.ogrid[*map(slice, shape)], shape, voxel, strict=True)
    ]


def ball(shape: tuple[int, ...], voxel: tuple[float, ...], rng: np.random.Generator) -> np.ndarray:
    return 1.0 * (sum(one**2 for one in _places(shape, voxel)) < 2**2)


def nuclei(shape: tuple[int, ...], voxel: tuple[float, ...], rng: np.random.Generator) -> np.ndarray:
    inside, size = np.zeros(shape, bool), np.multiply(shape, voxel)
    for _ in range(round(size[1] * size[2] / 30)):
        middle, radii = rng.uniform(-1, 1, 3) * size * [0.15, 0.45, 0.45], rng.uniform(1.3, 2.2, 3)
        inside |= (
            sum(((p - m) / r) ** 2 for p, m, r in zip(_places(shape, voxel), middle, radii, strict=True)) < 1
        )
    texture = ndimage.gaussian_filter(rng.standard_normal(shape), np.divide(0.25, voxel))
    return ndimage.gaussian_filter(1.0 * inside, 0.5) * np.exp(0.35 * texture / texture.std())


def filaments(shape: tuple[int, ...], voxel: tuple[float, ...], rng: np.random.Generator) -> np.ndarray:
    scene = np.zeros(shape)
    for _ in range(shape[1] * shape[2] // 700):
        heading = rng.standard_normal(3) * [0.3, 1, 1] + 0.05 * rng.standard_normal((300, 3)).cumsum(0)
        path = np.cumsum(0.03 * heading / np.linalg.norm(heading, axis=1, keepdims=True), 0) / voxel
        path = np.rint(path - path[150] + rng.uniform([0.3, 0.1, 0.1], [0.7, 0.9, 0.9]) * shape).astype(int)
        np.add.at(scene, tuple(path[np.all((path >= 0) & (path < shape), axis=1)].T), rng.uniform(0.5, 1))
    return ndimage.gaussian_filter(scene, (0.6, 0.9, 0.9))


def beads(shape: tuple[int, ...], voxel: tuple[float, ...], rng: np.random.Generator) -> np.ndarray:
    scene = np.zeros(shape)
    for _ in range(shape[1] * shape[2] // 400):
        middle = rng.uniform(-1, 1, 3) * np.multiply(shape, voxel) * [0.3, 0.42, 0.42]
        apart = np.sqrt(sum((p - m) ** 2 for p, m in zip(_places(shape, voxel), middle, strict=True)))
        scene += rng.uniform(0.5, 1) * np.clip((0.35 - apart) / 0.15 + 0.5, 0, 1)
    return scene


KINDS = {"ball": ball, "nuclei": nuclei, "filaments": filaments, "beads": beads}


def whole_kernel(optics: tuple, shape: tuple[int, ...], **media: float) -> np.ndarray:
    """From any voxel to any other."""
    return dz.psf.widefield(*optics, shape=tuple(2 * n - 1 for n in shape), **media).kernel()


def specimen(
    kind: str, peak: float, optics: tuple, shape: tuple[int, ...], seed: int, sky: float
) -> Specimen:
    """The brightest voxel of the data expects `peak` photons, on top of the `sky`."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    scene = KINDS[kind](shape, optics[2], rng)
    light = signal.fftconvolve(scene, whole_kernel(optics, shape), "same").clip(0)
    labels = ndimage.label(scene > 0.02 * scene.max())[0]
    return Specimen(scene * peak / light.max(), labels, 1.0 * rng.poisson(sky + light * peak / light.max()))


def lucy_steps(y: np.ndarray, kernel: np.ndarray, sky: float, workers: int = 1) -> Iterator[np.ndarray]:
    """Its estimates, on a grid that is just large enough. It is told the `sky`, and that all else is dark."""
    grid = [fft.next_fast_len(n + k // 2, real=True) for n, k in zip(y.shape, kernel.shape, strict=True)]
    wrapped = np.zeros(grid, np.float32)
    wrapped[np.ix_(*[np.arange(k) - k // 2 for k in kernel.shape])] = kernel
    forward, y, frame = fft.rfftn(wrapped, workers=workers), y.astype(np.float32), tuple(map(slice, y.shape))

    def blurred(image: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        return fft.irfftn(fft.rfftn(image, grid, workers=workers) * transfer, grid, workers=workers)[frame]

    back = forward.conj()
    seen, image = blurred(np.ones_like(y), back), np.full_like(y, y.mean())
    while True:
        image = image * blurred(y / (blurred(image, forward).clip(1e-6) + sky), back).clip(0) / seen
        yield image


def best_step(steps: Iterator[np.ndarray], error: Callable[[np.ndarray], float], most: int) -> np.ndarray:
    """The estimate with the least `error`, among at `most` so many."""
    best, least = None, np.inf
    for _, image in zip(range(most), steps, strict=False):
        if (now := error(image)) < least:
            best, least = image, now
        elif now > 1.02 * least:
            break
    return best
