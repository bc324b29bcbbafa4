"""One of several images of a scene."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from .restoring.noise.stated import NoiseModel


@dataclass(frozen=True, eq=False, repr=False)
class Exposure:
    """An image `y` under its own `psf`. `deconvolve` and `compare` take a list of them for one scene.

    The result lies on the first exposure's pixels, and has its units. The others may have other shapes, but
    their pixels must have the same size and orientation.

    Parameters
    ----------
    y, psf, variance, mask, background, saturation, noise
        As for `deconvolve`, whose `psf`, `saturation` and `noise` stand in for those that are None here.
        Without a `background`, any difference from the first exposure's sky is found and taken off.
    shift
        What `scipy.ndimage.shift` takes to move the first exposure's scene to where it lies in this one.
        ``"auto"`` finds it, starting from the world coordinates if both images have them.
    scale
        How many times as bright the scene is in this exposure as in the first. ``"auto"`` finds it.
    wcs
        World coordinates from astropy. An ``NDData`` brings its own.
    """

    y: Any
    psf: Any = None
    _: KW_ONLY
    variance: Any = None
    mask: Any = None
    background: Any = None
    saturation: float | None = None
    noise: str | NoiseModel | None = None
    shift: Any = "auto"
    scale: float | str = "auto"
    wcs: Any = None

    def __repr__(self) -> str:
        shape = " x ".join(map(str, getattr(self.y, "shape", ())))
        return f"Exposure({shape}, shift={self.shift!r}, scale={self.scale!r})"
