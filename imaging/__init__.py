"""The Fourier convention, PSFs, checked observations and image files."""

from . import psf
from .finding import Finding
from .fourier import Grid, hartley
from .observation import Observation, observe
from .periodogram import Periodogram, periodogram
from .psf.blur import Blur
from .warning import DeconvzooWarning

__all__ = [
    "Blur",
    "DeconvzooWarning",
    "Finding",
    "Grid",
    "Observation",
    "Periodogram",
    "hartley",
    "observe",
    "periodogram",
    "psf",
]
