"""The evidence of a candidate with heavy tails: that of its Gaussian twin, times their Bayes factor.

The twin has the same spectra and priors, and the usual estimators give its evidence. Chains anneal between
the two, both ways. They sample the padding and the missing pixels too, so the factor is exact at any edges.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..imaging import Observation, Periodogram
from ..imaging.progress import Progress, stage
from ..imaging.threads import threaded
from ..inference.gibbs.tails.chains import Chains
from ..inference.gibbs.tails.path import SETTLING, Path, piloted
from ..inference.gibbs.tails.posterior import Images, Posterior, sampled
from ..inference.gibbs.tails.rotation import UNSOLVED
from ..inference.gibbs.tails.setting import prepared
from ..inference.image.posterior import removes_mean
from ..inference.seeds import generator
from ..models import Candidate
from .annealed import both_ways
from .estimate import Estimate, Sampling
from .estimation import Entry
from .methods import METHODS
from .quadrature import integral
from .settings import Settings

#: Runs go side by side until they hold this many samples, where NumPy's overhead no longer counts.
_SIDE_BY_SIDE, _RUNS = 1 << 14, (8, 32)
#: All the runs of one way take this many sweeps for each unit of the path's squared length, for an error of
#: about half a nat.
_SWEEPS = 12
#: If the error is over this, as where chains mix slowly, they run again if they can go so many times as long.
_GOOD, _WORTH = 1.0, 2
#: The sweeps of one run, as shares of `draws`: at least and at most. It is never shorter than the pilot.
_FEWEST, _MOST = 0.12, 0.4
#: Between those, the runs of one way take this many transformed samples for each of the `draws`. Beside its
#: solve, a sweep takes about as long as so many transforms.
_EFFORT, _BESIDE_SOLVE = 6e5, 40
NO_TAILS = (
    "it has heavy tails, and so is its own prior for the image and the noise of one whole frame. It does"
    " not go with image_prior, noise, variance, saturation, upsample, several exposures, a varying PSF, a"
    " time axis or tiles"
)


@dataclass(frozen=True)
class TailedEstimate(Estimate):
    """With the posterior of the image, if that was asked for."""

    images: Images | None = field(default=None, repr=False)


def check_method(settings: Settings, candidates: Sequence[Candidate]) -> None:
    """Refuse an estimator that does not give each candidate's own evidence."""
    heavy = [candidate.name for candidate in candidates if candidate.heavy]
    if heavy and (METHODS[settings.method].kind != "evidence" or settings.method == "rjmcmc"):
        raise ValueError(
            f"model {heavy[0]!r} has heavy tails, which method={settings.method!r} does not see: use 'chib',"
            " 'quadrature' or 'auto'"
        )


def _both(
    path: Path, hot: Chains, sampling: Sampling, images: bool, rng: np.random.Generator
) -> tuple[Estimate, Posterior]:
    """The log Bayes factor, and the posterior from which the way back starts."""
    runs, window, (draws, count, _) = len(hot.places), hot.window, sampling
    cost = runs * window.values.size * (_BESIDE_SOLVE + hot.solve.transforms / hot.sweeps)
    most = max(math.ceil(draws * min(_EFFORT / cost, _MOST)), len(path.heats))
    steps = min(math.ceil(max(_SWEEPS * path.length**2 / runs, _FEWEST * draws)), most)
    up, down = rng.spawn(2)

    read = functools.partial(Chains.images, with_mean=not removes_mean(hot.spectra()[0])) if images else None
    length = min(2 * most * runs // count, draws)
    posterior = functools.cache(lambda: sampled(hot, path.spreads[-1], count, length, read, down))

    def one_way(job: tuple[bool, int]) -> np.ndarray:
        if job[0]:
            return path.annealed(posterior().last, job[1], down)
        cold = Chains.started(hot.reading, window, runs, up)
        for _ in range(SETTLING):
            cold = cold.swept(path.spreads[0], up)
        return path.annealed(cold, job[1], up)

    while True:
        reverse, forward = threaded(one_way, [(True, steps), (False, steps)])
        factor = both_ways(forward, reverse)
        if factor.error < _GOOD or _WORTH * steps > most:
            return factor, posterior()
        steps = most


def _with_tails(
    entry: Entry, data: Periodogram, observations: Sequence[Observation], settings: Settings, images: bool
) -> Entry:
    fit, twin = entry.fit, entry.estimate
    if "screened" in twin.flags:
        fit.refine()
        twin = integral(fit, fit.weighted_points)
    rng, (reading, window) = (
        generator(settings.seed, "tails", fit.candidate.name),
        prepared(fit, data, observations),
    )
    runs = max(int(np.clip(_SIDE_BY_SIDE // window.values.size, *_RUNS)), settings.chains)
    path, hot = piloted(Chains.started(reading, window, runs, rng), rng)
    factor, posterior = _both(path, hot, settings.sampling, images, rng)
    unsolved = ("unsettled",) * (not posterior.last.solve.error < UNSOLVED)
    estimate = TailedEstimate(
        twin.log_evidence + factor.log_evidence,
        math.hypot(twin.error, factor.error),
        posterior.draws,
        flags=tuple(dict.fromkeys(twin.flags + factor.flags + unsolved)),
        statistics=lambda: {"lp": posterior.log_joint},
        exact=twin.exact,
        images=posterior.images,
    )
    return Entry.diagnosed(fit, estimate)._replace(r_hat=posterior.r_hat, ess=posterior.ess)


def with_tails(
    entries: Sequence[Entry],
    data: Periodogram,
    observations: Sequence[Observation],
    settings: Settings,
    images: bool = False,
) -> list[Entry]:
    """The `entries`, of which those with heavy tails have so far been estimated as their twins."""
    found, heavy = list(entries), [k for k, entry in enumerate(entries) if entry.fit.candidate.heavy]
    progress: Progress = stage("heavy tails", 0.9) if heavy else iter
    for k in progress(heavy):
        found[k] = _with_tails(entries[k], data, observations, settings, images)
    return found
