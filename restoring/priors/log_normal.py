"""Restoring under a log-normal field."""

import functools
from collections.abc import Sequence

import numpy as np

from ...imaging import Observation, periodogram
from ...imaging.psf.blur import Transfer
from ...inference.fitting.candidates import fit_candidates
from ...inference.image.hypothesis import Hypothesis
from ...inference.image.posterior import Progress
from ...models import Candidate, psd, zoo
from ...models.fields import FieldModel, LogNormalField
from ...models.psd import PsdFunction
from ..problem import Problem
from ..solution import Solution
from .positive import PositivePrior, lifted
from .stationary import WeightedSolution, invertible

#: The logarithm spreads coloured noise over all frequencies, so it gets a floor: this share of its peak.
_LEAST_COLOUR = 0.03
#: In pictures that are not counts, it leaves grain in the bright parts, which the blur hides from the score.
_BURDEN = 4.0
#: The start's contrast is the best of these shares of the linear estimate's, which may be far too large.
_CONTRASTS = (1.0, 0.5, 0.2, 0.0)


def _at_home(problem: Problem) -> bool:
    """Whether the data are a signal or counts, where the stationary result is too poor to judge others by."""
    return problem.axes == 1 or problem.variance is not None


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


class LogNormal(PositivePrior):
    name = "log_normal"

    def __init__(self, shape: PsdFunction) -> None:
        self.shape = shape

    def burden(self, problem: Problem) -> float:
        return 0.0 if _at_home(problem) else _BURDEN

    def _start(self, problem: Problem) -> LogNormalSolution:
        """Fit the spectrum to the logarithm of the data, which is roughly the blurred ``z`` plus noise."""
        grid, logs, colour = problem.grid, np.log(lifted(problem)), problem.instrument.colour
        level, transfer = float(logs.mean()), problem.wiener.transfer
        observation = Observation(logs - level, level, 1.0, True, grid)
        if colour is not None:
            colour = grid.symmetric(np.maximum(colour, _LEAST_COLOUR * colour.max()))
        noise = psd.white() if colour is None else functools.partial(grid.nearest, colour)
        (model,) = zoo({"z": self.shape}, {"e": noise}).values()
        blur = Transfer(transfer / (transfer.flat[0] or 1.0), grid.shape)
        candidate = Candidate(self.name, model, blur, grid, unknown_mean=True)
        (fit,) = fit_candidates([candidate], observation, periodogram(observation), thorough=False, seed=0)
        wiener = Hypothesis.at(candidate, *fit.current_best).wiener()
        spectrum = invertible(wiener.image)
        spectrum.flat[0] = grid.size  # the mean of z is free to move by a factor of e
        prior, linear = (
            FieldModel(LogNormalField(grid, spectrum, level)),
            Problem.of(observation, wiener).linear,
        )
        with np.errstate(over="ignore", invalid="ignore"):
            starts = (
                LogNormalSolution(problem, prior, level + share * (linear - level)) for share in _CONTRASTS
            )
            return min(starts, key=lambda start: np.nan_to_num(start.energy(start.z)[0], nan=np.inf))

    def solve(
        self, problems: Sequence[Problem], rough: bool = False, progress: Progress = iter
    ) -> list[Solution]:
        return [self._start(problem).climbed(rough, progress) for problem in problems]
