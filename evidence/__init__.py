"""Chib's and the other estimators of the evidence, and model probabilities."""

from .estimate import Estimate, Sampling
from .kernel_runs import chib_of_run
from .methods import METHODS
from .nuts_runs import evidence_of_run
from .probabilities import log_model_prior, probabilities

__all__ = [
    "METHODS",
    "Estimate",
    "Sampling",
    "chib_of_run",
    "evidence_of_run",
    "log_model_prior",
    "probabilities",
]
