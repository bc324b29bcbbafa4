"""Integrating over the signal-to-noise ratio, the one unknown left when shapes are fixed.

The integrand may be a peak whose width shrinks with the image's size, a plateau tens of units wide, or
both. The trapezoid rule converges geometrically on all of them once its step resolves them, so the step
is cut until it does, and only where the integrand may still matter.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .cloud import Cloud, log_sum_exp
from .lattice import LIMIT, LatticeMarginal
from .marginal import Sums

#: Regions this many nats below the top are dropped.
_DEPTH = 22.0
_PROPOSAL_CELLS = 96


def _first_scan(marginal: LatticeMarginal) -> tuple[np.ndarray, Sums]:
    """Unit steps over all ratios at which some frequency changes hands, and on until both tails fall."""
    low, high = np.clip(np.rint([-marginal.t.max() - 6, -marginal.t.min() + 6]), -LIMIT, LIMIT)
    nodes = np.arange(low, high + 1)
    sums = marginal.sums(nodes[:, None])
    for side in (0, -1):
        while abs(nodes[side]) < LIMIT:
            density = marginal.log_density(sums)
            # Out there the log density is concave, so a tail that falls keeps falling.
            if density[side] < min(density.max() - _DEPTH, density[-2 if side else 1]):
                break
            more = nodes[-1] + np.arange(1, 33) if side else nodes[0] - np.arange(32, 0, -1)
            more = more[np.abs(more) <= LIMIT]
            pieces = [(nodes, sums), (more, marginal.sums(more[:, None]))][:: 1 if side else -1]
            nodes, sums = np.concatenate([n for n, _ in pieces]), Sums.join([s for _, s in pieces])
    return nodes, sums


def integrate(marginal: LatticeMarginal) -> Cloud:
    """The trapezoid rule's nodes and weights. The error is infinite if the posterior outruns the range."""
    index, sums = _first_scan(marginal)
    step = 1.0
    while True:
        density = marginal.log_density(sums)
        adjacent = np.diff(index) == 1
        bend = np.pad(np.abs(np.diff(density, 2)) * (adjacent[1:] & adjacent[:-1]), 1)
        top = density.max()
        # A second difference of 1 is a step of one standard deviation, at which the rule errs by 1e-8.
        if (step < 0.5 and bend[density > top - 6].max() < 1.0) or step < 1e-7:
            break
        # Between two nodes a peak can rise above them by an eighth of the second difference.
        ceiling = np.maximum(density[1:], density[:-1]) + np.maximum(bend[1:], bend[:-1]) / 2
        kept = index[:-1][adjacent & (ceiling > top - _DEPTH)]
        split = 3 if bend[density > top - 6].max() < 8 else 6
        index = np.unique(split * kept[:, None] + np.arange(split + 1))
        step /= split
        sums = marginal.sums(step * index[:, None])
    log_weights = density + np.log(step)
    outrun = np.any((np.abs(step * index) > LIMIT - 1) & (density > top - 10))
    # What remains is the lattice's error, which grows with the number of terms in its sums.
    error = np.inf if outrun else 1e-5 + 5e-10 * marginal.freedom
    return Cloud(step * index[:, None], sums, log_weights, error)


class RatioProposal(NamedTuple):
    """A density that is constant between `edges`: the posterior's quantiles, ever finer in its tails."""

    edges: np.ndarray
    log_heights: np.ndarray

    @staticmethod
    def fitted(cloud: Cloud) -> "RatioProposal":
        nodes = cloud.points[:, 0]
        step = np.diff(nodes).min()
        # Each node's mass is spread over its own step, so that the gaps between modes stay empty.
        bounds = (nodes[:, None] + [-step / 2, step / 2]).ravel()
        cumulated = np.repeat(np.concatenate([[0.0], np.cumsum(cloud.weights)]), 2)[1:-1]
        levels = special.ndtr(np.linspace(-4.5, 4.5, _PROPOSAL_CELLS + 1))
        edges = np.interp(levels, cumulated, bounds)
        masses = np.log(np.diff(levels))
        return RatioProposal(edges, masses - log_sum_exp(masses) - np.log(np.diff(edges)))

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        cumulated = np.concatenate([[0.0], np.cumsum(np.exp(self.log_heights) * np.diff(self.edges))])
        return np.interp(rng.random(size), cumulated, self.edges)[:, None]

    def log_prob(self, points: np.ndarray) -> np.ndarray:
        padded = np.concatenate([[-np.inf], self.log_heights, [-np.inf]])
        return padded[np.searchsorted(self.edges, points[:, 0], side="right")]
