"""Student's density in terms of its *tail*, ``1 / df``, so that the Gaussian is the tail 0."""

import math

import jax
import numpy as np
from scipy import special

from ..imaging.arrays import Array, namespace

#: Below this tail two log Gamma functions nearly cancel, and a series gives their difference to 1e-9.
_SERIES = 0.1


def log_peak(tail: Array) -> Array:
    """The log density at 0."""
    xp = namespace(tail)
    gammaln = special.gammaln if xp is np else jax.scipy.special.gammaln
    half = 0.5 / xp.maximum(tail, _SERIES)
    exact = gammaln(half + 0.5) - gammaln(half) - xp.log(half) / 2
    series = -tail / 4 + tail**3 / 24 - tail**5 / 20 + 17 * tail**7 / 112
    return xp.where(tail < _SERIES, series, exact) - math.log(2 * math.pi) / 2


def log_fall(squares: Array, tail: Array) -> Array:
    """By how much the log density lies below `log_peak`, at values with these `squares`."""
    xp = namespace(squares, tail)
    if xp is not np:
        safe = xp.where(tail > 0, tail, 1.0)
        return xp.where(tail > 0, (1 + safe) / safe * xp.log1p(safe * squares), squares) / 2
    if not np.any(tail):
        return squares / 2
    # NumPy's log is several times as fast as its log1p. In this ratio the rounding of the sum cancels.
    whole = np.maximum(1 + tail * squares, 1 + np.finfo(squares.dtype).eps)
    return np.log(whole) / (whole - 1) * squares * ((1 + tail) / 2)


def log_student(values: Array, tail: Array) -> Array:
    """The log density at each of the `values`."""
    return log_peak(tail) - log_fall(values**2, tail)
