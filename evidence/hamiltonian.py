"""The integral of any smooth density, by annealing both ways between it and a Gaussian (Neal, 2001).

The path is ``gaussian^(1 - beta) density^beta``. Runs move by Hamiltonian steps in the Gaussian's whitened
coordinates, where its own flow is a rotation and is followed exactly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..imaging.arrays import Array
from ..imaging.progress import pulse
from .annealed import both_ways
from .estimate import Estimate
from .whitening import Whitening

#: The runs in each direction.
RUNS = 16
#: A move turns by about a quarter of a circle, which under the Gaussian gives a new draw.
_TURN, _MOST_LEAPS = math.pi / 2, 32
#: Steps are tuned to this rate of acceptance, and then vary by these factors, so that no run stays stuck.
_ACCEPTED, _JITTER = 0.75, (0.4, 1.3)
#: The temperatures of the tuning and of the first try, and the moves before the tuning leaves the density.
_FIRST, _SETTLING = 64, 16
#: Longer paths are tried until the error is this many nats, or one takes this many leaps.
_ENOUGH, _BUDGET = 0.1, 8192


class _Runs(NamedTuple):
    """For each run: where it is, the log of the density over the Gaussian's there, and its gradient."""

    white: Array
    excess: Array
    gradient: Array


def _temperatures(count: int) -> np.ndarray:
    """Crowded at both ends, where one density can have tails that the other lacks."""
    return np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2


def _leaps(steps: np.ndarray) -> np.ndarray:
    return np.minimum(np.ceil(_TURN / steps), _MOST_LEAPS).astype(int)


class _Path:
    """Moves ``2 * RUNS`` runs at once, each at its own temperature."""

    def __init__(self, log_density: Callable[[Array], Array], gaussian: Whitening, rng: np.random.Generator):
        self._rng, constant = rng, gaussian.log_normaliser

        def excess(white: Array, gaussian: Whitening) -> Array:
            return log_density(gaussian.position(white)) + white @ white / 2 + constant

        def move(
            runs: _Runs, gaussian: Whitening, beta: Array, step: Array, leaps: Array, kick: Array, bar: Array
        ) -> tuple[_Runs, Array]:
            def energy(runs: _Runs, momentum: Array) -> Array:
                return (runs.white @ runs.white + momentum @ momentum) / 2 - beta * runs.excess

            def leap(_: Array, state: tuple[_Runs, Array]) -> tuple[_Runs, Array]:
                white, momentum = state[0].white, state[1] + step / 2 * beta * state[0].gradient
                cos, sin = jnp.cos(step), jnp.sin(step)
                white, momentum = cos * white + sin * momentum, cos * momentum - sin * white
                runs = _Runs(white, *jax.value_and_grad(excess)(white, gaussian))
                return runs, momentum + step / 2 * beta * runs.gradient

            moved = jax.lax.fori_loop(0, leaps, leap, (runs, kick))
            gain = energy(runs, kick) - energy(*moved)
            accepted = (gain > bar) | (bar == -jnp.inf)
            return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), moved[0], runs), accepted

        self._gaussian = jax.device_put(gaussian)
        self._move = jax.jit(jax.vmap(move, (0, None, 0, 0, None, 0, 0)))

    def start(self, white: np.ndarray) -> _Runs:
        """Runs at these points. A forced step of no length evaluates them, and spares a compilation."""
        zeros = np.zeros(len(white))
        runs = _Runs(white, zeros, 0 * white)
        return self._move(runs, self._gaussian, zeros, zeros, 1, 0 * white, zeros - np.inf)[0]

    def move(self, runs: _Runs, betas: np.ndarray, steps: np.ndarray) -> tuple[_Runs, Array]:
        """One move for each run, and which were accepted. `betas` and `steps` have one item for each way."""
        pulse()
        rng, leaps = self._rng, int(_leaps(steps).max())
        steps = np.repeat(np.minimum(steps, _TURN / leaps), RUNS) * rng.uniform(*_JITTER, 2 * RUNS)
        kick, bar = rng.standard_normal(runs.white.shape), -rng.standard_exponential(2 * RUNS)
        return self._move(runs, self._gaussian, np.repeat(betas, RUNS), steps, leaps, kick, bar)


def _tuned(path: _Path, starts: np.ndarray) -> np.ndarray:
    """A step for each of the first temperatures. These runs have no part in the estimate."""
    runs, step, steps = path.start(starts), _TURN / 8, []
    for beta in np.r_[np.ones(_SETTLING), _temperatures(_FIRST)[::-1]]:
        runs, accepted = path.move(runs, np.full(2, beta), np.full(2, step))
        steps.append(step := min(step * math.exp(np.mean(np.asarray(accepted)) - _ACCEPTED), _TURN))
    return np.array(steps[_SETTLING:][::-1])


def _annealed(path: _Path, starts: np.ndarray, betas: np.ndarray, steps: np.ndarray) -> Estimate:
    """Half of the runs go up the temperatures, and the others take the same moves in reverse."""
    runs, totals = path.start(starts), np.zeros(2 * RUNS)
    for k, rise in enumerate(np.diff(betas), 1):
        totals += rise * np.asarray(runs.excess)  # the temperatures are symmetric
        runs, _ = path.move(runs, betas[[k, -1 - k]], steps[[k, -1 - k]])
    return both_ways(*np.split(totals, 2))


def log_integral(
    log_density: Callable[[Array], Array],
    gaussian: Whitening,
    used: np.ndarray,
    fresh: np.ndarray,
    rng: np.random.Generator,
) -> Estimate:
    """From draws of the density in rows: those `used` to fit the `gaussian`, and `fresh` ones."""

    def spread(rows: np.ndarray, count: int) -> np.ndarray:
        return gaussian.white(rows[((np.arange(count) + rng.random()) / count * len(rows)).astype(int)])

    path, count = _Path(log_density, gaussian, rng), _FIRST
    tuned = _tuned(path, spread(used, 2 * RUNS))
    most = int(_BUDGET / _leaps(np.minimum(tuned, tuned[::-1])).mean())
    while True:
        betas = _temperatures(count)
        starts = np.r_[rng.standard_normal((RUNS, fresh.shape[1])), spread(fresh, RUNS)]
        found = _annealed(path, starts, betas, np.interp(betas, _temperatures(_FIRST), tuned))
        if found.error <= _ENOUGH or count == most or math.isinf(found.error):
            return found
        count = min(int(count * max(1.5 * (found.error / _ENOUGH) ** 2, 2)), most)
