"""Chib's and the other estimators of the evidence, and model probabilities."""

from .chib import chib_of_run
from .estimate import Estimate, Sampling
from .methods import METHODS
from .probabilities import log_model_prior, probabilities

__all__ = ["METHODS", "Estimate", "Sampling", "chib_of_run", "log_model_prior", "probabilities"]
