"""What every estimator is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..inference import Fit
from ..inference.fitting.weighted_points import WeightedPoints
from ..inference.likelihood.marginal import Marginal


class Sampling(NamedTuple):
    """How long chains run; `draws` is per chain."""

    draws: int = 2500
    chains: int = 4
    sweep: str = "collapsed"


@dataclass(frozen=True)
class Estimate:
    """A log evidence, or a criterion on the same scale."""

    log_evidence: float
    #: The standard error; NaN for an approximation whose error is not known.
    error: float = np.nan
    #: Posterior draws by name, (chain, draw), if chains were run.
    draws: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    #: Two rows: a number of draws, and the estimate from that many.
    running: np.ndarray | None = field(default=None, repr=False)
    #: What the reader must know of this number, as keys of `deconvzoo.FLAGS`.
    flags: tuple[str, ...] = ()
    #: Further columns for the table.
    columns: dict[str, float] = field(default_factory=dict)
    #: Computes what ArviZ calls the sample statistics, if chains were run.
    statistics: Callable[[], dict[str, np.ndarray]] | None = field(default=None, repr=False, compare=False)
    #: The posterior under the exact likelihood, if the fit's is approximate and the estimator found that one.
    exact: tuple[Marginal, WeightedPoints] | None = field(default=None, repr=False, compare=False)

    def posterior(self, fit: Fit) -> tuple[Marginal, WeightedPoints]:
        """The best that is known of the posterior: what reads the points' sums, and the points."""
        return self.exact or (fit.marginal, fit.weighted_points)
