"""Running the chosen estimator over the candidates."""

from collections.abc import Iterable, Iterator

import numpy as np

from .evidence import METHODS
from .evidence.kernel_runs import chib_by_kernel
from .imaging import Periodogram
from .imaging.threads import threaded
from .inference import Fit
from .inference.gibbs.diagnostics import arviz
from .inference.image.posterior import Progress
from .inference.seeds import generator
from .results.ranking import Entry
from .settings import Settings


def _loading_arviz(fits: Iterable[Fit]) -> Iterator[Fit]:
    for fit in fits:
        yield fit
        arviz()


def estimate(
    fits: Iterable[Fit], data: Periodogram, log_prior: np.ndarray, settings: Settings, bar: Progress
) -> list[Entry]:
    """Run the chosen estimator on the fits as they arrive."""
    (_, each, together), seed = METHODS[settings.method], settings.seed
    if together is not None:
        ready = list(bar(fits))
        estimates = together(ready, log_prior, settings.sampling, generator(seed, "run"))
        return list(map(Entry.diagnosed, ready, estimates))

    def run(fit: Fit) -> Entry:
        assert each is not None
        rng = generator(seed, "run", fit.candidate.name)
        if settings.sampler == "numpyro":
            return Entry.diagnosed(fit, chib_by_kernel(fit.candidate, data, settings.sampling, rng))
        return Entry.diagnosed(fit, each(fit, settings.sampling, rng))

    if settings.method != "chib":
        return list(bar(map(run, fits)))
    # Compiled chains spend their time outside the interpreter's lock. On a first call, ArviZ loads meanwhile.
    compiled = settings.sampler == "numpyro"
    return list(bar(threaded(run, _loading_arviz(fits), lambda fit: compiled or fit.lattice is not None)))
