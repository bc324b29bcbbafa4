"""Figures. Each function returns a matplotlib `Figure`."""

from .canvas import offscreen
from .chains import plot_running, plot_trace
from .choice import plot_choice
from .kernels import plot_kernel
from .pictures import plot_data, plot_restoration
from .psds import plot_psds
from .ranking import plot_confusion, plot_probabilities
from .spectra import plot_check, plot_spectrum

__all__ = [
    "offscreen",
    "plot_check",
    "plot_choice",
    "plot_confusion",
    "plot_data",
    "plot_kernel",
    "plot_probabilities",
    "plot_psds",
    "plot_restoration",
    "plot_running",
    "plot_spectrum",
    "plot_trace",
]
