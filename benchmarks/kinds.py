"""The corpus's scenes, on a grid that is finer than the data. Each half has pictures and seeds of its own."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scenes import picture
from scipy import ndimage

import deconvzoo as dz

#: The samples of a scene to a pixel, along each axis.
FINE = 3
SOURCES = {
    "photograph": (
        ["camera", "astronaut", "coffee", "bsd1", "bsd3", "bsd5"],
        ["house", "chelsea", "rocket", "bsd2", "bsd4", "bsd6"],
    ),
    "text": (["page"], ["text"]),
    "cells": (["fluocells", "mice_reference", "drawn"], ["BPAE_G_reference", "cell", "drawn"]),
}


class Canvas(NamedTuple):
    """What a scene is drawn from: its `shape` in pixels, its `number` in its `half`, and the data."""

    shape: tuple[int, ...]
    half: int
    number: int
    folder: Path
    rng: np.random.Generator

    @property
    def fine(self) -> tuple[int, ...]:
        return tuple(FINE * n for n in self.shape)

    @property
    def places(self) -> np.ndarray:
        """The position of every sample, in pixels."""
        return np.indices(self.fine) / FINE

    def somewhere(self, margin: float = 0.2) -> np.ndarray:
        return (self.rng.uniform(margin, 1 - margin, len(self.shape)) * self.shape).reshape(
            -1, *[1] * len(self.shape)
        )

    def decades(self, low: float, high: float, size: int | None = None) -> np.ndarray:
        return np.exp(self.rng.uniform(np.log(low), np.log(high), size))

    def field(self, slope: float, knee: float = 0.01) -> np.ndarray:
        """A Gaussian field of unit variance, whose power falls by `slope` beyond `knee` cycles a pixel."""
        squared = sum(nu**2 for nu in np.ix_(*(FINE * np.fft.fftfreq(n) for n in self.fine)))
        white = np.fft.fftn(self.rng.standard_normal(self.fine))
        field = np.fft.ifftn(white * (squared + knee**2) ** (-slope / 4)).real
        return (field - field.mean()) / field.std()

    def source(self, kind: str) -> str:
        names = SOURCES[kind][self.half]
        return names[self.number % len(names)]

    def cut(self, image: np.ndarray, shrink: float) -> np.ndarray:
        """The busier of two crops, with `shrink` of the image's pixels to one of ours."""
        sides = np.minimum(np.ceil(np.multiply(self.shape, shrink)).astype(int), image.shape)
        corners = [self.rng.integers(np.subtract(image.shape, sides) + 1) for _ in range(2)]
        crop = max((image[tuple(map(slice, corner, corner + sides))] for corner in corners), key=np.std)
        return ndimage.zoom(crop, np.divide(self.fine, sides), order=3, mode="reflect", grid_mode=True).clip(
            0
        )

    def read(self, name: str) -> np.ndarray:
        found = [*self.folder.glob(f"photographs/{name}.png"), *self.folder.glob(f"fluorescence/{name}.tif")]
        image = dz.read(found[0]).astype(float) if found else picture(name)
        return image.mean(-1) if image.shape[-1] in (3, 4) else image


def photograph(c: Canvas) -> np.ndarray:
    return c.cut(c.read(c.source("photograph")), 2)


def text(c: Canvas) -> np.ndarray:
    return c.cut(c.read(c.source("text")), 1.25)


def _nuclei(c: Canvas) -> np.ndarray:
    scene, texture = np.zeros(c.fine), np.exp(0.35 * c.field(len(c.shape) + 0.5, 0.06))
    for _ in range(c.rng.integers(3, 9)):
        radii = c.rng.uniform(0.07, 0.15, (len(c.shape),) + (1,) * len(c.shape)) * max(c.shape)
        inside = np.sum(((c.places - c.somewhere()) / radii) ** 2, axis=0) < 1
        scene = np.maximum(scene, inside * c.rng.uniform(0.3, 1))
    return ndimage.gaussian_filter(scene, 0.5 * FINE) * texture


def cells(c: Canvas) -> np.ndarray:
    if (name := c.source("cells")) == "drawn":
        return _nuclei(c)
    scene = c.cut(c.read(name), 2 if name != "cell" else 3)
    return scene - scene.min()


def cell_stack(c: Canvas) -> np.ndarray:
    if c.half or c.number % 2:
        return _nuclei(c)
    scene = c.cut(c.read("Pollen"), 2)
    return scene - scene.min()


def filaments(c: Canvas) -> np.ndarray:
    scene, steps = np.zeros(c.fine), 2 * max(c.fine)
    for _ in range(c.rng.integers(4, 16)):
        heading = c.rng.normal(size=len(c.shape)) + np.cumsum(c.rng.normal(0, 0.03, (steps, len(c.shape))), 0)
        path = np.cumsum(heading / np.linalg.norm(heading, axis=1, keepdims=True) / 2, axis=0)
        path = np.rint(path - path[steps // 2] + FINE * c.somewhere().ravel()).astype(int)
        np.add.at(scene, tuple(path[np.all((path >= 0) & (path < c.fine), axis=1)].T), c.decades(0.3, 1))
    return ndimage.gaussian_filter(scene, c.rng.uniform(0.3, 0.8) * FINE)


def beads(c: Canvas) -> np.ndarray:
    radius = c.rng.uniform(0.8, 3.5)
    balls = (np.linalg.norm(c.places - c.somewhere(), axis=0) < radius for _ in range(c.rng.integers(5, 25)))
    return sum(ball * c.rng.uniform(0.5, 1) for ball in balls)


def _galaxy(c: Canvas, radius: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Sersic profile with a peak of 1, and its polar coordinates."""
    turn, index, (down, across) = (
        c.rng.uniform(0, np.pi),
        c.rng.uniform(0.7, 2.5),
        c.places - c.somewhere(0.3),
    )
    plane = (down + 1j * across) * np.exp(1j * turn)
    plane = (plane.real + 1j * plane.imag / c.rng.uniform(0.35, 1)) / radius
    profile = np.exp(-(2 * index - 1 / 3) * (np.abs(plane) ** 2 + (0.4 / radius) ** 2) ** (0.5 / index))
    return profile / profile.max(), np.abs(plane), np.angle(plane)


def compact_galaxies(c: Canvas) -> np.ndarray:
    return sum(c.decades(0.08, 1) * _galaxy(c, c.rng.uniform(1.5, 5))[0] for _ in range(c.rng.integers(2, 7)))


def wide_galaxy(c: Canvas) -> np.ndarray:
    profile, distance, angle = _galaxy(c, c.rng.uniform(10, 22))
    arms = 1 + c.rng.uniform(0, 0.7) * np.cos(2 * angle - 5 * np.log(distance + 0.2)) * np.tanh(3 * distance)
    return profile * arms * np.exp(c.rng.uniform(0.05, 0.4) * c.field(2.5, 0.05))


def nebula(c: Canvas) -> np.ndarray:
    return np.exp(c.rng.uniform(0.5, 1.2) * c.field(c.rng.uniform(3, 4), 0.02))


def stars(c: Canvas) -> np.ndarray:
    scene, count = np.zeros(c.fine), c.rng.integers(10, 90)
    scene[tuple(c.rng.integers(c.fine, size=(count, len(c.shape))).T)] = c.decades(
        c.decades(1e-3, 0.1), 1, count
    )
    return scene


def mixture(c: Canvas) -> np.ndarray:
    """Stars on extended light, which is about as bright once they are blurred."""
    light = (nebula, wide_galaxy, compact_galaxies)[c.number % 3](c)
    return light / light.max() + stars(c) * FINE**2 * c.decades(10, 200)


def lines(c: Canvas) -> np.ndarray:
    (axis,), width = c.places, c.rng.uniform(0.5, 2)
    peaks = (
        c.decades(0.01, 1) / (1 + ((axis - c.somewhere(0.05).item()) / width) ** 2)
        for _ in range(c.rng.integers(5, 20))
    )
    return sum(peaks) + c.decades(1e-3, 0.05) * (1 + axis / c.shape[0])


def broad_peaks(c: Canvas) -> np.ndarray:
    """Bands, and in every other scene a decay from a sharp rise."""
    (axis,) = c.places
    scene = sum(
        c.decades(0.05, 1) * np.exp(-(((axis - c.somewhere(0.1).item()) / c.decades(3, 40)) ** 2) / 2)
        for _ in range(c.rng.integers(3, 9))
    )
    since = axis - c.somewhere().item()
    return scene + c.number % 2 * (since > 0) * np.exp(-np.abs(since) / c.decades(15, 80))


def gaussian_field(c: Canvas) -> np.ndarray:
    return c.field(c.rng.uniform(2, 4), c.rng.uniform(0.01, 0.1)) + 6 * (c.number % 2)


#: Each kind's scenes, and the data's shape.
KINDS: dict[str, tuple[Callable[[Canvas], np.ndarray], tuple[int, ...]]] = {
    "photograph": (photograph, (96, 96)),
    "text": (text, (80, 96)),
    "cells": (cells, (80, 80)),
    "filaments": (filaments, (64, 64)),
    "beads": (beads, (64, 64)),
    "compact galaxies": (compact_galaxies, (56, 56)),
    "wide galaxy": (wide_galaxy, (72, 72)),
    "nebula": (nebula, (72, 72)),
    "stars": (stars, (64, 64)),
    "stars on light": (mixture, (64, 64)),
    "lines": (lines, (600,)),
    "broad peaks": (broad_peaks, (600,)),
    "Gaussian field": (gaussian_field, (72, 72)),
    "cell stack": (cell_stack, (14, 30, 30)),
    "filament stack": (filaments, (14, 30, 30)),
}
