"""The likelihood frequency by frequency, and data that the posterior predicts, in bounded memory.

An *observation* is one frequency with its conjugate. On large data it is a band of frequencies that are next
to each other in ``|nu|``. Under a taper neighbours are much alike, so only some of them are observations.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..imaging import Periodogram
from ..inference.floors import TINY
from ..inference.image.hypothesis import Hypothesis, variances
from ..models import Candidate
from ..models.precision import GAMMAS

#: The most values in one array over draws and observations: 64 MB.
_BUDGET = 1 << 23
#: Draws are thinned down to this many, which Pareto smoothing needs, before frequencies are pooled.
_FEWEST_DRAWS = 1000


class Pointwise:
    """A candidate's `draws`, (chain, draw) by name, against each observation of the `data`.

    With `few`, the draws are thinned as far as they can be.
    """

    def __init__(
        self, candidate: Candidate, data: Periodogram, draws: Mapping[str, np.ndarray], few: bool = False
    ) -> None:
        data = data.thinned()
        self._candidate, self._data, self._draws, grid = candidate, data, draws, data.grid
        self._used = np.flatnonzero(data.count)
        first = grid.symmetric(np.arange(data.count.size).reshape(grid.half_shape)).ravel()[self._used]
        pairs, self._pair = np.unique(first, return_inverse=True)
        radius = np.sqrt(sum(nu**2 for nu in grid.nu_at(pairs)))
        # The bands depend on the data alone, so that all candidates have the same observations.
        pooled = math.ceil(len(pairs) * _FEWEST_DRAWS / _BUDGET)
        self._band = radius.argsort(kind="stable").argsort() // pooled
        self._label = self._band[self._pair]
        #: Each observation's degrees of freedom, and its mean ``|nu|``.
        self.freedom = self._total(data.count)
        self.radius = np.bincount(self._band, radius) / np.bincount(self._band)
        chains, length = draws["gamma_x"].shape
        step = math.ceil(chains * length * len(self.freedom) / _BUDGET)
        #: The draws of each chain that are used.
        self.kept = np.arange(0, length, max(step, few * chains * length // _FEWEST_DRAWS))
        self.shape = (chains, len(self.kept), len(self.freedom))

    def _total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._label, values.ravel()[self._used])

    def _log_power(self, power: np.ndarray) -> np.ndarray:
        return np.log10(power / self.freedom + TINY) + 2 * self._data.log_scale / math.log(10)

    def observed(self) -> np.ndarray:
        """The log10 of the periodogram, in the data's units."""
        return self._log_power(self._total(self._data.power))

    def _variances(self) -> Iterator[np.ndarray]:
        """The mean periodogram at the frequencies in use, for each draw in turn."""
        candidate, data, last = self._candidate, self._data, None
        candidate.check_unchanged()
        for chain in range(self.shape[0]):
            for draw in self.kept:
                values = {name: self._draws[name][chain, draw] for name in candidate.priors}
                if last is None or not all(np.array_equal(values[name], last[name]) for name in values):
                    peaks = [log.max() for log in candidate.on_grid(values)]
                    terms = Hypothesis(candidate, values, *peaks).wiener().expected(data)
                    image, noise = (term.ravel()[self._used] for term in terms)
                last = values
                with np.errstate(divide="ignore"):
                    logs = np.log([self._draws[name][chain, draw] for name in GAMMAS]) + 2 * data.log_scale
                (levels,) = variances(peaks - logs)
                yield levels[0] * image + levels[1] * noise

    def log_likelihood(self) -> np.ndarray:
        """``log p(observation | draw)``. Without a taper, its sum is the paper's equation (4)."""
        count, power = (values.ravel()[self._used] for values in (self._data.count, self._data.power))
        constant = math.log(2 * math.pi) + 2 * self._data.log_scale
        rows = (
            np.bincount(self._label, count * (np.log(variance) + constant) + power / variance) / -2
            for variance in self._variances()
        )
        return self._stacked(rows)

    def predicted(self, rng: np.random.Generator) -> np.ndarray:
        """What `observed` might have been, for each draw."""
        count = self._data.count.ravel()[self._used]
        whole = self._data.replicates * self._data.grid.multiplicity.ravel()[self._used]
        half = np.bincount(self._pair, np.maximum(count, whole)) / 2
        rows = (
            np.bincount(self._label, count * variance * (rng.standard_gamma(half) / half)[self._pair])
            for variance in self._variances()
        )
        return self._stacked(map(self._log_power, rows))

    def _stacked(self, rows: Iterator[np.ndarray]) -> np.ndarray:
        return np.fromiter(rows, (float, self.shape[2]), self.shape[0] * self.shape[1]).reshape(self.shape)
