"""Draws from the posterior of a candidate with heavy tails."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....models.precision import GAMMAS
from ...likelihood.marginal import with_gammas
from ..diagnostics import LEAST_ESS, WORST_R_HAT, convergence
from .chains import Chains

#: The share of the sweeps that is warm-up, and the least number of those.
_WARMUP, _LEAST_WARMUP = 0.08, 10
#: Convergence is tested after each such share of the sweeps.
_BLOCK = 0.1
#: States count as independent if they lie this many autocorrelation times apart, or one block.
_APART = 3
#: The draws of the image that are kept hold at most about this many samples, but are no fewer than this.
_KEPT_SAMPLES, FEWEST_KEPT = 1 << 23, 128


class Images(NamedTuple):
    """The posterior of ``x`` on the chains' grid, for the data as the observation holds them."""

    mean: np.ndarray
    variance: np.ndarray
    #: Draws from sweeps that lie evenly apart, along the first axis.
    draws: np.ndarray
    #: What `Chains.spectra` gives.
    spectra: list[np.ndarray]


class _Tally:
    """Sums over all draws of the image. Of the draws themselves it keeps every second, fourth, and so on."""

    def __init__(self, first: np.ndarray) -> None:
        self._centre, self._sums = first.mean(axis=0), np.zeros((2, *first.shape[1:]))
        self._kept: list[np.ndarray] = []
        self._count, self._every = 0, 1
        self._most = max(_KEPT_SAMPLES // first.size, FEWEST_KEPT // len(first), 2)

    def add(self, images: np.ndarray) -> None:
        changes = images - self._centre
        self._sums += changes.mean(axis=0), np.mean(changes**2, axis=0)
        self._kept += [changes.astype(np.float32)] * (self._count % self._every == 0)
        self._count += 1
        if len(self._kept) > self._most:
            self._kept, self._every = self._kept[::2], 2 * self._every

    def images(self, spectra: list[np.ndarray]) -> Images:
        first, second = self._sums / self._count
        return Images(
            self._centre + first, second - first**2, self._centre + np.concatenate(self._kept), spectra
        )


class Posterior(NamedTuple):
    """Arrays are (chain, draw). The diagnostics cover the log density too, which stands for the image."""

    draws: dict[str, np.ndarray]
    log_joint: np.ndarray
    r_hat: float
    ess: float
    images: Images | None
    #: As many independent states as `sampled` was given.
    last: Chains


def sampled(
    chains: Chains,
    spread: np.ndarray,
    count: int,
    most: int,
    images: Callable[[Chains], np.ndarray] | None,
    rng: np.random.Generator,
) -> Posterior:
    """Sweep `count` of the chains until they converge, or `most` times. The first `spread` is a guess.

    `images` gives the chains' images, if those are wanted.
    """
    reading, size, places, chains = chains.reading, len(chains.places), [], chains.among([], count)
    for _ in range(max(round(_WARMUP * most), _LEAST_WARMUP)):
        chains = chains.swept(spread, rng)
        places.append(chains.places)
    spread, tally = reading.spread(places[len(places) // 2 :]), _Tally(images(chains)) if images else None
    moving = np.r_[np.full(len(spread) - 1, True), reading.conjugate, True, False, False]
    rows: list[np.ndarray] = []
    while True:
        for _ in range(max(round(_BLOCK * most), _LEAST_WARMUP)):
            chains = chains.swept(spread, rng)
            rows.append(np.c_[chains.places, chains.log_joint, chains.shapes.log_units])
            if tally and images:
                tally.add(images(chains))
        table = np.swapaxes(rows, 0, 1)
        r_hat, ess = convergence({"all": table[..., moving]})
        if (r_hat <= WORST_R_HAT and ess >= LEAST_ESS) or len(places) + len(rows) >= most:
            break
    later = [chains]
    while len(later) * count < size:
        for _ in range(math.ceil(min(_APART * count / np.nan_to_num(ess, nan=1), _BLOCK) * len(rows))):
            chains = chains.swept(spread, rng)
        later.append(chains)
    chains = later[0].among(later[1:], size)
    flat = table.reshape(-1, table.shape[-1])
    gammas = dict(zip(GAMMAS, np.exp(flat[:, -5:-3] + flat[:, -2:]).T, strict=True))
    values = with_gammas(reading.candidate.parameters.values(flat[:, :-5]), gammas)
    draws = {name: one.reshape(*table.shape[:2], *one.shape[1:]) for name, one in values.items()}
    return Posterior(
        draws, table[..., -3], r_hat, ess, tally.images(chains.spectra()) if tally else None, chains
    )
