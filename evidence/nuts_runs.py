"""The evidence of any NumPyro model with continuous unknowns, from a run of NUTS."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpyro import diagnostics, handlers
from numpyro.infer import HMC

from ..imaging import Finding
from ..imaging.arrays import Array
from ..imaging.progress import stage
from ..imaging.warning import warn
from ..imaging.wording import either
from ..inference.gibbs.diagnostics import LEAST_ESS, WORST_R_HAT, convergence
from ..inference.nuts import Density, Run, run_nuts
from ..inference.seeds import generator
from ..models import Frame, Model
from ..models.general import latent_sites, sites_of
from ..models.running import HANDLER_LOCK, Trace
from .estimate import Estimate, Sampling
from .hamiltonian import RUNS, log_integral
from .whitening import whitening

#: The Gaussian is fitted to at most this many draws, and each reverse run needs a draw of its own.
_FITTED, FEWEST_DRAWS = 4096, 4 * RUNS
#: A site with more elements than this is a field, of which so many of the least converged are diagnosed.
FEW_ELEMENTS = 16
_REWRITE = "reparametrise the model, or tune a run of NUTS yourself and pass it to evidence_of_run"
_MORE_DRAWS = either("raise draws", "raise --draws") + ", or " + _REWRITE
_FAULTS = (
    Finding("r_hat", f"the chains of NUTS disagree (R-hat above {WORST_R_HAT}): " + _MORE_DRAWS),
    Finding("ess", f"the chains of NUTS are worth under {LEAST_ESS} draws: " + _MORE_DRAWS),
    Finding("divergences", "NUTS diverged, so it may have missed a part of the posterior: " + _REWRITE),
    Finding("unsettled", "annealing to the posterior and back gave different evidences: " + _MORE_DRAWS),
)


def faults(estimate: Estimate) -> list[Finding]:
    """A finding for each reason to doubt an estimate from NUTS."""
    return [finding for finding in _FAULTS if finding.code in estimate.flags]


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


def _evidence(density: Density, run: Run, rng: np.random.Generator) -> Estimate:
    def place(values: dict[str, Array]) -> tuple[Array, Array]:
        return (point := density.point(values)), jax.grad(density.energy)(point)

    # In the order of time, so that each half has its share of every chain.
    chains, length = run.draws[density.latent[0]].shape[:2]
    times, which = np.divmod(np.sort(rng.permutation(chains * length)[: 2 * _FITTED]), chains)
    rows = {name: run.draws[name][which, times] for name in density.latent}
    points, gradients = map(np.asarray, jax.jit(lambda rows: jax.lax.map(place, rows))(rows))
    finite = np.isfinite(points + gradients).all(axis=1)  # float32 can round a draw onto its bound
    if finite.sum() < FEWEST_DRAWS:
        raise ValueError(f"an evidence needs {FEWEST_DRAWS} draws of NUTS in all, but has {finite.sum()}")
    (used, fresh), (slopes, _) = (np.array_split(one[finite], 2) for one in (points, gradients))
    found = log_integral(lambda point: -density.energy(point), whitening(used, slopes), used, fresh, rng)
    draws = dict(sorted(run.draws.items(), key=lambda pair: pair[1].size))
    return _diagnosed(replace(found, draws=draws), density.latent, run.diverged)


def _density(model: Model, args: tuple, kwargs: dict, trace: Trace) -> Density:
    return Density(model, args, kwargs, {name: trace[name]["value"] for name in latent_sites(trace)})


def evidence_by_nuts(
    model: Model, frame: Frame, y: np.ndarray, sampling: Sampling, rng: np.random.Generator
) -> Estimate:
    """Run NUTS in float64, and estimate the evidence from its draws."""
    with jax.enable_x64(True):
        density = _density(model, (frame, y), {}, sites_of(model, frame, y))
        run = run_nuts(density, sampling.draws, sampling.chains, rng, stage("NUTS", 0.7))
        stage("annealing", 1.0)
        return _evidence(density, run, rng)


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
    draws = {name: np.asarray(one, float) for name, one in mcmc.get_samples(group_by_chain=True).items()}
    run, model = Run(draws, bool(np.any(mcmc.get_extra_fields()["diverging"]))), mcmc.sampler.model
    # NumPyro keeps a run's arguments only here, which is where ArviZ takes them from too.
    given = mcmc._args, mcmc._kwargs
    args, kwargs = jax.tree.map(_in_float64, given, is_leaf=lambda one: isinstance(one, Frame))
    with HANDLER_LOCK, jax.enable_x64(True):
        at_a_draw = handlers.substitute(handlers.seed(model, 0), {n: one[0, 0] for n, one in draws.items()})
        density = _density(model, args, kwargs, handlers.trace(at_a_draw).get_trace(*args, **kwargs))
        if absent := [name for name in density.latent if name not in draws]:
            raise ValueError(f"the run kept no draws of {absent[0]!r}, and the evidence needs them all")
        found = _evidence(density, run, generator(seed, "annealing"))
    warn(*faults(found))
    return found
