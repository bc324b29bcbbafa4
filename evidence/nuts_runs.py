"""The evidence of any NumPyro model with continuous unknowns, from a run of NUTS."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro import diagnostics, handlers
from numpyro.infer import HMC, MCMC, NUTS
from numpyro.infer.util import potential_energy, unconstrain_fn

from ..imaging import Finding
from ..imaging.arrays import Array
from ..imaging.warning import warn
from ..imaging.wording import either
from ..inference.gibbs.diagnostics import LEAST_ESS, WORST_R_HAT, convergence
from ..models import Frame, Model
from ..models.general import latent_sites
from ..models.running import HANDLER_LOCK
from .estimate import Estimate, Sampling
from .hamiltonian import RUNS, log_integral
from .whitening import whitening

#: The Gaussian is fitted to at most this many draws, and each reverse run needs a draw of its own.
_FITTED, _FEWEST_DRAWS = 4096, 4 * RUNS
#: The warm-up is as long as the chains, within these limits.
_WARMUP = (200, 1000)
#: A draw takes at most 2 to this power gradients, so that a hard posterior is flagged and not waited for.
_DEPTH = 8
#: A site with more elements than this is a field, of which so many of the least converged are diagnosed.
FEW_ELEMENTS = 16
_REWRITE = "write the model with standardised unknowns, which are scaled afterwards"
_MORE_DRAWS = either("raise draws", "raise --draws") + ", or " + _REWRITE
_FAULTS = {
    "r_hat": f"the chains of NUTS disagree (R-hat above {WORST_R_HAT}): " + _MORE_DRAWS,
    "ess": f"the chains of NUTS are worth under {LEAST_ESS} draws: " + _MORE_DRAWS,
    "divergences": "NUTS diverged, so it may have missed a part of the posterior: " + _REWRITE,
    "unsettled": "annealing towards the posterior and away from it gave different evidences: " + _MORE_DRAWS,
}


def faults(estimate: Estimate) -> list[Finding]:
    """A finding for each reason to doubt an estimate from NUTS."""
    return [Finding(flag, words) for flag, words in _FAULTS.items() if flag in estimate.flags]


def _worst(draws: np.ndarray) -> np.ndarray:
    """A site's chains, or those of a field's least converged elements."""
    elements = draws.reshape(*draws.shape[:2], -1)
    with np.errstate(all="ignore"):
        order = np.argsort(-np.nan_to_num(diagnostics.split_gelman_rubin(elements)))
    return elements[..., order[:FEW_ELEMENTS]]


def _diagnosed(estimate: Estimate, latent: list[str], diverged: bool) -> Estimate:
    r_hat, ess = convergence({name: _worst(estimate.draws[name]) for name in latent})
    earned = {"r_hat": r_hat > WORST_R_HAT, "ess": ess < LEAST_ESS, "divergences": diverged}
    flags = (*estimate.flags, *(flag for flag, applies in earned.items() if applies))
    return replace(estimate, flags=flags, columns={"r_hat": r_hat, "ess": ess})


def _in_float64(argument: Any) -> Any:
    """An argument of the model, without the rounding that JAX has cached for it."""
    if isinstance(argument, Frame):
        return Frame(argument.shape, argument.psf)
    is_real = isinstance(argument, np.ndarray | jax.Array) and argument.dtype.kind == "f"
    return np.array(argument, float) if is_real else argument


def _evidence(
    model: Model, args: tuple, kwargs: dict, draws: Mapping[str, np.ndarray], rng: np.random.Generator
) -> Estimate:
    """From the `draws` of the latent sites, (chain, draw)."""
    example = {name: values[0, 0] for name, values in draws.items()}
    forms = jax.eval_shape(lambda values: unconstrain_fn(model, args, kwargs, values), example)
    unravel = ravel_pytree({name: np.zeros(forms[name].shape) for name in draws})[1]

    def log_density(point: Array) -> Array:
        return -potential_energy(model, args, kwargs, unravel(point))

    def place(values: dict[str, Array]) -> tuple[Array, Array]:
        free = unconstrain_fn(model, args, kwargs, values)
        point = ravel_pytree({name: free[name] for name in draws})[0]
        return point, jax.grad(log_density)(point)

    # In the order of time, so that each half has its share of every chain.
    rows = {name: values.swapaxes(0, 1).reshape(-1, *values.shape[2:]) for name, values in draws.items()}
    count = min(map(len, rows.values()))
    kept = np.sort(rng.choice(count, min(count, 2 * _FITTED), replace=False))
    rows = {name: values[kept] for name, values in rows.items()}
    points, gradients = map(np.asarray, jax.jit(lambda rows: jax.lax.map(place, rows))(rows))
    finite = np.isfinite(points + gradients).all(axis=1)  # float32 can round a draw onto its bound
    if finite.sum() < _FEWEST_DRAWS:
        raise ValueError(f"an evidence needs {_FEWEST_DRAWS} draws of NUTS in all, but has {finite.sum()}")
    (used, fresh), (slopes, _) = (np.array_split(one[finite], 2) for one in (points, gradients))
    return log_integral(log_density, whitening(used, slopes), used, fresh, rng)


def _of_run(mcmc: Any, rng: np.random.Generator) -> Estimate:
    samples = {name: np.asarray(one, float) for name, one in mcmc.get_samples(group_by_chain=True).items()}
    # NumPyro keeps a run's arguments only here, which is where ArviZ takes them from too.
    model, (args, kwargs) = (
        mcmc.sampler.model,
        jax.tree.map(_in_float64, (mcmc._args, mcmc._kwargs), is_leaf=lambda one: isinstance(one, Frame)),
    )
    with HANDLER_LOCK, jax.enable_x64(True):
        at_a_draw = handlers.substitute(model, {name: values[0, 0] for name, values in samples.items()})
        latent = latent_sites(handlers.trace(handlers.seed(at_a_draw, 0)).get_trace(*args, **kwargs))
        if absent := [name for name in latent if name not in samples]:
            raise ValueError(f"the run kept no draws of {absent[0]!r}, and the evidence needs them all")
        found = _evidence(model, args, kwargs, {name: samples[name] for name in latent}, rng)
    draws = dict(sorted(samples.items(), key=lambda pair: pair[1].size))
    return _diagnosed(replace(found, draws=draws), latent, bool(np.any(mcmc.get_extra_fields()["diverging"])))


def evidence_by_nuts(
    model: Model, frame: Frame, y: np.ndarray, sampling: Sampling, rng: np.random.Generator
) -> Estimate:
    """Run NUTS in float64, and estimate the evidence from its draws."""
    mcmc = MCMC(
        NUTS(model, max_tree_depth=_DEPTH),
        num_warmup=int(np.clip(sampling.draws, *_WARMUP)),
        num_samples=sampling.draws,
        num_chains=sampling.chains,
        chain_method="vectorized",
        progress_bar=False,
    )
    with HANDLER_LOCK, jax.enable_x64(True):
        mcmc.run(jax.random.key(rng.integers(1 << 31)), frame, y)
    return _of_run(mcmc, rng)


def evidence_of_run(mcmc: Any, *, seed: int = 0) -> Estimate:
    """The log evidence of the model of a finished `numpyro.infer.MCMC` run of NUTS, on that run's data.

    The priors must be proper and continuous, with at most 2500 unknowns in all. A mode that no chain found is
    not counted.

    Returns
    -------
    Estimate
        With ``.log_evidence``, its standard ``.error``, and ``.flags``.

    Warns
    -----
    DeconvzooWarning
        If the chains or the annealing cannot be trusted.
    """
    if not isinstance(getattr(mcmc, "sampler", None), HMC) or mcmc.sampler.model is None:
        raise TypeError("this needs a run of MCMC(NUTS(model)); for the Gibbs kernel, use chib_of_run")
    if mcmc.last_state is None:
        raise ValueError("the chains have not been run: call mcmc.run first")
    found = _of_run(mcmc, np.random.default_rng(seed))
    warn(*faults(found))
    return found
