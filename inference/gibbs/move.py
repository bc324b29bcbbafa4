"""The Metropolis move that opens a sweep, with the image integrated out, and the tuning of its steps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from ...imaging.arrays import Array
from ...models.precision import GAMMAS
from .target import Place, Target, Values, flat

#: The range of a step's log10 length. Several lengths serve a narrow peak and a plateau beside it alike.
_SHORTEST, _LONGEST = -0.7, 0.4
#: This share of the moves are leaps of one log precision, over these log10 lengths, to reach other modes.
_LEAPS, _SHORTEST_LEAP, _LONGEST_LEAP = 0.2, -0.5, 1.3
#: Tuning aims at this acceptance, with this gain times the root of the coordinates over the sweeps so far.
_ACCEPTANCE, _GAIN = 0.3, 2.0


class Moved(NamedTuple):
    """Where a move ended, its chance of acceptance, and the step matrix after tuning."""

    place: Place
    acceptance: Array
    steps: Array


def rescales(target: Target, collapse: bool) -> bool:
    """Whether the move carries the common scale of both precisions along."""
    return collapse and len(target.conjugate) == len(GAMMAS)


def moving(target: Target, free: Values, collapse: bool) -> np.ndarray:
    """Which of the flat coordinates take steps."""
    still = ["gamma_e"] if rescales(target, collapse) else [] if collapse else target.conjugate
    return np.array([n not in still for n in sorted(free) for _ in range(np.size(free[n]))], bool)


def _log_ratio(target: Target, here: Place, trial: Place, rescale: bool) -> tuple[Array, Array]:
    """The log acceptance ratio, and the shift of both log precisions that goes with the trial.

    The shift keeps the scale where it was in its Gamma conditional, so the ratio is that of the posterior
    with the scale integrated out. Terms are subtracted before they are summed, for the sake of float32.
    """
    (log_variance, rate), (trial_log_variance, trial_rate) = target.sums(here), target.sums(trial)
    ratio = trial.log_prior - here.log_prior + here.alphas @ (trial.log_gammas - here.log_gammas)
    ratio -= jnp.sum(trial_log_variance - log_variance, dtype=float) / 2
    if not rescale:
        return ratio + rate - trial_rate, jnp.zeros(())
    shift = jnp.log(rate / trial_rate)
    return ratio + (target.freedom / 2 + here.alphas.sum()) * shift, shift


def move(
    target: Target,
    free: Values,
    steps: Array,
    collapse: bool,
    tuning: Array,
    key: Array,
    log_joint: Callable[[Place], Array] | None = None,
) -> Moved:
    """One random-walk move. If `tuning`, the sweep's number, is not 0, steps are tuned (Vihola, 2012).

    A `log_joint` takes the place of the Gaussian posterior.
    """
    here, active = target.at(free), moving(target, free, collapse)
    if not active.any():
        return Moved(here, jnp.ones(()), steps)
    (position, unravel), keys = ravel_pytree(dict(free)), jax.random.split(key, 3)
    kind, length, threshold = jax.random.uniform(keys[0], (3,))
    direction = active * jax.random.normal(keys[1], position.shape)
    step = 10 ** (_SHORTEST + length * (_LONGEST - _SHORTEST)) * steps @ direction
    leaps = collapse and bool(target.conjugate) and kind < _LEAPS
    along = flat({n: jnp.full(np.shape(v), float([n] == target.conjugate[:1])) for n, v in free.items()})
    leap = 10 ** (_SHORTEST_LEAP + length * (_LONGEST_LEAP - _SHORTEST_LEAP)) * jax.random.normal(keys[2])
    trial = target.at(unravel(position + jnp.where(leaps, leap * along, step)))

    log_ratio, shift = _log_ratio(target, here, trial, rescales(target, collapse))
    shifted = {name: trial.free[name] + shift for name in target.conjugate}
    trial = trial._replace(free=trial.free | shifted, log_gammas=trial.log_gammas + shift)
    log_ratio = log_joint(trial) - log_joint(here) if log_joint else log_ratio
    acceptance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0.0)))
    place = jax.tree.map(
        # A spectrum that is a constant stays one, so that what follows from it is computed once.
        lambda new, old: old if isinstance(old, np.ndarray) else jnp.where(threshold < acceptance, new, old),
        trial,
        here,
    )

    gain = jnp.minimum(1.0, _GAIN * math.sqrt(active.sum()) / jnp.sqrt(jnp.maximum(tuning, 1)))
    gain = jnp.where(jnp.logical_or(leaps, tuning <= 0), 0.0, gain)
    unit = direction / jnp.linalg.norm(direction)
    growth = jnp.sqrt(1 + gain * (acceptance - _ACCEPTANCE)) - 1
    return Moved(place, acceptance, steps + growth * jnp.outer(steps @ unit, unit))
