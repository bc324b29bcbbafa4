"""Chib's estimate, the paper's equation (2): ``p(y) = p(y, gamma) / p(gamma | y)`` at any ``gamma``.

An *ordinate* is a ``gamma*`` at which that identity is evaluated. Its denominator comes from the traces.
"""

import math
from typing import Any

import numpy as np

from ..inference import Fit, Gibbs
from ..inference.floors import TINY
from ..inference.gibbs.binned import run_binned
from ..inference.gibbs.diagnostics import relative_error
from ..inference.gibbs.kernel import reference_fit
from ..inference.gibbs.metropolis import run_metropolis
from ..inference.gibbs.trace import GibbsTrace, MetropolisTrace
from ..inference.likelihood.marginal import Marginal, Sums
from ..models import Frame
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


def _ordinates(fit: Fit) -> tuple[Sums, np.ndarray]:
    """The ``gamma*``, as sums and ``log gamma_e``, at evenly spaced quantiles of the posterior.

    The paper takes one, the posterior mean. But the conditional of the gammas is about ``P^-1/2`` wide in
    log scale, and their posterior can be a plateau a thousand times wider, so that few draws say anything
    of any one ``gamma*``.
    """
    marginal, posterior = fit.marginal, fit.weighted_points
    snr = posterior.points[:, 0]
    width = np.ptp(posterior.quantile(snr, _CENTRAL)) * math.sqrt(marginal.freedom)
    count = int(np.clip(width / _ORDINATE_SPACING, _FEWEST_ORDINATES, _MOST_ORDINATES))
    sums = marginal.sums(posterior.quantile(snr, (np.arange(count) + 0.5) / count)[:, None])
    return sums, marginal.modal_log_gamma_e(sums)


def _log_conditionals(
    marginal: Marginal, sums: Sums, log_gamma_e: np.ndarray, trace: GibbsTrace, over: np.ndarray
) -> np.ndarray:
    """``log p(gamma* | x, y) - over``, with a row for each ordinate and a column for each draw of ``x``.

    These are the terms of equation (3): each is the product of the two Gamma conditionals.
    """
    # The log of a Gamma density in log gamma is linear in the rate and its log: one product gives all terms.
    by_ordinate, by_draw = [-over], [np.ones(trace.log_rate_x.size)]
    for prior, log_gamma, log_rate in (
        (marginal.prior_x, log_gamma_e - sums.ratio, trace.log_rate_x.ravel()),
        (marginal.prior_e, log_gamma_e, trace.log_rate_e.ravel()),
    ):
        shape, centre = prior.alpha + marginal.freedom / 2, log_gamma.mean()
        by_ordinate[0] += shape * (log_gamma - centre) - math.lgamma(shape)
        by_ordinate += [np.full(len(over), shape), -np.exp(log_gamma - centre)]
        by_draw += [log_rate + centre, np.exp(log_rate + centre)]
    return np.transpose(by_ordinate) @ np.array(by_draw)


def _log_average(logs: np.ndarray, trace: GibbsTrace) -> tuple[np.ndarray, np.ndarray, float]:
    """Numbers of draws, the log of the mean over all ordinates and that many draws, and its last error."""
    top = logs.max()
    logs = logs - top
    terms = np.exp(logs, out=np.zeros_like(logs), where=logs > -_NEGLIGIBLE).mean(axis=0)
    terms = terms.reshape(trace.log_rate_x.shape)
    counts, means = _running_log_mean(terms)
    return counts, top + means, relative_error(terms)


def from_gibbs(fit: Fit, trace: GibbsTrace) -> Estimate:
    """Chib's identity, equation (2), with its denominator from equation (3).

    It is used upside down, ``1 / p(y) = mean over x of p(gamma* | x, y) / p(y, gamma*)``. That holds at
    every ``gamma*``, so it can be averaged over the ordinates too.
    """
    marginal, (sums, log_gamma_e) = fit.marginal, _ordinates(fit)

    log_joint = marginal.log_joint(sums, log_gamma_e)  # the numerator of (2): likelihood (4) times prior
    log_ratios = _log_conditionals(marginal, sums, log_gamma_e, trace, over=log_joint)
    counts, log_reciprocal, error = _log_average(log_ratios, trace)  # (3), over that numerator
    log_evidence = -log_reciprocal  # (2)

    error = math.hypot(error, trace.mismatch, fit.weighted_points.error)
    return Estimate(log_evidence[-1], error, trace.draws(marginal), np.array([counts, log_evidence]))


def from_metropolis(fit: Fit, trace: MetropolisTrace) -> Estimate:
    """Chib and Jeliazkov's ordinate (JASA, 2001): the flow into a point over the chance of leaving it.

    For an independence chain both depend on the point only through its importance weight. Near the median
    weight, neither average rests on a few draws.
    """
    held = trace.log_weights[trace.held]
    pivot = np.median(held)
    arriving, leaving = (
        np.exp(np.minimum(pivot - held, 0.0)),
        np.exp(np.minimum(trace.log_weights - pivot, 0.0)),
    )
    counts, means = _running_log_mean(arriving)
    running = pivot + np.log(np.maximum(np.cumsum(leaving) / np.arange(1, len(leaving) + 1), TINY))
    running = running[counts * len(leaving) // held.size - 1] - means
    # The two averages share their draws, and err in opposite directions: their errors add.
    error = relative_error(arriving) + leaving.std() / leaving.mean() / math.sqrt(len(leaving))
    return Estimate(
        running[-1], math.hypot(error, fit.mismatch), trace.draws(fit.marginal), np.array([counts, running])
    )


def chib(fit: Fit, sampling: Sampling, rng: np.random.Generator) -> Estimate:
    """Run the candidate's chains, and estimate its evidence from them."""
    if fit.lattice is not None:
        return from_gibbs(
            fit,
            run_binned(fit, fit.lattice, sampling.draws, sampling.chains, sampling.sweep == "collapsed", rng),
        )
    return from_metropolis(fit, run_metropolis(fit, sampling.draws, sampling.chains, rng))


def chib_of_run(mcmc: Any, frame: Frame, y: Any) -> Estimate:
    """Chib's estimate from a finished `numpyro.infer.MCMC` run of the `Gibbs` kernel on ``(frame, y)``."""
    if not isinstance(mcmc.sampler, Gibbs):
        raise TypeError("Chib's estimate needs the conditionals of a run of the Gibbs kernel")
    candidate = mcmc.sampler.candidate(frame)
    if candidate.priors:
        raise ValueError(
            f"the model learns {list(candidate.priors)}: get its evidence from compare(method='chib')"
        )
    draws, extra = mcmc.get_samples(group_by_chain=True), mcmc.get_extra_fields(group_by_chain=True)
    gamma_x, gamma_e, rate_x, rate_e = (
        np.asarray(field, np.float64)
        for field in (draws["gamma_x"], draws["gamma_e"], extra["log_rate_x"], extra["log_rate_e"])
    )
    return from_gibbs(
        reference_fit(candidate, y), GibbsTrace(np.log(gamma_x), np.log(gamma_e), rate_x, rate_e)
    )
