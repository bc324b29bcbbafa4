"""The Gibbs sweep on bins, whose cost does not depend on the image's size.

The gamma conditionals need only two squared norms of the image draw. Of the ``n`` coordinates in a bin,
one lies along the data and takes a normal draw; the other ``n - 1`` add a chi-square draw to each norm.
Every candidate has the same number of bins, so one compiled loop serves all. Random numbers come from
NumPy, whose gamma sampler is much faster than JAX's.

The sweep draws from the conditionals that follow the paper's equation (4), and keeps the rates that
equation (3) needs.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...imaging.arrays import Array, namespace
from ..fitting.fit import Fit
from ..fitting.ratio import RatioProposal
from ..likelihood.lattice import LatticeMarginal
from .bins import BINS, Bins, bins_of
from .conditionals import precision_log_rate, split
from .trace import GibbsTrace

#: Sweeps that are dropped. Chains start in the posterior, so few are needed.
WARMUP = 60
#: Points at which the binned posterior is held against the exact one: enough for a standard deviation.
_CHECKED_POINTS = 32


class _Target(NamedTuple):
    """The binned posterior, in the lattice's own scaling of the gammas."""

    bins: Bins
    alpha_x: float
    shape: float
    log_beta_x: float
    log_beta_e: float
    proposal: RatioProposal

    def marginal(self, snr: Array) -> tuple[Array, Array]:
        """The log density of `snr` up to a constant, and the log rate of ``gamma_e`` given it."""
        xp = namespace(snr)
        variance = 1 + xp.exp(snr)[..., None] * self.bins.odds
        from_prior = xp.logaddexp(self.log_beta_e, self.log_beta_x - snr)
        log_rate = xp.logaddexp(xp.log(xp.sum(self.bins.power / variance, -1) / 2), from_prior)
        log_det = xp.sum(self.bins.freedom * xp.log(variance), -1)
        return -log_det / 2 - self.alpha_x * snr - self.shape * log_rate, log_rate


class _Randomness(NamedTuple):
    """What one sweep consumes; the gamma draws have rate 1 and are logged."""

    trial: Array
    trial_log_prob: Array
    log_uniform: Array
    log_scale: Array
    normal: Array
    chi_square: Array
    log_gamma_x: Array
    log_gamma_e: Array


def _move(target: _Target, snr: Array, random: _Randomness) -> tuple[Array, Array]:
    """An independence Metropolis move on the ratio, then ``gamma_e`` given it, both without the image."""
    (here, there), (rate_here, rate_there) = target.marginal(jnp.stack([snr, random.trial]))
    edges, log_heights = target.proposal
    cell = jnp.sum(edges <= snr[:, None], axis=-1)
    log_prob = jnp.pad(log_heights, 1, constant_values=-jnp.inf)[cell]
    accept = random.log_uniform < there - random.trial_log_prob - here + log_prob
    return jnp.where(accept, random.trial, snr), random.log_scale - jnp.where(accept, rate_there, rate_here)


@jax.jit
def _run(target: _Target, start: tuple[Array, Array], randomness: _Randomness, collapse: Array) -> Array:
    def sweep(state: tuple[Array, Array], random: _Randomness) -> tuple[tuple[Array, Array], Array]:
        snr, log_gamma_e = (
            jnp.where(collapse, *pair) for pair in zip(_move(target, state[0], random), state, strict=True)
        )
        accepted = (snr != state[0]).astype(float)
        # x | y, gamma_x, gamma_e, of which only two squared norms are needed.
        odds = jnp.exp(snr)[:, None] * target.bins.odds
        noise_share = 1 / (1 + odds)
        image_share = odds * noise_share
        whitened = jnp.sqrt(jnp.exp(log_gamma_e)[:, None] * target.bins.power * noise_share)
        image, noise = split(image_share, noise_share, whitened, random.normal)
        square_x = jnp.sum(image**2 + noise_share * random.chi_square, -1)
        square_e = jnp.sum(noise**2 + image_share * random.chi_square, -1)
        # gamma_x | x and gamma_e | x, y.
        rate_x = precision_log_rate(target.log_beta_x, log_gamma_e - snr, square_x)
        rate_e = precision_log_rate(target.log_beta_e, log_gamma_e, square_e)
        log_gamma_x, log_gamma_e = random.log_gamma_x - rate_x, random.log_gamma_e - rate_e
        return (log_gamma_e - log_gamma_x, log_gamma_e), jnp.stack([rate_x, rate_e, accepted])

    return jax.lax.scan(sweep, start, randomness)[1]


def _randomness(
    marginal: LatticeMarginal, target: _Target, shape: tuple[int, int], rng: np.random.Generator
) -> _Randomness:
    bins, proposal = target.bins, target.proposal
    trial = proposal.draw(shape[0] * shape[1], rng)
    normal = rng.standard_normal((*shape, BINS))
    normal *= bins.freedom > 0
    return _Randomness(
        trial.reshape(shape),
        proposal.log_prob(trial).reshape(shape),
        -rng.standard_exponential(shape),
        np.log(rng.standard_gamma(marginal.shape, shape)),
        normal,
        2 * rng.standard_gamma(np.maximum(bins.freedom - 1, 0) / 2, normal.shape),
        np.log(rng.standard_gamma(marginal.prior_x.alpha + marginal.freedom / 2, shape)),
        np.log(rng.standard_gamma(marginal.prior_e.alpha + marginal.freedom / 2, shape)),
    )


def _binning_error(fit: Fit, target: _Target) -> float:
    """How much the binned log posterior varies around the exact one, over the posterior."""
    posterior = fit.weighted_points
    index = posterior.resample(_CHECKED_POINTS)
    binned = target.marginal(posterior.points[index, 0])[0]
    return float(np.std(binned - posterior.log_weights[index]))


def run_binned(
    fit: Fit, marginal: LatticeMarginal, draws: int, chains: int, collapse: bool, rng: np.random.Generator
) -> GibbsTrace:
    """Run chains on the fit's lattice, `marginal`, from starts spread over the posterior.

    Without `collapse` they take the paper's plain sweep.
    """
    posterior, bins = fit.weighted_points, bins_of(fit, marginal)
    index = posterior.resample(chains)
    sums, snr = posterior.sums.take(index), posterior.points[index, 0]
    # The loop's gammas are the model's times e^unit, which keeps them near 1.
    unit_e = marginal.log_quad_unit
    unit_x = unit_e + sums.ratio[0] - snr[0]
    log_beta_x, log_beta_e = (log_beta[0] for log_beta in marginal.log_betas(sums))
    target = _Target(
        bins,
        marginal.prior_x.alpha,
        marginal.shape,
        log_beta_x - unit_x,
        log_beta_e - unit_e,
        RatioProposal.fitted(posterior),
    )
    randomness = _randomness(marginal, target, (WARMUP + draws, chains), rng)
    with jax.enable_x64(True):
        rates = np.asarray(
            _run(target, (snr, marginal.modal_log_gamma_e(sums) + unit_e), randomness, collapse)
        )
    rate_x, rate_e = rates[WARMUP:, 0].T + unit_x, rates[WARMUP:, 1].T + unit_e
    log_gamma_x, log_gamma_e = (
        randomness.log_gamma_x[WARMUP:].T - rate_x,
        randomness.log_gamma_e[WARMUP:].T - rate_e,
    )
    return GibbsTrace(
        log_gamma_x, log_gamma_e, rate_x, rate_e, rates[WARMUP:, 2].T, _binning_error(fit, target)
    )
