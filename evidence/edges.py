"""How far the tapered likelihood may put a model from where the exact one would.

A taper keeps a share ``c`` of the degrees of freedom. Most of what that changes is common to all models, and
has no effect on their probabilities. For two models whose log likelihoods differ by ``d``, with the variance
``V``, the rest of the data would add about ``d (1 - c) / c``, with the variance ``V (1 - c) / c^2``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..imaging import Periodogram
from ..inference import Fit
from ..inference.image.averaging import sampled_spectra
from ..inference.image.hypothesis import Hypothesis

#: Spectra are held against each other at this many frequencies at most.
_FREQUENCIES = 4000
#: Added to ``V``, for spectra that agree at their modes but not over their posteriors, and for what leaks.
_LEAST_VARIANCE = 2.0


class EdgeError(NamedTuple):
    """For each model, what the exact likelihood would add to its distance behind the best, in nats."""

    expected: np.ndarray
    scatter: np.ndarray


def _at_mode(fit: Fit, index: np.ndarray) -> tuple[float, np.ndarray]:
    """The log likelihood, and the log variance of the data at some frequencies."""
    marginal, point = fit.current_best
    at, sums = Hypothesis.at(fit.candidate, marginal, point), marginal.sums(point[None])
    (image,), (noise,) = sampled_spectra([at], point[None], index)
    gain = np.abs(fit.candidate.transfer(at.values).flat[index]) ** 2
    return float(marginal.log_likelihood(sums, marginal.modal_log_gamma_e(sums))[0]), np.log(
        gain * image + noise
    )


def edge_error(fits: Sequence[Fit], best: int, others: Sequence[int], data: Periodogram) -> EdgeError:
    """That of the fits numbered `others`, against the `best`; 0 for the rest."""
    expected, variance = np.zeros((2, len(fits)))
    if data.efficiency < 1 and others:
        index = np.flatnonzero(data.count)
        index = np.random.default_rng(0).choice(index, min(len(index), _FREQUENCIES), replace=False)
        count, lost = data.count.flat[index], 1 / data.efficiency - 1
        top, reference = _at_mode(fits[best], index)
        for k in others:
            height, log_variance = _at_mode(fits[k], index)
            own = data.freedom * np.average((log_variance - reference) ** 2, weights=count) / 2
            expected[k], variance[k] = lost * (top - height), lost / data.efficiency * (own + _LEAST_VARIANCE)
    return EdgeError(expected, np.sqrt(variance))
