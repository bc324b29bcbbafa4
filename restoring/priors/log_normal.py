"""Restoring under a log-normal field."""

import functools

import numpy as np
from scipy import ndimage

from ...imaging import Grid, Observation, periodogram
from ...imaging.progress import Progress
from ...imaging.psf.blur import Transfer
from ...inference.fitting.candidates import fit_candidates
from ...inference.image.hypothesis import Wiener, best_spectra
from ...models import Candidate, psd, zoo
from ...models.fields import FieldModel, LogNormalField
from ...models.psd import PsdFunction
from ..measurement import Measurement
from ..problem import Problem, invertible
from ..solution import ImagePrior, Solution
from .positive import PositivePrior, lifted
from .stationary import WeightedSolution

#: The logarithm spreads coloured noise over all frequencies, so it gets a floor: this share of its peak.
_LEAST_COLOUR = 0.03
#: The start's contrast is the best of these shares of the linear estimate's, which may be far too large.
_CONTRASTS = (1.0, 0.5, 0.2, 0.0)
#: A tile's start is smoothed over this many samples where there are no data.
_SMOOTHED = 7


def _at_home(problem: Problem) -> bool:
    """Whether the data are a signal or counts, where the stationary result is too poor to judge others by."""
    return problem.axes == 1 or problem.first.variance is not None


class LogNormalSolution(WeightedSolution):
    kind, field_class = "log_normal", LogNormalField

    @property
    def ran_off(self) -> bool:
        """The fit of its spectrum can fail in a picture with deep shadows, which amplifies the noise."""
        return not _at_home(self.problem) and self.far_off

    def _weight(self, z: np.ndarray) -> float:
        return np.exp(2 * np.mean(z)) * super()._weight(z)

    def _unit(self) -> np.ndarray:
        return self.image + np.finfo(float).tiny


def _best_start(
    problem: Problem, spectrum: np.ndarray, level: float, linear: np.ndarray
) -> LogNormalSolution:
    """A start from `linear`, an estimate of ``z`` around its mean `level`."""
    spectrum.flat[0] = problem.grid.size  # the mean of z is free to move by a factor of e
    prior, found = FieldModel(LogNormalField(problem.grid, spectrum, level)), []
    with np.errstate(over="ignore", invalid="ignore"):
        for share in _CONTRASTS:
            start = LogNormalSolution(problem, prior, level + share * (linear - level))
            found.append((np.nan_to_num(start.energy(start.z)[0], nan=np.inf), start))
    return min(found, key=lambda pair: pair[0])[1]


class LogNormal(PositivePrior):
    name = "log_normal"

    def __init__(self, shape: PsdFunction) -> None:
        self.shape = shape

    def is_slow(self, problem: Problem) -> bool:
        return True

    def _start(self, problem: Problem) -> LogNormalSolution:
        """Fit the spectrum to the logarithm of the data, which is roughly the blurred ``z`` plus noise."""
        grid, data = problem.grid, problem.first
        logs, colour, transfer = np.log(lifted(data)), data.likelihood.colour, data.wiener.transfer
        level = float(logs.mean())
        observation = Observation(logs - level, level, 1.0, True, grid)
        if colour is not None:
            colour = grid.symmetric(np.maximum(colour, _LEAST_COLOUR * colour.max()))
        noise = psd.white() if colour is None else functools.partial(grid.nearest, colour)
        (model,) = zoo({"z": self.shape}, {"e": noise}).values()
        blur = Transfer(transfer / (transfer.flat[0] or 1.0), grid.shape)
        candidate = Candidate(self.name, model, blur, grid, unknown_mean=True)
        (fit,) = fit_candidates(
            [candidate],
            observation,
            periodogram(observation),
            thorough=False,
            seed=0,
            accuracy=problem.accuracy,
        )
        wiener = best_spectra(fit)
        linear = Measurement.of(observation, wiener, problem.accuracy).linear
        return _best_start(problem, invertible(wiener.image), level, linear)

    def settled(self, solution: Solution) -> ImagePrior:
        assert isinstance(solution, LogNormalSolution)
        return _Settled(solution.problem.grid, solution.field.spectrum)

    def restore(self, problem: Problem, progress: Progress) -> Solution:
        return self._start(problem).climbed(progress)


class _Settled(LogNormal):
    """The log-normal prior with a `spectrum` that was fitted on another `grid`."""

    def __init__(self, grid: Grid, spectrum: np.ndarray) -> None:
        self.grid, self.spectrum = grid, spectrum

    def signature(self) -> str:
        log = np.log(self.spectrum)
        return f"{self.name} {log.mean():.4g} {log.std():.4g}"

    def _start(self, problem: Problem) -> LogNormalSolution:
        grid, data = problem.grid, problem.first
        light, transfer = lifted(data), data.wiener.transfer
        logs, spectrum = problem.grid.extended(np.log(light)), grid.interpolated(self.spectrum, self.grid)
        noise = np.mean(np.minimum(data.deviation / light, 1.0) ** 2)
        gain = Wiener(transfer / (transfer.flat[0] or 1.0), spectrum, noise).gain
        # Opposite edges meet in the padding, where a step would ring.
        logs = np.where(data.seen, logs, ndimage.uniform_filter(logs, _SMOOTHED, mode="wrap"))
        level = float(logs[problem.frame].mean())
        return _best_start(problem, spectrum, level, level + grid.filter(logs - level, gain))
