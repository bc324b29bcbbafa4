"""The Gibbs sweep on bins, whose cost does not depend on the image's size.

The gamma conditionals need only two squared norms of the image draw. Of the ``n`` coordinates in a bin,
one lies along the data and takes a normal draw; the other ``n - 1`` add a chi-square draw to each norm.
Random numbers come from NumPy, whose gamma sampler is much faster than JAX's.

The sweep draws from the conditionals that follow the paper's equation (4), and keeps the rates that
equation (3) needs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...imaging.arrays import Array, namespace
from ..fitting.fit import Fit
from ..fitting.ratio import RatioProposal
from ..likelihood.lattice import LatticeMarginal
from .bins import Bins, bins_of
from .conditionals import precision_log_rate, split
from .trace import GibbsTrace

#: Sweeps that are dropped. Chains start in the posterior, so few are needed.
WARMUP = 60
#: Points at which the binned posterior is held against the exact one: enough for a standard deviation.
_CHECKED_POINTS = 32
#: The numbers of bins that are tried, until they err by under so many nats. What they cost is in the error.
_BINS, _FINE_ENOUGH = (8, 16, 32), 1e-3
#: Sweeps times bins that are computed at once.
_BATCH = 1 << 15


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
        variance = 1 + self.bins.odds[:, None] * xp.exp(snr)
        from_prior = xp.logaddexp(self.log_beta_e, self.log_beta_x - snr)
        log_rate = xp.logaddexp(xp.log(self.bins.power @ (1 / variance) / 2), from_prior)
        log_det = self.bins.freedom @ xp.log(variance)
        return -log_det / 2 - self.alpha_x * snr - self.shape * log_rate, log_rate


class _Randomness(NamedTuple):
    """What some sweeps consume, a sweep to a column; the gamma draws have rate 1 and are logged."""

    normal: Array
    chi_square: Array
    log_gamma_x: Array
    log_gamma_e: Array

    def of(self, sweeps: slice | np.ndarray) -> "_Randomness":
        return _Randomness(*(one[..., sweeps] for one in self))

    @staticmethod
    def drawn(marginal: LatticeMarginal, bins: Bins, size: int, rng: np.random.Generator) -> "_Randomness":
        chi_square = np.empty((len(bins.freedom), size), np.float32)
        for row, freedom in zip(chi_square, bins.freedom, strict=True):
            row[:] = 2 * rng.standard_gamma(max(freedom - 1, 0) / 2, size)
        return _Randomness(
            rng.standard_normal(chi_square.shape, np.float32),
            chi_square,
            np.log(rng.standard_gamma(marginal.prior_x.alpha + marginal.freedom / 2, size)),
            np.log(rng.standard_gamma(marginal.prior_e.alpha + marginal.freedom / 2, size)),
        )


def _draw(target: _Target, snr: Array, log_gamma_e: Array, random: _Randomness) -> Array:
    """The paper's sweep. Its rows are the new `snr` and `log_gamma_e`, and both conditionals' log rates."""
    xp = namespace(snr)
    # x | y, gamma_x, gamma_e, of which only two squared norms are needed.
    odds = target.bins.odds[:, None] * xp.exp(snr)
    noise_share = 1 / (1 + odds)
    image_share = odds * noise_share
    whitened = xp.sqrt(target.bins.power[:, None] * xp.exp(log_gamma_e) * noise_share)
    image, noise = split(image_share, noise_share, whitened, random.normal)
    square_x, square_e = (
        xp.einsum("bs,bs->s", one, one) + xp.einsum("bs,bs->s", share, random.chi_square)
        for one, share in ((image, noise_share), (noise, image_share))
    )
    # gamma_x | x and gamma_e | x, y.
    rate_x = precision_log_rate(target.log_beta_x, log_gamma_e - snr, square_x)
    rate_e = precision_log_rate(target.log_beta_e, log_gamma_e, square_e)
    log_gamma_x, log_gamma_e = random.log_gamma_x - rate_x, random.log_gamma_e - rate_e
    return xp.stack([log_gamma_e - log_gamma_x, log_gamma_e, rate_x, rate_e])


@jax.jit
def _scanned(target: _Target, start: Array, randomness: _Randomness) -> Array:
    def sweep(state: Array, random: _Randomness) -> tuple[Array, Array]:
        found = _draw(target, state[0], state[1], random)
        return found[:2], found

    by_sweep = jax.tree.map(
        lambda x: jnp.moveaxis(x.reshape(*x.shape[:-1], -1, start.shape[1]), -2, 0), randomness
    )
    return jnp.moveaxis(jax.lax.scan(sweep, start, by_sweep)[1], 0, 1).reshape(4, -1)


def _plain(target: _Target, start: np.ndarray, randomness: _Randomness) -> np.ndarray:
    """The paper's sweeps, in a compiled loop. Empty bins are added, so that one compilation serves all."""

    def padded(rows: np.ndarray) -> np.ndarray:
        return np.pad(rows, [(0, _BINS[-1] - len(rows))] + [(0, 0)] * (rows.ndim - 1))

    randomness = randomness._replace(
        normal=padded(randomness.normal), chi_square=padded(randomness.chi_square)
    )
    with jax.enable_x64(True):
        return np.asarray(_scanned(target._replace(bins=Bins(*map(padded, target.bins))), start, randomness))


def _in_batches(function: Callable[[slice], Any], size: int, bins: Bins) -> np.ndarray:
    """The rows that a `function` gives for each range of sweeps, joined. A batch stays in the cache."""
    width = _BATCH // len(bins.freedom)
    return np.hstack([function(slice(k, k + width)) for k in range(0, max(size, 1), width)])


def _collapsed(
    target: _Target, start: np.ndarray, randomness: _Randomness, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Sweeps that open with an independence move on the ratio, and a draw of ``gamma_e`` given it.

    A sweep whose move is accepted does not depend on the one before it, and most moves are. So all sweeps are
    computed at once as if theirs were. Those that follow a changed one are then computed again, until none
    changes. The result is exactly the chain that a loop would give, and whether each move was accepted.
    """
    chains, size = len(start), len(randomness.log_gamma_e)

    def marginal(snr: np.ndarray) -> np.ndarray:
        return _in_batches(lambda some: target.marginal(snr[some]), len(snr), target.bins)

    def first_draw(some: slice) -> np.ndarray:
        return _draw(target, trial[some], (log_scale - trial_rate)[some], randomness.of(some))

    trial = target.proposal.draw(size, rng)[:, 0]
    density, trial_rate = marginal(trial)
    # A move is accepted from any ratio whose log importance weight is below this.
    bar = density - target.proposal.log_prob(trial[:, None]) + rng.standard_exponential(size)
    log_scale = np.log(rng.standard_gamma(target.shape, size))
    found, accepted = _in_batches(first_draw, size, target.bins), np.ones(size, bool)
    stale = np.arange(size)
    while len(stale):
        snr = np.where(stale < chains, start[stale % chains], found[0, stale - chains])
        density, rate = marginal(snr)
        accepts = density - target.proposal.log_prob(snr[:, None]) < bar[stale]
        snr, rate = np.where(accepts, trial[stale], snr), np.where(accepts, trial_rate[stale], rate)
        changes = ~(accepts & accepted[stale])
        accepted[stale], stale = accepts, stale[changes]
        found[:, stale] = _draw(target, snr[changes], log_scale[stale] - rate[changes], randomness.of(stale))
        stale = stale[stale < size - chains] + chains
    return found, accepted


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
    posterior = fit.weighted_points
    index = posterior.resample(chains)
    sums, snr = posterior.sums.take(index), posterior.points[index, 0]
    # The loop's gammas are the model's times e^unit, which keeps them near 1.
    unit_e = marginal.log_quad_unit
    unit_x = unit_e + sums.ratio[0] - snr[0]
    log_beta_x, log_beta_e = (log_beta[0] for log_beta in marginal.log_betas(sums))
    numbers = marginal.prior_x.alpha, marginal.shape, log_beta_x - unit_x, log_beta_e - unit_e
    proposal = RatioProposal.fitted(posterior)
    for count in _BINS:
        target = _Target(bins_of(fit, marginal, count), *numbers, proposal)
        if (error := _binning_error(fit, target)) < _FINE_ENOUGH:
            break
    randomness = _Randomness.drawn(marginal, target.bins, (WARMUP + draws) * chains, rng)
    if collapse:
        found, accepted = _collapsed(target, snr, randomness, rng)
    else:
        found = _plain(target, np.array([snr, marginal.modal_log_gamma_e(sums) + unit_e]), randomness)
        accepted = np.zeros(found.shape[1])
    rate_x, rate_e = found[2] + unit_x, found[3] + unit_e
    rows = randomness.log_gamma_x - rate_x, randomness.log_gamma_e - rate_e, rate_x, rate_e, 1.0 * accepted
    log_gamma_x, log_gamma_e, rate_x, rate_e, accepted = (row.reshape(-1, chains)[WARMUP:].T for row in rows)
    return GibbsTrace(log_gamma_x, log_gamma_e, rate_x, rate_e, accepted, error)
