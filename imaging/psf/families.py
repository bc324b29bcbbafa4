"""The blurs whose sizes are in pixels, as users build them."""

from typing import Any

import numpy as np

from .blur import Blur, Transfer
from .parametric import Disk, Gaussian, Identity, Moffat, Motion, Sinc, is_prior
from .radial import Airy

#: The nats for each degree of freedom by which a blur must beat none. One with zeros can do more harm.
_HANDICAPS = {"none": 0.0, "gaussian": 0.0025, "disk": 0.007, "motion": 0.007}


def sinc(width: Any = 1.0) -> Blur:
    """The paper's blur: ``h(nu) = prod sinc(width * nu_i)``, with `numpy.sinc`."""
    return Sinc(width=width)


def gaussian(sigma: Any) -> Blur:
    """A Gaussian sampled at the pixels, as in `scipy.ndimage.gaussian_filter`; `sigma` may be per axis."""
    if is_prior(sigma) or np.ndim(sigma) == 0:
        return Gaussian(sigma=sigma)
    return Gaussian(**{f"sigma{axis}": value for axis, value in enumerate(sigma)})


def disk(radius: Any) -> Blur:
    """Defocus: a uniform disk (a box in 1-D, a ball in 3-D) whose edge pixels are weighted by area."""
    return Disk(radius=radius)


def motion(length: Any, angle: Any = 0.0) -> Blur:
    """Straight motion in 2-D; `angle` is in degrees, anticlockwise from horizontal with row 0 on top."""
    return Motion(length=length, angle=angle)


def airy(radius: Any, obstruction: Any = 0.0) -> Blur:
    """Diffraction by a round aperture, ``(2 J1(v) / v)^2``, integrated over each pixel.

    Parameters
    ----------
    radius
        That of the first dark ring without an obstruction: ``1.22 wavelength / diameter``, in pixels.
    obstruction
        The diameter of a telescope's secondary mirror, as a share of the aperture's.
    """
    return Airy(radius=radius, obstruction=obstruction)


def moffat(fwhm: Any, beta: Any = 2.5) -> Blur:
    """Seeing: ``(1 + (r / alpha)^2)^-beta``, sampled at the pixels, by its full width at half maximum.

    The smaller `beta`, the stronger the wings. They are cut off at ten times `fwhm`.
    """
    return Moffat(fwhm=fwhm, beta=beta)


def identity() -> Blur:
    """No blur: deconvolution is then denoising."""
    return Identity()


def transfer(array: Any) -> Blur:
    """A real or complex transfer function laid out like `numpy.fft.fftn` or `rfftn`, used as given."""
    return Transfer(array)


def auto(ndim: int = 2) -> dict[str, Blur]:
    """The candidates of ``psf="auto"``: no blur, Gaussian, disk and, in 2-D, motion, with learned sizes.

    Many sharp pictures are soft or resampled enough to fit a slight blur better than none, and undoing it
    would harm them. So a blur's prior probability gets a penalty, which its `handicap` sets.
    `deconvolve` also holds the best of these against a kernel of any shape; see `free`.
    """
    import numpyro.distributions as dist

    blurs = {
        "none": identity(),
        "gaussian": gaussian(dist.LogUniform(0.9, 5.0)),
        "disk": disk(dist.LogUniform(1.4, 10.0)),
    }
    if ndim == 2:
        # The half-turn starts off the axes and diagonals, so that no usual angle lies on its seam.
        blurs["motion"] = motion(dist.Uniform(3.0, 31.0), dist.Uniform(-7.0, 173.0))
    for name, blur in blurs.items():
        blur.handicap = _HANDICAPS[name]
    return blurs
