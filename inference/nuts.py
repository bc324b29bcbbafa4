"""Any NumPyro model as a density over one unconstrained vector, and NumPyro's NUTS on that."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo, constrain_fn, potential_energy, unconstrain_fn

from ..imaging.arrays import Array
from ..imaging.progress import Progress
from ..models import Model, ModelError
from ..models.running import HANDLER_LOCK

#: The warm-up is as long as the chains, within these limits.
_WARMUP = (200, 1000)
#: A draw takes at most 2 to this power gradients, so that a hard posterior is flagged and not waited for.
_DEPTH = 8
#: Chains report their progress after so many draws.
_CHUNK = 20
#: As in NumPyro, a start is uniform within this radius, and is tried this often.
_RADIUS, _TRIES = 2.0, 100


class Density:
    """``model(*args, **kwargs)``, whose latent sites have the shapes of those in the `example`."""

    def __init__(self, model: Model, args: tuple, kwargs: dict, example: Mapping[str, Array]) -> None:
        self._call, self.latent = (model, args, kwargs), list(example)
        forms = jax.eval_shape(self._free, dict(example))
        self.size = sum(form.size for form in forms.values())
        self._unravel = ravel_pytree({name: np.zeros(form.shape) for name, form in forms.items()})[1]

    def _free(self, values: Mapping[str, Array]) -> dict[str, Array]:
        with HANDLER_LOCK:
            free = unconstrain_fn(*self._call, values)
        return {name: free[name] for name in self.latent}

    def point(self, values: Mapping[str, Array]) -> Array:
        """The vector for these values of the latent sites."""
        return ravel_pytree(self._free(values))[0]

    def values(self, point: Array) -> dict[str, Array]:
        """The values of the latent and the deterministic sites."""
        with HANDLER_LOCK:
            return constrain_fn(*self._call, self._unravel(point), return_deterministic=True)

    def energy(self, point: Array) -> Array:
        """``-log p(data, point)``, with every constant."""
        with HANDLER_LOCK:
            return potential_energy(*self._call, self._unravel(point))


class Run(NamedTuple):
    """Draws by name, (chain, draw), and whether any of them diverged."""

    draws: dict[str, np.ndarray]
    diverged: bool


def run_nuts(density: Density, draws: int, chains: int, rng: np.random.Generator, progress: Progress) -> Run:
    """Chains from random starts. ``numpyro.infer.MCMC`` could not be watched or cancelled meanwhile."""
    (initial, sample), warmup = hmc(density.energy, algo="NUTS"), int(np.clip(draws, *_WARMUP))
    sloped = jax.jit(jax.value_and_grad(density.energy))

    def started() -> Any:
        for point in rng.uniform(-_RADIUS, _RADIUS, (_TRIES, density.size)):
            if np.isfinite(np.append(*(found := sloped(point)))).all():
                key = jax.random.key(rng.integers(1 << 31))
                return initial(ParamInfo(point, *found), warmup, max_tree_depth=_DEPTH, rng_key=key)
        raise ModelError(f"its density or gradient is not finite at any of {_TRIES} random starts")

    def step(state: Any, _: None) -> tuple[Any, Any]:
        return (state := sample(state)), (density.values(state.z), state.diverging)

    chunk = jax.jit(lambda state: jax.lax.scan(step, state, length=_CHUNK))
    states, parts = [started() for _ in range(chains)], []
    for _ in progress(range(0, warmup + draws, _CHUNK)):
        states, found = map(list, zip(*map(chunk, states), strict=True))
        parts.append(jax.tree.map(lambda *each: np.array(each), *found))
    kept = jax.tree.map(lambda *each: np.concatenate(each, axis=1)[:, warmup : warmup + draws].copy(), *parts)
    return Run(kept[0], bool(kept[1].any()))
