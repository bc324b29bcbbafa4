"""Chib's estimate, the paper's equation (2): ``p(y) = p(y, gamma) / p(gamma | y)`` at any ``gamma``.

An *ordinate* is a ``gamma*`` at which that identity is evaluated. Its denominator comes from the traces.
"""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..inference import Fit
from ..inference.floors import TINY
from ..inference.gibbs.binned import run_binned
from ..inference.gibbs.diagnostics import relative_error
from ..inference.gibbs.metropolis import run_metropolis
from ..inference.gibbs.trace import GibbsTrace, MetropolisTrace
from .estimate import Estimate, Sampling

#: Ordinates lie about this many widths of a conditional apart, over the posterior's central 80 %.
_ORDINATE_SPACING, _CENTRAL = 4, np.array([0.1, 0.9])
#: A few ordinates steady the estimate even on a narrow peak; each costs a term for every draw.
_FEWEST_ORDINATES, _MOST_ORDINATES = 8, 64
#: A term this many nats below the largest is lost in rounding, and its exponential is not computed.
_NEGLIGIBLE = 40
#: The running estimate is kept at this many numbers of draws at most, which is enough to plot.
_RUNNING_POINTS = 200


def _running_log_mean(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers of draws, taken from the chains in turn, and the log mean of that many terms."""
    counts = np.unique(np.geomspace(1, terms.size, _RUNNING_POINTS).round().astype(int))
    return counts, np.log(np.maximum(np.cumsum(terms.T.ravel())[counts - 1] / counts, TINY))


def ordinate_levels(quantile: Callable[[np.ndarray], np.ndarray], size: float) -> np.ndarray:
    """The quantiles of the signal-to-noise ratio at which to put the ``gamma*``, for data of this `size`.

    The paper takes one, the posterior mean. But the conditional of the gammas is about ``P^-1/2`` wide in
    log scale, and their posterior can be a plateau a thousand times wider, so that few draws say anything
    of any one ``gamma*``.
    """
    width = np.ptp(quantile(_CENTRAL)) * math.sqrt(size)
    count = int(np.clip(width / _ORDINATE_SPACING, _FEWEST_ORDINATES, _MOST_ORDINATES))
    return (np.arange(count) + 0.5) / count


def log_conditionals(
    shapes: Iterable[float],
    ordinates: Iterable[np.ndarray],
    log_rates: Iterable[np.ndarray],
    over: np.ndarray,
) -> np.ndarray:
    """``log p(gamma* | x, y) - over``, with a row for each ordinate and a column for each draw of ``x``.

    These are the terms of equation (3): each is the product of the two Gamma conditionals. The first three
    arguments are pairs, for ``gamma_x`` and ``gamma_e``; the `ordinates` are in log scale.
    """
    # The log of a Gamma density in log gamma is linear in the rate and its log: one product gives all terms.
    by_ordinate, by_draw = [-over], []
    for shape, log_gamma, log_rate in zip(shapes, ordinates, log_rates, strict=True):
        centre = log_gamma.mean()
        by_ordinate[0] += shape * (log_gamma - centre) - math.lgamma(shape)
        by_ordinate += [np.full(len(over), shape), -np.exp(log_gamma - centre)]
        by_draw += [log_rate + centre, np.exp(log_rate + centre)]
    return np.transpose(by_ordinate) @ np.array([np.ones_like(by_draw[0]), *by_draw])


def log_average(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Numbers of draws, the log mean over that many of (ordinate, chain, draw) terms, and its last error."""
    top, terms = logs.max(), np.zeros(logs.shape[1:])
    for ordinate in logs:
        near = ordinate > top - _NEGLIGIBLE
        terms[near] += np.exp(ordinate[near] - top) / len(logs)
    counts, means = _running_log_mean(terms)
    return counts, top + means, relative_error(terms)


def from_gibbs(fit: Fit, trace: GibbsTrace) -> Estimate:
    """Chib's identity, equation (2), with its denominator from equation (3).

    It is used upside down, ``1 / p(y) = mean over x of p(gamma* | x, y) / p(y, gamma*)``. That holds at
    every ``gamma*``, so it can be averaged over the ordinates too.
    """
    marginal, posterior = fit.marginal, fit.weighted_points
    quantile = functools.partial(posterior.quantile, posterior.points[:, 0])
    sums = marginal.sums(quantile(ordinate_levels(quantile, marginal.freedom))[:, None])
    log_gamma_e = marginal.modal_log_gamma_e(sums)

    log_joint = marginal.log_joint(sums, log_gamma_e)  # the numerator of (2): likelihood (4) times prior
    log_ratios = log_conditionals(
        [prior.alpha + marginal.freedom / 2 for prior in (marginal.prior_x, marginal.prior_e)],
        (log_gamma_e - sums.ratio, log_gamma_e),
        (trace.log_rate_x.ravel(), trace.log_rate_e.ravel()),
        over=log_joint,
    )
    counts, log_reciprocal, error = log_average(log_ratios.reshape(-1, *trace.log_rate_x.shape))  # (3)
    log_evidence = -log_reciprocal  # (2)

    return Estimate(
        log_evidence[-1],
        math.hypot(error, trace.mismatch, posterior.error),
        trace.draws(marginal),
        np.array([counts, log_evidence]),
        statistics=functools.partial(trace.statistics, marginal),
    )


def jeliazkov(held: np.ndarray, offered: np.ndarray) -> Estimate:
    """Chib and Jeliazkov's ordinate (JASA, 2001): the flow into a point over the chance of leaving it.

    Under an independence proposal both depend on the point only through its importance weight. The arguments
    are the log weights of posterior draws, (chain, draw), and of the proposal's. Near the median weight,
    neither average rests on a few draws.
    """
    pivot = np.median(held)
    arriving, leaving = np.exp(np.minimum(pivot - held, 0.0)), np.exp(np.minimum(offered - pivot, 0.0))
    counts, means = _running_log_mean(arriving)
    running = pivot + np.log(np.maximum(np.cumsum(leaving) / np.arange(1, len(leaving) + 1), TINY))
    running = running[counts * len(leaving) // held.size - 1] - means
    # The two averages may share their draws, and then err in opposite directions: their errors add.
    error = relative_error(arriving) + leaving.std() / max(leaving.mean(), TINY) / math.sqrt(len(leaving))
    return Estimate(running[-1], error, running=np.array([counts, running]))


def from_metropolis(fit: Fit, trace: MetropolisTrace) -> Estimate:
    """The estimate from an independence chain and the trials that it was offered."""
    found = jeliazkov(trace.log_weights[trace.held], trace.log_weights)
    return replace(
        found,
        error=math.hypot(found.error, fit.mismatch),
        draws=trace.draws(fit.marginal),
        statistics=functools.partial(trace.statistics, fit.marginal),
    )


def chib(fit: Fit, sampling: Sampling, rng: np.random.Generator) -> Estimate:
    """Run the candidate's chains, and estimate its evidence from them."""
    if fit.lattice is not None:
        return from_gibbs(
            fit,
            run_binned(fit, fit.lattice, sampling.draws, sampling.chains, sampling.sweep == "collapsed", rng),
        )
    return from_metropolis(fit, run_metropolis(fit, sampling.draws, sampling.chains, rng))
