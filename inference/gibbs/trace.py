"""What a run of chains leaves behind. Arrays are (chain, draw)."""

from typing import NamedTuple

import numpy as np

from ..likelihood.marginal import Marginal, Sums, with_gammas

#: The draws are evaluated in this many parts, to bound the memory.
_PARTS = 10


class GibbsTrace(NamedTuple):
    """The log gammas, for standardised data, and the log rates of the conditionals they were drawn from."""

    log_gamma_x: np.ndarray
    log_gamma_e: np.ndarray
    log_rate_x: np.ndarray
    log_rate_e: np.ndarray
    #: Whether each sweep's Metropolis move was accepted.
    accepted: np.ndarray
    #: By how many nats the chain's target differs from the exact posterior.
    mismatch: float = 0.0

    def draws(self, marginal: Marginal) -> dict[str, np.ndarray]:
        """The gammas in the data's units."""
        with np.errstate(over="ignore"):
            gamma_x, gamma_e = (np.exp(log - 2 * marginal.log_scale) for log in self[:2])
        return {"gamma_x": gamma_x, "gamma_e": gamma_e}

    def statistics(self, marginal: Marginal) -> dict[str, np.ndarray]:
        """``log p(y, log gammas)`` at each draw, and whether its move was accepted."""
        snr = self.log_gamma_e - self.log_gamma_x - marginal.sums(np.zeros((1, 1))).ratio
        sums = Sums.join([marginal.sums(part[:, None]) for part in np.array_split(snr.ravel(), _PARTS)])
        log_joint = marginal.log_joint(sums, self.log_gamma_e.ravel())
        return {"lp": log_joint.reshape(snr.shape), "acceptance_rate": self.accepted}


class MetropolisTrace(NamedTuple):
    """An independence chain: the trials it was offered, and which one it held at each draw."""

    points: np.ndarray
    sums: Sums
    #: Log of posterior over proposal density, for each trial.
    log_weights: np.ndarray
    held: np.ndarray
    log_gamma_e: np.ndarray

    def draws(self, marginal: Marginal) -> dict[str, np.ndarray]:
        """The gammas in the data's units, and the learned parameters."""
        shapes = {name: values[self.held] for name, values in marginal.parameters.values(self.points).items()}
        gammas = marginal.gammas(self.sums.take(self.held), self.log_gamma_e)
        return with_gammas(shapes, gammas)

    def statistics(self, marginal: Marginal) -> dict[str, np.ndarray]:
        """The log joint density at each draw's coordinates, and whether its trial was accepted."""
        # A chain that accepts holds the trial of that very sweep.
        length = len(self.points) // len(self.held)
        accepted = self.held % length == np.arange(length - self.held.shape[1], length)
        log_joint = marginal.log_joint(self.sums.take(self.held), self.log_gamma_e)
        return {"lp": log_joint, "acceptance_rate": accepted.astype(float)}
