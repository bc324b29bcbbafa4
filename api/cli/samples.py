"""``deconvzoo samples``: the simulated files that the manual works on."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

import numpy as np
from scipy import signal

from ..imaging import files, psf
from ..imaging.files import Optics, Picture, Table
from ..imaging.files.vendors.acquisition import acquired
from .scene import draw_cell, draw_scene, draw_stars, recorded
from .terminal import show, tell

#: The channels of the photon counter, in nanoseconds.
_TIMES = np.arange(400) / 20


def _photo(rng: np.random.Generator) -> Picture:
    """a town, defocused by a disk of radius 3"""
    blurred = recorded(draw_scene(200), psf.disk(3).kernel())[1]
    return Picture(rng.normal(255 * blurred, 2.5).round().astype(np.uint8))


def _cells(rng: np.random.Generator) -> Picture:
    """a widefield stack of two nuclei, with its optics"""
    voxel, optics = (0.3, 0.1, 0.1), Optics(1.4, 1.515, 0.52, kind="widefield")
    scene = draw_cell((28, 96, 96), rng)
    blur = psf.widefield(optics.na, optics.wavelength, voxel, optics.immersion_index)
    kernel = blur.whole(scene.shape).kernel()
    counts = rng.poisson(5 + 5000 * signal.fftconvolve(scene, kernel, "same").clip(0)).astype(np.uint16)
    return acquired(counts, "ZYX", dict(zip("ZYX", voxel, strict=True)), [("DNA", optics)], {})


def _stars(rng: np.random.Generator) -> Picture:
    """stars and a galaxy on a sky of 100 photons, in a seeing of 3.5 pixels"""
    light = signal.fftconvolve(draw_stars(128, 25, rng), psf.moffat(3.5, 4).kernel(), "same")
    cards = {"CTYPE1": "'RA---TAN'", "CTYPE2": "'DEC--TAN'", "CRVAL1": 150.0, "CRVAL2": 2.0}
    cards |= {"CRPIX1": 64.5, "CRPIX2": 64.5, "CDELT1": -0.0001, "CDELT2": 0.0001}
    header = "".join(f"{key:8}= {value}".ljust(80) for key, value in cards.items())
    return Picture(rng.poisson(100 + light).astype(np.uint16), metadata={"fits_header": header})


def _counted(x: np.ndarray, name: str, light: np.ndarray, rng: np.random.Generator) -> Picture:
    return Picture(rng.poisson(light.clip(0)).astype(np.float32), table=Table(x, name, ("counts",)))


def _spectrum(rng: np.random.Generator) -> Picture:
    """five lines, two of them 0.7 nm apart, blurred by a Gaussian of 3 samples"""
    wavelength, lines = np.arange(5000, 5400) / 10, np.zeros(400)
    lines[[60, 150, 157, 260, 330]] = 2e4, 3e4, 1.5e4, 2e3, 1e4
    light = 50 + signal.convolve(lines, psf.gaussian(3).kernel(1), "same")
    return _counted(wavelength, "wavelength_nm", light, rng)


def _pulse() -> np.ndarray:
    return np.exp(-(((_TIMES - 1.5) / 0.25) ** 2) / 2)


def _decay(rng: np.random.Generator) -> Picture:
    """a fluorescence decay with a lifetime of 3 ns"""
    light = signal.convolve(5000 * np.exp(-_TIMES / 3), _pulse() / _pulse().sum())[: len(_TIMES)]
    return _counted(_TIMES, "time_ns", light, rng)


def _response(rng: np.random.Generator) -> Picture:
    """the instrument's response for that decay"""
    return _counted(_TIMES, "time_ns", 1e5 * _pulse(), rng)


_SAMPLES: dict[str, Callable[[np.random.Generator], Picture]] = {
    "photo.png": _photo,
    "cells.ome.tif": _cells,
    "stars.fits": _stars,
    "spectrum.csv": _spectrum,
    "decay.csv": _decay,
    "response.csv": _response,
}


def sample(name: str) -> Picture:
    """What the file of this `name` holds."""
    return _SAMPLES[name](np.random.default_rng(0))


def run(arguments: argparse.Namespace, out: TextIO) -> int:
    """Write the samples that are not there, and list them to `out`."""
    folder = Path(arguments.output).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    for name, draw in _SAMPLES.items():
        if (folder / name).exists() and not arguments.force:
            tell("note", f"{folder / name} is there already, and is kept; --force replaces it")
            continue
        picture = sample(name)
        try:
            files.write(folder / name, picture.data, like=picture, force=arguments.force)
        except files.MissingLibraryError as error:
            tell("note", f"left out {error}")
        else:
            show(f"{folder / name}: {draw.__doc__}", out)
    return 0
