"""Running the chosen estimator over the candidates."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..imaging import Observation, Periodogram
from ..imaging.progress import Progress
from ..imaging.threads import threaded
from ..inference import Fit
from ..inference.gibbs.diagnostics import arviz, convergence
from ..inference.seeds import generator
from .estimate import Estimate
from .exact import exact, window_of
from .kernel_runs import chib_by_kernel
from .methods import METHODS
from .settings import Settings


class Entry(NamedTuple):
    """A candidate after its estimator has run."""

    fit: Fit
    estimate: Estimate
    r_hat: float
    ess: float

    @staticmethod
    def diagnosed(fit: Fit, estimate: Estimate) -> "Entry":
        """With the diagnostics of its chains, and the sites that follow from their draws."""
        if not estimate.draws:
            return Entry(fit, estimate, np.nan, np.nan)
        candidate, shape = fit.candidate, estimate.draws["gamma_x"].shape
        rows = {name: draws.reshape(-1, *draws.shape[2:]) for name, draws in estimate.draws.items()}
        draws = {
            name: values.reshape(*shape, *values.shape[1:])
            for name, values in candidate.completed(rows).items()
            if name in rows or name not in candidate.structure.fixed
        }
        sampled = {name: draws[name] for name in candidate.sampled}
        return Entry(fit, replace(estimate, draws=draws), *convergence(sampled))


def _loading_arviz(fits: Iterable[Fit]) -> Iterator[Fit]:
    for fit in fits:
        yield fit
        arviz()


def estimate(
    fits: Iterable[Fit],
    data: Periodogram,
    log_prior: np.ndarray,
    settings: Settings,
    progress: Progress,
    observation: Observation | None = None,
) -> list[Entry]:
    """Run the chosen estimator on the fits as they arrive. `data` are of the `observation`, if of one."""
    window = window_of(observation) if settings.method == "exact" else None
    (_, each, together), seed = METHODS[settings.method], settings.seed
    if together is not None:
        ready = list(progress(fits))
        estimates = together(ready, log_prior, settings.sampling, generator(seed, "run"))
        return list(map(Entry.diagnosed, ready, estimates))

    def run(fit: Fit) -> Entry:
        assert each is not None
        rng = generator(seed, "run", fit.candidate.name)
        if window is not None:
            return Entry.diagnosed(fit, exact(fit, window, rng))
        if settings.sampler == "numpyro":
            return Entry.diagnosed(fit, chib_by_kernel(fit.candidate, data, settings.sampling, rng))
        return Entry.diagnosed(fit, each(fit, settings.sampling, rng))

    if settings.method != "chib":
        return list(progress(map(run, fits)))
    # Compiled chains spend their time outside the interpreter's lock. On a first call, ArviZ loads meanwhile.
    compiled = settings.sampler == "numpyro"
    return list(
        progress(threaded(run, _loading_arviz(fits), lambda fit: compiled or fit.lattice is not None))
    )
