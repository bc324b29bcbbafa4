"""What a model says of its two precisions."""

import math
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

#: Each precision's name, and the site that it is the precision of.
GAMMAS = {"gamma_x": "x", "gamma_e": "y"}
#: A prior is vague if its density, in log scale, stays within this many nats over these precisions. Those of
#: standardised data lie among them.
_FLAT, _USUAL = 3.0, np.geomspace(0.1, 1e3, 5)


class GammaPrior(NamedTuple):
    """Shape and rate."""

    alpha: float
    beta: float


class Precision(NamedTuple):
    """How a precision enters the posterior."""

    #: Its conjugate prior. Without one, the model computes it from its parameters, or fixes it.
    conjugate: GammaPrior | None
    #: Whether ``standardize=True`` applies to it. If not, it is in the data's own units.
    relative: bool


def conjugate_prior(prior: Any) -> GammaPrior | None:
    """The shape and rate of a prior, if it is a Gamma distribution."""
    if type(prior) not in (dist.Gamma, dist.Exponential, dist.Chi2):
        return None
    return GammaPrior(float(getattr(prior, "concentration", 1.0)), float(prior.rate))


def informative(prior: Any) -> bool:
    """Whether the prior of a precision would have a say on standardised data."""
    if gamma := conjugate_prior(prior):
        density = gamma.alpha * np.log(_USUAL) - gamma.beta * _USUAL
    elif not np.all(prior.support(_USUAL)):
        return True
    else:
        density = np.asarray(prior.log_prob(_USUAL)) + np.log(_USUAL)
    return not math.isfinite(density.min()) or bool(np.ptp(density) > _FLAT)
