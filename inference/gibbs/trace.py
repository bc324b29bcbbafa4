"""What a run of chains leaves behind. Arrays are (chain, draw)."""

from typing import NamedTuple

import numpy as np

from ..likelihood.marginal import Marginal, Sums


class GibbsTrace(NamedTuple):
    """The log gammas, for standardised data, and the log rates of the conditionals they were drawn from."""

    log_gamma_x: np.ndarray
    log_gamma_e: np.ndarray
    log_rate_x: np.ndarray
    log_rate_e: np.ndarray
    #: By how many nats the chain's target differs from the exact posterior.
    mismatch: float = 0.0

    def draws(self, marginal: Marginal) -> dict[str, np.ndarray]:
        """The gammas in the data's units."""
        with np.errstate(over="ignore"):
            gamma_x, gamma_e = (np.exp(log - 2 * marginal.log_scale) for log in self[:2])
        return {"gamma_x": gamma_x, "gamma_e": gamma_e}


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
        return marginal.gammas(self.sums.take(self.held), self.log_gamma_e) | shapes
