"""The path from the Gaussian model to the one with heavy tails, and annealing along it.

A pilot goes first. It spaces the heats evenly in how much the posterior changes, and records the spread of
the parameters. It also finds how they drift with the heat. Later runs carry them along by that drift
(Vaikuntanathan and Jarzynski, 2008), so that they do not lag, which would be most of the error.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .chains import Chains
from .reading import RIDGE

#: Each of the pilot's steps raises the log density by amounts that have about this deviation, or by more
#: where the path would otherwise take over some hundred steps.
_STRIDE, _STEPS_PER_ROOT = 0.5, 200
#: A step adds at most this much heat, and at least this share of what there is. It grows by this at most.
_LONGEST, _LEAST_SHARE, _GROWTH = 0.04, 0.02, 3
#: Sweeps at heat 0, in which the starts forget the grid or the approximation that they were drawn from.
SETTLING = 10
#: Spreads and drifts are pooled over this many of the pilot's steps on either side.
_NEAR = 6
#: A squared slope under this, for each sample, calls for little drift. On a plateau it would call for any.
_FLAT = 0.01


def _slopes(chains: Chains) -> np.ndarray:
    """The log density's slopes along each coordinate of the place, then along `Chains.rescaled`'s two."""
    size, conjugate = chains.places.shape[1], chains.reading.conjugate
    step = 0.1 / math.sqrt(chains.window.values.size)
    rises = np.zeros((size + 2, len(chains.places)))
    for k in np.flatnonzero(np.r_[np.ones(size - 2), conjugate]):
        rises[k] = chains.shifted(step * np.eye(size)[k], chains.heat).log_joint - chains.log_joint
    for k in np.flatnonzero(conjugate):
        rises[size + k] = chains.rescaled(step * np.eye(2)[k])[1]
    return np.nan_to_num(rises.T / step, posinf=0, neginf=0)


class Path(NamedTuple):
    """The pilot's nodes, one to a row."""

    heats: np.ndarray
    spreads: np.ndarray
    #: The sum of the drifts so far, with the columns of `_slopes`.
    drifts: np.ndarray
    #: The sum of the deviations of the steps' rises, without the part that the drifts cancel.
    length: float

    def annealed(self, chains: Chains, steps: int, rng: np.random.Generator) -> np.ndarray:
        """Take the chains from their end to the other. Each gives an estimate of the log Bayes factor."""
        back, nodes, total = chains.heat > 0, np.arange(len(self.heats)), np.zeros(len(chains.places))
        along = np.linspace(0, nodes[-1], steps + 1)[:: -1 if back else 1]
        drifts = np.diff([np.interp(along, nodes, one) for one in self.drifts.T]).T
        for where, drift in zip(along[1:], drifts, strict=True):
            # The way back must undo the way there, so it takes the two parts of a drift in reverse.
            before, rise = chains.rescaled(drift[-2:]) if back else (chains, np.zeros(1))
            after = before.shifted(drift[:-2], float(np.interp(where, nodes, self.heats)))
            chains, more = (after, np.zeros(1)) if back else after.rescaled(drift[-2:])
            total += rise + after.log_joint - before.log_joint + more
            chains = chains.swept(self.spreads[round(where)], rng)
        return -total if back else total


def piloted(chains: Chains, rng: np.random.Generator) -> tuple[Path, Chains]:
    """The path, found by chains that start at heat 0; and those chains at its end."""
    size, reading = chains.window.values.size, chains.reading
    places = [reading.gaussian_places(len(chains.places), rng) for _ in range(_NEAR)]
    for _ in range(SETTLING):
        chains = chains.swept(reading.spread(places), rng)
    heats, rises, slopes, speeds = [0.0], [], [], []
    step, stride = 1e-3 / math.sqrt(size), max(_STRIDE, math.sqrt(size) / _STEPS_PER_ROOT)
    while chains.heat < 1:
        speeds.append(np.std(replace(chains, heat=chains.heat + step).log_joint - chains.log_joint) / step)
        even = stride / np.sqrt(np.mean(np.square(speeds[-_NEAR // 2 :])))
        step = min(np.fmax(even, _LEAST_SHARE * chains.heat), _LONGEST, _GROWTH * step)
        heats.append(min(chains.heat + step, 1.0))
        hotter = replace(chains, heat=heats[-1])
        rises.append(np.nan_to_num(hotter.log_joint - chains.log_joint))
        slopes.append(_slopes(chains))
        chains = hotter.swept(reading.spread(places[-_NEAR:]), rng)
        places.append(chains.places)

    drifts, length = [np.zeros(slopes[0].shape[1])], 0.0
    for k in range(len(rises)):
        near = slice(max(k - _NEAR, 0), k + _NEAR + 1)
        rows, wanted = (
            np.concatenate([one - one.mean(axis=0) for one in some[near]]) for some in (slopes, rises)
        )
        gram = rows.T @ rows
        drifts.append(
            -np.linalg.solve(
                gram + np.diag(RIDGE * np.diag(gram) + _FLAT * size * len(rows)), rows.T @ wanted
            )
        )
        length += float(np.std(wanted + rows @ drifts[-1]))
    spreads = [reading.spread(places[k : k + 2 * _NEAR]) for k in range(len(heats))]
    return Path(np.array(heats), np.array(spreads), np.cumsum(drifts, axis=0), length), chains
