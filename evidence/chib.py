"""Chib's estimate: ``p(y) = p(y, theta) / p(theta | y)``, with the ordinate taken from the traces."""

import math
from typing import Any

import numpy as np

from ..inference import Fit, FixedFit, Gibbs
from ..inference.binned import run_binned
from ..inference.diagnostics import relative_error
from ..inference.kernel import reference_fit
from ..inference.metropolis import run_metropolis
from ..inference.trace import GibbsTrace, MetropolisTrace
from ..models import Frame
from .estimate import Estimate, Sampling

_FEWEST_ORDINATES, _MOST_ORDINATES = 8, 64


def _running_log_mean(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers of draws, taken from the chains in turn, and the log mean of that many terms."""
    counts = np.unique(np.geomspace(1, terms.size, 200).round().astype(int))
    return counts, np.log(np.maximum(np.cumsum(terms.T.ravel())[counts - 1] / counts, 1e-300))


def from_gibbs(fit: Fit, trace: GibbsTrace) -> Estimate:
    """Average ``p(gamma* | x, y) / p(y, gamma*)``, which has mean ``1 / p(y)``, over the draws of ``x``.

    The conditional of the gammas is about ``P^-1/2`` wide in log scale, and their posterior can be a
    plateau a thousand times wider, so that few draws say anything of any one ``gamma*``. The identity holds
    at every ``gamma*``, and is averaged over ordinates at the posterior's quantiles. The numerator is
    evaluated on the full data.
    """
    marginal, cloud = fit.marginal, fit.cloud
    width = np.ptp(cloud.quantile(cloud.points[:, 0], np.array([0.1, 0.9]))) * math.sqrt(marginal.freedom)
    count = int(np.clip(width / 4, _FEWEST_ORDINATES, _MOST_ORDINATES))
    sums = marginal.sums(cloud.quantile(cloud.points[:, 0], (np.arange(count) + 0.5) / count)[:, None])
    log_gamma_e = marginal.modal_log_gamma_e(sums)

    # The log of a Gamma density in log gamma is linear in the rate and its log: one product gives all terms.
    by_ordinate, by_draw = [-marginal.log_joint(sums, log_gamma_e)], [np.ones(trace.log_rate_x.size)]
    for prior, log_gamma, log_rate in (
        (marginal.prior_x, log_gamma_e - sums.ratio, trace.log_rate_x.ravel()),
        (marginal.prior_e, log_gamma_e, trace.log_rate_e.ravel()),
    ):
        shape, centre = prior.alpha + marginal.freedom / 2, log_gamma.mean()
        by_ordinate[0] += shape * (log_gamma - centre) - math.lgamma(shape)
        by_ordinate += [np.full(count, shape), -np.exp(log_gamma - centre)]
        by_draw += [log_rate + centre, np.exp(log_rate + centre)]
    logs = np.transpose(by_ordinate) @ np.array(by_draw)
    top = logs.max()
    logs -= top
    terms = (
        np.exp(logs, out=np.zeros_like(logs), where=logs > -40).mean(axis=0).reshape(trace.log_rate_x.shape)
    )
    counts, means = _running_log_mean(terms)
    error = math.hypot(relative_error(terms), trace.mismatch, cloud.error)
    return Estimate(-top - means[-1], error, trace.draws(marginal), np.array([counts, -top - means]))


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
    running = pivot + np.log(np.maximum(np.cumsum(leaving) / np.arange(1, len(leaving) + 1), 1e-300))
    running = running[counts * len(leaving) // held.size - 1] - means
    # The two averages share their draws, and err in opposite directions: their errors add.
    error = relative_error(arriving) + leaving.std() / leaving.mean() / math.sqrt(len(leaving))
    return Estimate(
        running[-1], math.hypot(error, fit.mismatch), trace.draws(fit.marginal), np.array([counts, running])
    )


def chib(fit: Fit, sampling: Sampling, rng: np.random.Generator) -> Estimate:
    """Run the candidate's chains, and estimate its evidence from them."""
    if isinstance(fit, FixedFit):
        return from_gibbs(
            fit, run_binned(fit, sampling.draws, sampling.chains, sampling.sweep == "collapsed", rng)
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
