"""Integrating over the signal-to-noise ratio, the one unknown left when shapes are fixed.

The integrand may be a peak whose width shrinks with the image's size, a plateau tens of units wide, or
both. The trapezoid rule converges geometrically on all of them once its step resolves them, so the step
is cut until it does, and only where the integrand may still matter.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..likelihood.lattice import LIMIT, LatticeMarginal
from ..likelihood.marginal import Sums
from .weighted_points import WeightedPoints, log_sum_exp

#: Regions this many nats below the top are dropped.
_DEPTH = 22.0
#: The first scan goes this far past the last change of hands, where the weaker term is a 400th of the other.
_OVERHANG = 6
#: Nodes added to a tail at once, since a batch costs little more than one node.
_EXTENSION = 32
#: The step must resolve the integrand within this many nats of its top, where nearly all the mass is.
_BULK = 6
#: A second difference of 1 is a step of one standard deviation, at which the rule errs by 1e-8.
_RESOLVED = 1.0
#: The unit step is always cut once, and a step is never cut below the finest, so that the loop ends.
_COARSEST_STEP, _FINEST_STEP = 0.5, 1e-7
#: A split divides second differences by its square. The small one is enough if they are below `_MILD_BEND`.
_SMALL_SPLIT, _LARGE_SPLIT, _MILD_BEND = 3, 6, 8
#: A density within this many nats of the top at the end of the range leaves mass outside it.
_OUTRUN = 10
#: What remains is the lattice's error, in nats, which grows with the number of terms in its sums.
_LEAST_ERROR, _ERROR_PER_FREEDOM = 1e-5, 5e-10
#: The proposal's cells have equal widths in normal scores up to this reach; 7e-6 of the mass is beyond.
_PROPOSAL_CELLS, _PROPOSAL_REACH = 96, 4.5


def _first_scan(marginal: LatticeMarginal) -> tuple[np.ndarray, Sums]:
    """Unit steps over all ratios at which some frequency changes hands, and on until both tails fall."""
    low, high = np.clip(
        np.rint([-marginal.t.max() - _OVERHANG, -marginal.t.min() + _OVERHANG]), -LIMIT, LIMIT
    )
    nodes = np.arange(low, high + 1)
    sums = marginal.sums(nodes[:, None])
    for side in (0, -1):
        while abs(nodes[side]) < LIMIT:
            density = marginal.log_density(sums)
            # Out there the log density is concave, so a tail that falls keeps falling.
            if density[side] < min(density.max() - _DEPTH, density[-2 if side else 1]):
                break
            more = (
                nodes[-1] + np.arange(1, _EXTENSION + 1) if side else nodes[0] - np.arange(_EXTENSION, 0, -1)
            )
            more = more[np.abs(more) <= LIMIT]
            pieces = [(nodes, sums), (more, marginal.sums(more[:, None]))][:: 1 if side else -1]
            nodes, sums = np.concatenate([n for n, _ in pieces]), Sums.join([s for _, s in pieces])
    return nodes, sums


def integrate(marginal: LatticeMarginal) -> WeightedPoints:
    """The trapezoid rule's nodes and weights. The error is infinite if the posterior outruns the range."""
    index, sums = _first_scan(marginal)
    step = 1.0
    while True:
        density = marginal.log_density(sums)
        adjacent = np.diff(index) == 1
        bend = np.pad(np.abs(np.diff(density, 2)) * (adjacent[1:] & adjacent[:-1]), 1)
        top = density.max()
        sharpest = bend[density > top - _BULK].max()
        if (step < _COARSEST_STEP and sharpest < _RESOLVED) or step < _FINEST_STEP:
            break
        # Between two nodes a peak can rise above them by an eighth of the second difference.
        ceiling = np.maximum(density[1:], density[:-1]) + np.maximum(bend[1:], bend[:-1]) / 2
        kept = index[:-1][adjacent & (ceiling > top - _DEPTH)]
        split = _SMALL_SPLIT if sharpest < _MILD_BEND else _LARGE_SPLIT
        index = np.unique(split * kept[:, None] + np.arange(split + 1))
        step /= split
        sums = marginal.sums(step * index[:, None])
    log_weights = density + np.log(step)
    outrun = np.any((np.abs(step * index) > LIMIT - 1) & (density > top - _OUTRUN))
    error = np.inf if outrun else _LEAST_ERROR + _ERROR_PER_FREEDOM * marginal.freedom
    return WeightedPoints(step * index[:, None], sums, log_weights, error)


class RatioProposal(NamedTuple):
    """A density that is constant between `edges`: the posterior's quantiles, ever finer in its tails."""

    edges: np.ndarray
    log_heights: np.ndarray

    @staticmethod
    def fitted(posterior: WeightedPoints) -> "RatioProposal":
        nodes = posterior.points[:, 0]
        step = np.diff(nodes).min()
        # Each node's mass is spread over its own step, so that the gaps between modes stay empty.
        bounds = (nodes[:, None] + [-step / 2, step / 2]).ravel()
        cumulated = np.repeat(np.concatenate([[0.0], np.cumsum(posterior.weights)]), 2)[1:-1]
        levels = special.ndtr(np.linspace(-_PROPOSAL_REACH, _PROPOSAL_REACH, _PROPOSAL_CELLS + 1))
        edges = np.interp(levels, cumulated, bounds)
        masses = np.log(np.diff(levels))
        return RatioProposal(edges, masses - log_sum_exp(masses) - np.log(np.diff(edges)))

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        cumulated = np.concatenate([[0.0], np.cumsum(np.exp(self.log_heights) * np.diff(self.edges))])
        return np.interp(rng.random(size), cumulated, self.edges)[:, None]

    def log_prob(self, points: np.ndarray) -> np.ndarray:
        padded = np.concatenate([[-np.inf], self.log_heights, [-np.inf]])
        return padded[np.searchsorted(self.edges, points[:, 0], side="right")]
