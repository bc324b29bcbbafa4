"""All that was decided and found for one channel."""

from typing import NamedTuple

import numpy as np

from ..inference import ImagePosterior
from .blend import Blend, Member
from .choosing.weights import Score
from .finish import Finish
from .measurement import Measurement
from .noise.model import Noise
from .priors.stationary import StationarySolution
from .problem import Problem


class Outcome(NamedTuple):
    """The restoration, the scores behind it, the channels that share those, the noise, and the defects."""

    blend: Blend
    scores: list[Score]
    colours: list[int]
    noise: Noise
    finish: Finish = Finish()
    set_aside: np.ndarray | bool = False

    @property
    def scene(self) -> list[int]:
        """The released name of `colours`."""
        return self.colours

    @property
    def is_stationary(self) -> bool:
        """Whether the stationary posterior says all."""
        finish = self.finish
        changed = finish.positive or finish.offset or finish.gamma or np.any(finish.highlights)
        changed = changed or finish.share != 1
        data = self.blend.problem.first
        changed = changed or bool(data.kernel_errors)
        return self.blend.is_linear and data.variance is None and data.bounds is None and not changed

    @property
    def estimated_gain(self) -> float:
        """``10 log10(E|y - x|^2 / E|Wy - x|^2)`` for the Wiener filter ``W``, under the fitted spectra."""
        # The transfer function is then not the blur's, or the spectra are those of a coadd.
        if self.noise.aliased or self.blend.problem.first is not self.blend.problem.exposures[0]:
            return float("nan")
        grid, component = self.blend.problem.grid, self.blend.problem.first.stationary.components[0]
        wiener = component.wiener
        errors = np.array([np.abs(1 - wiener.transfer) ** 2 * wiener.image + wiener.noise, wiener.variance])
        errors.reshape(2, -1)[:, 0] = 0.0  # the mean is kept
        before, after = (grid.mean(error) + component.left for error in errors)
        return float(10 * np.log10(before / after))

    @staticmethod
    def stationary(posterior: ImagePosterior, channel: int, model: str) -> "Outcome":
        """The outcome if no other prior was tried, and the noise is that of the named model."""
        blend = Blend([Member("stationary", 1.0, StationarySolution(Problem(Measurement(posterior))))])
        return Outcome(
            blend, [Score("stationary", 0.0, 0.0, 1.0)], [channel], Noise(model, posterior.noise_std())
        )
