"""The estimators by name."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..inference import Fit
from .auto import auto
from .chib import chib
from .estimate import Estimate, Sampling
from .information import aic, bic
from .laplace import laplace
from .quadrature import quadrature
from .rjmcmc import rjmcmc
from .wbic import wbic


class Method(NamedTuple):
    """An estimator takes `each` candidate alone, or all of them `together` with their log prior."""

    #: "evidence", "approximation" or "criterion".
    kind: str
    each: Callable[[Fit, Sampling, np.random.Generator], Estimate] | None = None
    together: Callable[[Sequence[Fit], np.ndarray, Sampling, np.random.Generator], list[Estimate]] | None = (
        None
    )


METHODS = {
    "chib": Method("evidence", chib),
    "quadrature": Method("evidence", quadrature),
    # Where the periodogram's likelihood is not exact, `estimate` runs `exact` in its place.
    "exact": Method("evidence", quadrature),
    "auto": Method("evidence", together=auto),
    "rjmcmc": Method("evidence", together=rjmcmc),
    "laplace": Method("approximation", laplace),
    "wbic": Method("criterion", wbic),
    "bic": Method("criterion", bic),
    "aic": Method("criterion", aic),
}
