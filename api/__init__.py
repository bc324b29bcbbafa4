"""Bayesian image deconvolution that chooses its own model.

Names are imported on first use, so that the command line answers ``--help`` without loading JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import evidence, imaging, inference, models, plots
    from .batch import compare_files, restore_files
    from .comparison import Comparison
    from .deconvolution import deconvolve
    from .evidence import chib_of_run
    from .flags import FLAGS
    from .imaging import DeconvzooWarning, psf
    from .imaging.files import read, write
    from .inference import Gibbs
    from .model_result import ModelResult
    from .models import Frame, ModelError, StationaryGaussian, adaptive_zoo, paper_zoo, psd, simulate, zoo
    from .plots import plot_psds
    from .restoration import Restoration
    from .selection import compare
    from .storage import load
    from .study import Study, run_study

_SUBPACKAGES = ("evidence", "imaging", "inference", "models", "plots")
_EXPORTS = {
    "batch": ["compare_files", "restore_files"],
    "comparison": ["Comparison"],
    "deconvolution": ["deconvolve"],
    "evidence": ["chib_of_run"],
    "flags": ["FLAGS"],
    "imaging": ["DeconvzooWarning", "psf"],
    "imaging.files": ["read", "write"],
    "inference": ["Gibbs"],
    "model_result": ["ModelResult"],
    "models": [
        "Frame",
        "ModelError",
        "StationaryGaussian",
        "adaptive_zoo",
        "paper_zoo",
        "psd",
        "simulate",
        "zoo",
    ],
    "plots": ["plot_psds"],
    "restoration": ["Restoration"],
    "selection": ["compare"],
    "storage": ["load"],
    "study": ["Study", "run_study"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
