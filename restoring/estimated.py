"""Error bars for an estimator, which has no posterior: the stationary ones, scaled by the local detail.

A bootstrap from the restored image would be far too narrow, since that image lacks what the blur erased.
"""

from typing import Any, Self

import numpy as np

from ..imaging.progress import Progress
from ..imaging.smoothing import gaussian_filter
from ..inference.image.completion import DRAW_TOLERANCE, Completion
from .measurement import Measurement
from .problem import Problem
from .solution import Solution

#: ``variance = factor * detail^power / (1 + (flat / detail)^2)``, both in units of the stationary variance.
#: These were fitted to the errors of `priors.patches` on 21 pictures, under five kinds of blur
#: at 20 to 40 dB.
_FACTOR, _POWER, _FLAT = 2.0, 0.28, 0.042
#: The detail's power is averaged over this many pixels, in deviation, and is taken to be at least this.
_WIDTH, _LEAST = 3.0, 0.008
#: The share of the stationary variance from the padding and the gaps that is added to that.
_HIDDEN = 0.7


class Estimated(Solution):
    """An image that no density is known for."""

    kind = "estimated"
    approximation = "an estimate and not a posterior, with error bars that were calibrated on photographs"

    def __init__(self, problem: Problem, image: np.ndarray) -> None:
        super().__init__(problem)
        self._image = image

    @property
    def image(self) -> np.ndarray:
        return self._image

    @property
    def ran_off(self) -> bool:
        """No density holds an estimator back, so it amplifies whatever does not fit the blur or the noise."""
        return self.far_off

    def _factor(self) -> np.ndarray:
        """The variance at each sample, over the stationary one."""
        problem = self.problem
        # Detail is what the image has at the frequencies that the data leave open.
        detail = (
            problem.grid.filter(self.image, np.sqrt(problem.uncertainty / problem.spectrum)) / problem.error
        )
        power = gaussian_filter(detail**2, _WIDTH, mode="wrap") / problem.relative_noise
        power = np.maximum(power, _LEAST)
        return _FACTOR * power**_POWER / (1 + (_FLAT / power) ** 2) * problem.relative_noise

    def std(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        problem, data = self.problem, self.problem.first
        stationary = Measurement.of(data.observation, data.fitted, data.accuracy).stationary
        hidden = np.maximum((stationary.std(rng, progress) / problem.scale) ** 2 - data.error**2, 0.0)
        data.stationary.solver_error = max(data.stationary.solver_error, stationary.solver_error)
        return np.sqrt(self._factor()[problem.frame] * problem.error**2 + _HIDDEN * hidden) * problem.scale

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """The image plus errors that are correlated like the stationary ones, and as large as `std`."""
        grid, data, root = self.problem.grid, self.problem.first, np.sqrt(self._factor())
        completion, draws = Completion(data.observation, data.wiener.data, data.accuracy), []
        for _ in range(size):
            inside = root * grid.filter(rng.standard_normal(grid.shape), np.sqrt(self.problem.uncertainty))
            hidden = completion.deviation(rng.standard_normal(grid.shape), DRAW_TOLERANCE)
            hidden = np.sqrt(_HIDDEN) * grid.filter(hidden, data.wiener.gain)
            draws.append(self.in_units(self.image + inside + hidden))
        data.stationary.solver_error = max(data.stationary.solver_error, completion.worst_error)
        return np.array(draws)

    def state(self) -> dict[str, Any]:
        return {"image": self.image}

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Self:
        return cls(problem, state["image"])
