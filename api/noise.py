"""Noise models: what `deconvolve` may assume of the noise. Pass one as ``noise``."""

from .imaging.arrays import finite_number, positive_number
from .restoring.noise.model import Noise
from .restoring.noise.stated import NoiseModel

__all__ = ["Noise", "NoiseModel", "auto", "camera", "gaussian", "poisson"]


def auto() -> NoiseModel:
    """Whichever of the other three the data show."""
    return NoiseModel("auto")


def gaussian() -> NoiseModel:
    """Gaussian noise, white or coloured, that does not depend on the signal."""
    return NoiseModel("gaussian")


def poisson() -> NoiseModel:
    """Counted photons: ``y ~ Poisson(Hx)``. If the data are not whole numbers, their scale is estimated."""
    return NoiseModel("poisson", None, 0.0, 0.0)


def camera(
    gain: float | None = None, offset: float | None = None, read_noise: float | None = None
) -> NoiseModel:
    """``y = offset + gain * Poisson(photons) + Normal(0, read_noise)``. Numbers left out are estimated.

    Parameters
    ----------
    gain
        What one photon adds to the data. A data sheet's electrons per count are the inverse of this.
    offset
        What the data are in the dark. The result keeps it, as the data do.
    read_noise
        The standard deviation in the dark, in the data's units.
    """
    if read_noise is not None and finite_number(read_noise, "read_noise") < 0:
        raise ValueError(f"read_noise must not be negative, but is {read_noise}")
    return NoiseModel(
        "camera",
        None if gain is None else positive_number(gain, "gain"),
        None if offset is None else finite_number(offset, "offset"),
        None if read_noise is None else float(read_noise),
    )
