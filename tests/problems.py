"""Problems for the image priors, with spectra that are given instead of fitted, and scenes for them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

import deconvzoo as dz
from deconvzoo.imaging import observe
from deconvzoo.inference.image.hypothesis import Wiener
from deconvzoo.restoring.measurement import Measurement
from deconvzoo.restoring.problem import Problem

#: One model is enough to give the other priors their spectra, and is quick to fit.
ONE_MODEL = {"models": dz.zoo({"matern": dz.psd.matern(anisotropic=False)}, {"white": dz.psd.white()})}


def measurement(y, kernel, sigma, boundary="periodic", colour=lambda nu: 1.0, variance=None, **more):
    """Under a power law that has the data's variance, and noise of deviation `sigma`."""
    blur = dz.psf.as_blur(kernel, y.shape)
    observation = observe(y, [blur], boundary, True)
    grid = observation.grid
    scene, noise = (
        grid.symmetric((0.003 + sum(nu**2 for nu in grid.nu)) ** -1.0),
        grid.symmetric(colour(grid.nu)),
    )
    noise = noise * (sigma / observation.scale) ** 2 / grid.mean(noise)
    wiener = Wiener(blur.on(grid), scene / grid.mean(scene), noise)
    variance = None if variance is None else variance / observation.scale**2
    return replace(Measurement.of(observation, wiener), variance=variance, **more)


def problem(*arguments, **more):
    return Problem(measurement(*arguments, **more))


def blocks(shape, seed=0):
    """Flat regions with sharp edges, between 20 and 120."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), max(shape) / 16 + 1)
    return 20 + 50 * np.digitize(field, np.quantile(field, [0.4, 0.75])).astype(float)


def stars(shape, seed=0, decades=(3, 6)):
    """Points on a sky of 100 counts."""
    rng, scene = np.random.default_rng(seed), np.full(shape, 100.0)
    scene[tuple(rng.integers(4, np.subtract(shape, 4), (8, len(shape))).T)] += np.logspace(*decades, 8)
    return scene


def star(side, at, fwhm):
    """A Moffat profile with a flux of 1, summed over each pixel."""
    places, squared = (np.arange(3 * side) - 1) / 3, (fwhm / 2) ** 2 / (2 ** (1 / 3) - 1)
    radii = (places[:, None] - at[0]) ** 2 + (places - at[1]) ** 2
    return (2 / np.pi / squared * (1 + radii / squared) ** -3).reshape(side, 3, side, 3).mean((1, 3))


def galaxy(side, at, length, fwhm=None):
    """An inclined exponential disk with a peak of 1, which is blurred if there is a `fwhm`."""
    down, across = np.indices((side, side)) - np.reshape(at, (2, 1, 1))
    light = np.exp(-np.hypot(down, across / 0.7) / length)
    return light if fwhm is None else ndimage.convolve(light, star(21, (10, 10), fwhm))


def blurred(scene, kernel, sigma=None, seed=1, mode="mirror"):
    """With white noise, or without `sigma` as counts."""
    rng, clean = np.random.default_rng(seed), ndimage.convolve(scene, kernel, mode=mode)
    return rng.poisson(clean).astype(float) if sigma is None else rng.normal(clean, sigma)


def rms(image, truth, where=...):
    return np.sqrt(np.mean((image - truth)[where] ** 2))
