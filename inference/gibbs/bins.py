"""A few dozen bins in ``t`` that stand in for all frequencies in the Gibbs sweep."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..fitting.fit import Fit
from ..floors import TINY
from ..likelihood.lattice import LatticeMarginal

#: The posterior's quantiles at which bins must serve: its centre and both tails.
_PLAUSIBLE = np.array([0.002, 0.03, 0.5, 0.97, 0.998])
#: The density of bins follows this power of their importance, which leaves some for sparse stretches too.
_DENSITY_POWER = 0.25
#: A bin needs one degree of freedom, up to rounding, to carry its data.
_LEAST_FREEDOM = 1 - 1e-9


class Bins(NamedTuple):
    """Bin ``k`` holds `freedom` degrees of freedom with variance ``(1 + e^snr odds) / gamma_e``."""

    odds: np.ndarray
    freedom: np.ndarray
    power: np.ndarray


def _spread(nodes: np.ndarray, where: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Share each mass between the two nodes around it, linearly in the Wiener gain ``sigmoid(where)``."""
    if len(nodes) == 1:
        return mass.sum(keepdims=True)
    where = np.clip(where, nodes[0], nodes[-1])
    below = np.clip(np.searchsorted(nodes, where) - 1, 0, len(nodes) - 2)
    low, high = nodes[below], nodes[below + 1]
    upper = (
        np.exp(special.log_expit(where) - special.log_expit(high))
        * np.expm1(low - where)
        / np.expm1(low - high)
    )
    return np.bincount(below, mass * (1 - upper), len(nodes)) + np.bincount(
        below + 1, mass * upper, len(nodes)
    )


def _centre(masses: np.ndarray, log_snr: np.ndarray) -> np.ndarray:
    """For each stencil, the log signal-to-noise ratio whose Wiener gain is the mean gain of its masses."""
    image, noise = (np.sum(masses * special.expit(sign * log_snr), axis=1) for sign in (1, -1))
    centre = np.log(np.maximum(image, TINY)) - np.log(np.maximum(noise, TINY))
    middle = log_snr.shape[1] // 2
    return np.clip(centre, log_snr[:, middle - 1], log_snr[:, middle + 1])


def bins_of(fit: Fit, lattice: LatticeMarginal, most: int) -> Bins:
    """At `most` so many bins, dense where the Wiener gain changes, with the exact score at the mode."""
    snr = fit.best[0]
    log_snr = lattice.t + snr
    whitened = lattice.powers * special.expit(-log_snr)
    counts, where = lattice.counts.sum(axis=1), _centre(lattice.counts, log_snr)

    posterior = fit.weighted_points
    plausible = posterior.quantile(posterior.points[:, 0], _PLAUSIBLE) - snr
    changing = np.exp(-np.abs(np.add.outer(where, plausible))).mean(axis=1)
    density = np.cumsum((counts * changing) ** _DENSITY_POWER)
    chosen = np.searchsorted(density, np.linspace(0, density[-1], most))
    nodes = np.unique(where[np.minimum(chosen, len(where) - 1)])
    count = _spread(nodes, where, counts)
    while count.min() < _LEAST_FREEDOM and len(nodes) > 1:
        nodes = np.delete(nodes, count.argmin())
        count = _spread(nodes, where, counts)
    power = _spread(nodes, _centre(whitened, log_snr), whitened.sum(axis=1)) * (1 + np.exp(nodes))
    return Bins(np.exp(nodes - snr), count, power)
