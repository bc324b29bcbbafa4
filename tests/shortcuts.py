"""Set-ups that several test files share."""

import warnings

import numpy as np
from scipy import ndimage
from skimage import color, data, img_as_float

import deconvzoo as dz

SINC = dz.psf.sinc(1)
PAPER = dz.paper_zoo()
AS_IN_PAPER = {"boundary": "periodic", "standardize": False}


def quietly(function, *args, **kwargs):
    """For data on which the package rightly warns, in a test that is about something else."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dz.DeconvzooWarning)
        return function(*args, **kwargs)


def one_model(image, noise, **priors):
    return dz.zoo({"image": image}, {"noise": noise}, **priors)


def paper_data(name="lorentz/white", size=64, seed=0):
    return dz.simulate(PAPER[name], (size, size), SINC, seed=seed).observed


def photograph(name, kernel, size=128, snr_db=30, seed=0):
    """A crop of a sharp picture, the same crop blurred without wrap-around, and its noise level."""
    scene = img_as_float(getattr(data, name)())
    scene = (color.rgb2gray(scene) if scene.ndim == 3 else scene)[40 : 140 + size, 130 : 230 + size]
    crop = (slice(50, 50 + size),) * 2
    blurred = ndimage.convolve(scene, kernel)[crop]
    sigma = blurred.std() * 10 ** (-snr_db / 20)
    return scene[crop], blurred + sigma * np.random.default_rng(seed).standard_normal(blurred.shape), sigma


def psnr(image, truth):
    return -10 * np.log10(np.mean((image - truth) ** 2))
