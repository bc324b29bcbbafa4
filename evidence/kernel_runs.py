"""Chib's estimate from a run of the NumPyro kernel. It uses the draws and the model, and no fit.

Ordinates and proposals are made from one half of the draws and used on the other, since draws flatter
whatever was made from them.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from ..imaging import Periodogram
from ..imaging.arrays import Array
from ..inference import Gibbs
from ..inference.fitting.mixture import Student
from ..inference.gibbs.kernel import split_arguments
from ..inference.gibbs.runs import run_kernel
from ..inference.gibbs.target import Target, flat
from ..models import Candidate, Frame
from ..models.precision import GAMMAS
from .chib import jeliazkov, log_average, log_conditionals, ordinate_levels
from .estimate import Estimate, Sampling

#: Added to the draws' variances, as a share of them and outright, so that a stuck chain has a proposal.
_RIDGE = 1e-9


def _mapped(function: Callable[[Array], Any], rows: np.ndarray) -> Any:
    """`function` of each row in turn, so that memory stays that of one."""
    return jax.tree.map(np.asarray, jax.jit(lambda rows: jax.lax.map(function, rows))(rows))


def _halves(values: np.ndarray) -> list[np.ndarray]:
    return np.array_split(values, 2, axis=1)


def _from_conditionals(target: Target, logs: np.ndarray, rates: np.ndarray) -> Estimate:
    """Equations (2) and (3), from the log gammas and log rates, both (chain, draw, 2)."""

    def ordinate(ratio: Array) -> tuple[Array, Array, Array]:
        place = target.at({"gamma_x": level - ratio, "gamma_e": level})
        shift = jnp.log((target.freedom / 2 + place.alphas.sum()) / target.sums(place)[1])
        place = place._replace(log_gammas=place.log_gammas + shift)
        return place.log_gammas, target.log_joint(place), place.alphas

    ratios, level = logs[..., 1] - logs[..., 0], np.median(logs[..., 1])
    levels = ordinate_levels(functools.partial(np.quantile, ratios), target.grid.size)
    found = _mapped(ordinate, np.concatenate([np.quantile(half, levels) for half in _halves(ratios)[::-1]]))
    ordinates, log_joints = (np.split(one, 2) for one in found[:2])
    shapes = found[2][0] + target.grid.size / 2
    terms = [
        log_conditionals(shapes, at.T, half.reshape(-1, 2).T, over).reshape(len(at), *half.shape[:2])
        for at, over, half in zip(ordinates, log_joints, _halves(rates), strict=True)
    ]
    counts, log_reciprocal, error = log_average(np.concatenate(terms, axis=2))
    return Estimate(-log_reciprocal[-1], error, running=np.array([counts, -log_reciprocal]))


def _proposal(draws: np.ndarray) -> Student:
    rows = draws.reshape(-1, draws.shape[-1])
    covariance = np.atleast_2d(np.cov(rows.T))
    covariance += _RIDGE * np.diag(np.diag(covariance) + _RIDGE)
    return Student(rows.mean(axis=0), np.linalg.inv(np.linalg.cholesky(covariance)).T)


def _log_joint(target: Target, example: dict[str, Array], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``log p(y, free)`` and the log precisions in the data's units, at rows of flat coordinates."""
    unravel = ravel_pytree(example)[1]

    def one(row: Array) -> tuple[Array, Array]:
        place = target.at(unravel(row))
        return target.log_joint(place), place.log_gammas + place.log_units

    with jax.enable_x64(True):
        return _mapped(one, rows)


def _statistics(log_joint: Callable[[], np.ndarray], acceptance: np.ndarray) -> dict[str, np.ndarray]:
    return {"lp": log_joint().reshape(acceptance.shape), "acceptance_rate": acceptance}


def _estimate(mcmc: Any, target: Target, rng: np.random.Generator) -> Estimate:
    """The estimate, with the draws of the parameters and of the gammas in the data's units."""
    candidate, samples = target.candidate, mcmc.get_samples(group_by_chain=True)
    extra = {name: np.asarray(one, float) for name, one in mcmc.get_extra_fields(group_by_chain=True).items()}
    draws = {name: np.asarray(samples[name], float) for name in candidate.sampled}
    with jax.enable_x64(True):
        free = jax.jit(jax.vmap(jax.vmap(target.free_of)))(draws)
        example, points = {n: v[0, 0] for n, v in free.items()}, np.asarray(jax.vmap(jax.vmap(flat))(free))
        rows = points.reshape(-1, points.shape[-1])
        at = functools.partial(_log_joint, target, example)
        if candidate.conjugate and not candidate.parameters.size:
            logs = np.stack([free[name] for name in GAMMAS], axis=-1)
            found = _from_conditionals(target, logs, np.stack([extra["log_rate_x"], extra["log_rate_e"]], -1))
            logs = logs + (at(rows[:1])[1] - logs[0, 0])
        else:
            proposals = [_proposal(half) for half in _halves(points)[::-1]]
            trials = [proposal.draw(math.ceil(len(rows) / 2), rng) for proposal in proposals]
            joint, logs = at(np.concatenate([rows, *trials]))
            held = [
                values - proposal.log_prob(half.reshape(-1, half.shape[-1])).reshape(values.shape)
                for proposal, half, values in zip(
                    proposals,
                    _halves(points),
                    _halves(joint[: len(rows)].reshape(points.shape[:2])),
                    strict=True,
                )
            ]
            offered = joint[len(rows) :] - np.concatenate(list(map(Student.log_prob, proposals, trials)))
            found = jeliazkov(np.concatenate(held, axis=1), rng.permutation(offered))
            logs = logs[: len(rows)].reshape(*points.shape[:2], 2)
    gammas = dict(zip(GAMMAS, np.moveaxis(np.exp(logs), -1, 0), strict=True))
    statistics = functools.partial(_statistics, lambda: at(rows)[0], extra["accept_prob"])
    return replace(
        found, draws=gammas | {n: v for n, v in draws.items() if n not in GAMMAS}, statistics=statistics
    )


def chib_by_kernel(
    candidate: Candidate, data: Periodogram, sampling: Sampling, rng: np.random.Generator
) -> Estimate:
    """Run the kernel under ``numpyro.infer.MCMC``, and estimate the evidence from its draws."""
    return _estimate(*run_kernel(candidate, data, sampling.draws, sampling.chains, sampling.sweep, rng), rng)


def _same_blur(first: Frame, second: Frame) -> bool:
    if first.psf is second.psf or first.psf.priors or second.psf.priors:
        mine, theirs = (jax.tree.leaves(getattr(frame.psf, "parameters", {})) for frame in (first, second))
        return type(first.psf) is type(second.psf) and np.array_equal(mine, theirs)
    return np.allclose(first.psf.on(first.grid), second.psf.on(second.grid), rtol=0, atol=1e-12)


def chib_of_run(mcmc: Any, frame: Frame, y: Any) -> Estimate:
    """Chib's estimate from a finished `numpyro.infer.MCMC` run of the `Gibbs` kernel on ``(frame, y)``."""
    if not isinstance(mcmc.sampler, Gibbs):
        raise TypeError(
            "Chib's estimate needs the conditionals of the Gibbs kernel: after NUTS, use evidence_of_run"
        )
    if mcmc.last_state is None:
        raise ValueError("the chains have not been run: call mcmc.run(key, frame, y) first")
    if any(mcmc.sampler.heavy):
        raise ValueError(
            "Chib's estimate needs Gaussian tails: compare(y, psf, models=..., boundary='periodic',"
            " standardize=False) gives this model's evidence"
        )
    # NumPyro keeps a run's arguments only here, which is where ArviZ takes them from too.
    ran_frame, ran_y, args, kwargs = split_arguments(*mcmc._args, **mcmc._kwargs)
    if np.shape(y) != np.shape(ran_y) or not np.array_equal(np.float32(y), np.float32(ran_y)):
        raise ValueError("these are not the data that the chains were run on: pass the run's own y")
    if frame.shape != ran_frame.shape or not _same_blur(frame, ran_frame):
        raise ValueError("this is not the frame that the chains were run on: its shape or its PSF differs")
    frame = Frame(frame.shape, frame.psf)  # whose frequencies JAX has not yet rounded to float32
    candidate = mcmc.sampler.candidate(frame, y, *args, **kwargs)
    target = mcmc.sampler.target(candidate, (frame, np.asarray(y, float), *args), kwargs)
    return replace(_estimate(mcmc, target, np.random.default_rng(0)), statistics=None)
