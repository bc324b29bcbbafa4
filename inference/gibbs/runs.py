"""Running the kernel under ``numpyro.infer.MCMC`` on the data of a comparison."""

import jax
import numpy as np
from numpyro.infer import MCMC

from ...imaging import Periodogram
from ...models import Candidate
from .kernel import Gibbs
from .tapered import TaperedTarget
from .target import Target

#: The sweeps, for each unknown, in which chains find the posterior and tune their steps. Shapes double it.
_WARMUP = 150


class _OnPeriodogram(Gibbs):
    """The kernel for a candidate that has been read already."""

    def __init__(self, target: TaperedTarget, sweep: str) -> None:
        super().__init__(target.candidate.model, sweep=sweep, start="dispersed")
        self._target = target

    def _read(self, model_args: tuple, model_kwargs: dict) -> Candidate:
        return self._target.candidate

    def _tails(self, candidate: Candidate) -> tuple[bool, ...]:
        """A periodogram has no pixels, so a candidate with heavy tails runs as its Gaussian twin."""
        return False, False

    def target(self, candidate: Candidate, model_args: tuple, model_kwargs: dict) -> Target:
        return self._target


def run_kernel(
    candidate: Candidate, data: Periodogram, draws: int, chains: int, sweep: str, rng: np.random.Generator
) -> tuple[MCMC, Target]:
    """Chains from dispersed starts, in float64, which owe nothing to a fit of the posterior."""
    target = TaperedTarget(candidate, data)
    mcmc = MCMC(
        _OnPeriodogram(target, sweep),
        num_warmup=_WARMUP * (candidate.parameters.size + 2) * (1 + bool(candidate.parameters.size)),
        num_samples=draws,
        num_chains=chains,
        chain_method="vectorized",
        progress_bar=False,
    )
    with jax.enable_x64(True):
        mcmc.run(jax.random.key(rng.integers(1 << 31)))
    return mcmc, target
