"""Bayesian image deconvolution that chooses its own model.

Names are imported on first use, so that the command line answers ``--help`` without loading JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .version import __version__

if TYPE_CHECKING:
    from . import evidence, imaging, inference, models, noise, plots, priors, storage
    from .batch import compare_files, restore_files
    from .deconvolution import deconvolve
    from .evidence import chib_of_run, evidence_of_run
    from .evidence.flags import FLAGS
    from .exposure import Exposure
    from .imaging import DeconvzooWarning, Finding, psf
    from .imaging.files import read, write
    from .inference import Gibbs
    from .models import (
        Frame,
        ModelError,
        StationaryGaussian,
        StationaryStudent,
        adaptive_zoo,
        heavy_tailed,
        paper_zoo,
        psd,
        simulate,
        zoo,
    )
    from .models.general import under_nuts
    from .plots import plot_psds
    from .results.comparison import Comparison
    from .results.model_result import ModelResult
    from .results.restoration import Restoration
    from .selection import compare
    from .storage import load
    from .study import Study, run_study

_SUBPACKAGES = ("evidence", "imaging", "inference", "models", "noise", "plots", "priors", "storage")
_EXPORTS = {
    "batch": ["compare_files", "restore_files"],
    "deconvolution": ["deconvolve"],
    "evidence": ["chib_of_run", "evidence_of_run"],
    "evidence.flags": ["FLAGS"],
    "exposure": ["Exposure"],
    "imaging": ["DeconvzooWarning", "Finding", "psf"],
    "imaging.files": ["read", "write"],
    "inference": ["Gibbs"],
    "models": [
        "Frame",
        "ModelError",
        "StationaryGaussian",
        "StationaryStudent",
        "adaptive_zoo",
        "heavy_tailed",
        "paper_zoo",
        "psd",
        "simulate",
        "zoo",
    ],
    "models.general": ["under_nuts"],
    "plots": ["plot_psds"],
    "results.comparison": ["Comparison"],
    "results.model_result": ["ModelResult"],
    "results.restoration": ["Restoration"],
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
