"""The Fourier convention, PSFs, checked observations and image files."""

from . import psf
from .blur import Blur
from .fourier import Grid, hartley
from .observation import Observation, observe
from .periodogram import Periodogram, periodogram
from .warning import DeconvzooWarning

__all__ = [
    "Blur",
    "DeconvzooWarning",
    "Grid",
    "Observation",
    "Periodogram",
    "hartley",
    "observe",
    "periodogram",
    "psf",
]
