"""From evidences to posterior model probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..imaging.arrays import numeric_array
from ..inference.fitting.weighted_points import log_sum_exp


def log_model_prior(names: Sequence[str], weights: Any = None) -> np.ndarray:
    """Normalised log prior probabilities, from weights by name or in order; None makes all equal."""
    if weights is None:
        weights = np.ones(len(names))
    elif isinstance(weights, Mapping) or hasattr(weights, "to_dict"):
        weights = dict(weights)
        if unknown := [name for name in weights if name not in names]:
            raise ValueError(f"model_prior names {unknown}, which are not among the models: {list(names)}")
        if absent := [name for name in names if name not in weights]:
            raise ValueError(
                f"model_prior gives no weight to {absent}: give one to each model, 0 to rule it out"
            )
        weights = [weights[name] for name in names]
    weights = numeric_array(weights, "model_prior")
    if weights.shape != (len(names),):
        raise ValueError(f"model_prior needs one weight for each of the {len(names)} models")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise ValueError("model_prior's weights must be finite, not negative, and not all zero")
    with np.errstate(divide="ignore"):
        return np.log(weights / weights.sum())


def probabilities(log_evidence: Any, log_prior: Any = 0.0) -> np.ndarray:
    """``p(M | y)``, proportional to ``p(y | M) p(M)``: the paper's equation (1)."""
    log_posterior = np.asarray(log_evidence, dtype=float) + log_prior
    weights = np.exp(log_posterior - log_sum_exp(log_posterior))
    return weights / weights.sum()
