"""A few dozen bins in ``t`` that stand in for all frequencies in the Gibbs sweep."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .fit import FixedFit

BINS = 32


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
    centre = np.log(np.maximum(image, 1e-300)) - np.log(np.maximum(noise, 1e-300))
    return np.clip(centre, log_snr[:, 2], log_snr[:, -3])


def bins_of(fit: FixedFit) -> Bins:
    """Bins that are dense where the Wiener gain changes, with the exact likelihood's score at the mode."""
    lattice, snr = fit.marginal, fit.best[0]
    log_snr = lattice.t + snr
    whitened = lattice.powers * special.expit(-log_snr)
    counts, where = lattice.counts.sum(axis=1), _centre(lattice.counts, log_snr)

    plausible = fit.cloud.quantile(fit.cloud.points[:, 0], np.array([0.002, 0.03, 0.5, 0.97, 0.998])) - snr
    changing = np.exp(-np.abs(np.add.outer(where, plausible))).mean(axis=1)
    density = np.cumsum((counts * changing) ** 0.25)
    chosen = np.searchsorted(density, np.linspace(0, density[-1], BINS))
    nodes = np.unique(where[np.minimum(chosen, len(where) - 1)])
    count = _spread(nodes, where, counts)
    while count.min() < 1 - 1e-9 and len(nodes) > 1:  # a bin needs one degree of freedom to carry its data
        nodes = np.delete(nodes, count.argmin())
        count = _spread(nodes, where, counts)
    power = _spread(nodes, _centre(whitened, log_snr), whitened.sum(axis=1)) * (1 + np.exp(nodes))
    return Bins(*(np.pad(field, (0, BINS - len(nodes))) for field in (np.exp(nodes - snr), count, power)))
