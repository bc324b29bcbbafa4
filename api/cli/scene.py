"""Scenes that are drawn in code, so that the demo and the samples need no files."""

import numpy as np
from scipy import ndimage, signal


def draw_scene(size: int) -> np.ndarray:
    """A town under the moon, with grey levels from 0 to 1. Its windows and railing vanish when blurred."""
    rng = np.random.default_rng(3)
    fine = 2 * size
    y, x = np.mgrid[:fine, :fine] / fine
    clouds = ndimage.gaussian_filter(rng.standard_normal(x.shape), (0.012 * fine, 0.05 * fine))
    scene = 0.3 + 0.45 * y + 0.03 * clouds / clouds.std()
    for row, column in rng.uniform((0.02, 0.02), (0.35, 0.98), (25, 2)):
        scene[np.hypot(y - row, x - column) < 0.005] = 0.95
    scene[(np.hypot(y - 0.17, x - 0.78) < 0.09) & (np.hypot(y - 0.15, x - 0.74) > 0.08)] = 0.95

    left = -0.03
    while left < 1:
        width, top = 0.036 * rng.integers(3, 6), rng.uniform(0.33, 0.62)
        wall = (x >= left) & (x < left + width + 0.016) & (y > top)
        scene[wall] = rng.uniform(0.08, 0.3)
        (column, across), (floor, down) = np.divmod(x - left, 0.036), np.divmod(y - top, 0.048)
        lit = (rng.random((32, 32)) < 0.65)[floor.astype(int), column.astype(int)]
        scene[wall & lit & (across > 0.016) & (down > 0.022)] = 0.9
        left += width + 0.03

    scene[y > 0.86] = 0.7
    posts = np.sin(2 * np.pi * (14 * x + 14 * x**2)) > 0.2
    scene[(y > 0.89) & (posts | (y < 0.905))] = 0.1
    return scene.reshape(size, 2, size, 2).mean(axis=(1, 3))


def draw_cell(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """A stack with two nuclei, each with a bright envelope and a few spots. Its peak is about 1."""
    places, scene = np.indices(shape) / np.reshape(shape, (-1, 1, 1, 1)), np.zeros(shape)
    for centre, radii in (((0.5, 0.38, 0.36), (0.2, 0.2, 0.16)), ((0.5, 0.64, 0.68), (0.16, 0.15, 0.14))):
        distance = np.linalg.norm((places.T - centre) / radii, axis=-1).T
        spots = ndimage.gaussian_filter((rng.random(shape) < 0.003) * 1.0, (0.7, 1.2, 1.2))
        scene += 0.4 * np.exp(-(((distance - 1) / 0.08) ** 2)) + (distance < 0.9) * (0.1 + 14 * spots)
    return scene


def draw_stars(size: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Stars of 1,000 to 50,000 photons around a faint galaxy."""
    y, x = np.mgrid[:size, :size] / size - 0.5
    scene = 150 * np.exp(-np.hypot(x + 0.5 * y, 1.8 * y) / 0.06)
    scene[*rng.integers(size, size=(2, count))] += 1e3 * 50 ** rng.random(count)
    return scene


def recorded(scene: np.ndarray, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The part of the scene that the whole of an odd `kernel` covers, sharp and blurred."""
    inside = tuple(slice(k // 2, n - k // 2) for k, n in zip(kernel.shape, scene.shape, strict=True))
    return scene[inside], signal.convolve(scene, kernel, "valid")
