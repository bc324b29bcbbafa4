"""Point spread functions.

Sizes are in pixels. Any parameter may be a NumPyro prior in place of a number, and is then learned:
``disk(dist.Uniform(1, 8))``. Wherever a blur is expected, a plain array is taken as a kernel.
"""

from typing import Any

import numpy as np

from .arrays import whole_number
from .blur import Blur, Kernel, Transfer
from .parametric import Disk, Gaussian, Identity, Motion, Sinc, is_prior
from .warning import warn

__all__ = ["Blur", "as_blur", "auto", "disk", "gaussian", "identity", "kernel", "motion", "sinc", "transfer"]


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


def identity() -> Blur:
    """No blur: deconvolution is then denoising."""
    return Identity()


def transfer(array: Any) -> Blur:
    """A real or complex transfer function laid out like `numpy.fft.fftn` or `rfftn`, used as given."""
    return Transfer(array)


def _origin(array: np.ndarray, origin: Any) -> np.ndarray:
    if not isinstance(origin, str):
        index = np.array([whole_number(one, "the origin", 0) for one in np.ravel(origin).tolist()])
        if len(index) not in (1, array.ndim) or np.any(index >= array.shape):
            raise ValueError(f"the origin {origin} is not an index into a PSF of shape {array.shape}")
        return np.broadcast_to(index, array.ndim)
    if origin not in ("centre", "peak", "centroid"):
        raise ValueError(f"origin must be 'centre', 'peak', 'centroid' or an index, not {origin!r}")
    if origin == "centre":
        return np.array(array.shape) // 2
    weights = array == array.max() if origin == "peak" else array.clip(0)
    return np.rint(np.average(np.indices(array.shape).reshape(array.ndim, -1), 1, weights.ravel())).astype(
        int
    )


def kernel(array: Any, origin: Any = "centre") -> Blur:
    """A kernel array whose origin, the sample that stands for no shift, is stated.

    Parameters
    ----------
    origin
        ``"centre"`` for ``size // 2``, ``"peak"``, ``"centroid"`` for the sample nearest to it, or an index.
        A response that was recorded from time zero has ``origin=0``.
    """
    values = Kernel(array).kernel()
    before = _origin(values, origin)
    surplus = np.subtract(values.shape, 1) - 2 * before
    # With one sample more in front than behind, the origin is at size // 2 already.
    return Kernel(np.pad(values, np.transpose([surplus.clip(0), (-surplus - 1).clip(0)])), placed=True)


def auto(ndim: int = 2) -> dict[str, Blur]:
    """The candidates of ``psf="auto"``: no blur, Gaussian, disk and, in 2-D, motion, with learned sizes.

    Many sharp pictures are soft or resampled enough to fit a slight blur better than none, and undoing it
    would harm them. So a blur's prior probability gets a penalty, which its `handicap` sets.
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
        blur.handicap = {"none": 0.0, "gaussian": 0.0025}.get(name, 0.007)
    return blurs


def checked_blur(psf: Any, shape: tuple[int, ...]) -> Blur:
    """`as_blur`, but with the warnings left in the blur's ``doubts()``."""
    return (psf if isinstance(psf, Blur) else Kernel(psf)).for_data(shape)


def as_blur(psf: Any, shape: tuple[int, ...]) -> Blur:
    """Check a blur, or a kernel array, against data of this shape."""
    blur = checked_blur(psf, shape)
    if blur is not psf and (doubts := blur.doubts()):
        warn("; ".join(doubts))
    return blur
