"""All that was decided and found for one channel."""

from typing import NamedTuple

from ..inference import ImagePosterior
from .blend import Blend, Part
from .choice import Score
from .noise.model import Noise
from .priors.stationary import StationarySolution
from .problem import Problem


class Outcome(NamedTuple):
    """The restoration, the scores behind it, the channels that share those, and the noise."""

    blend: Blend
    scores: list[Score]
    scene: list[int]
    noise: Noise

    @staticmethod
    def stationary(posterior: ImagePosterior, channel: int, model: str) -> "Outcome":
        """The outcome if no other prior was tried, and the noise is that of the named model."""
        blend = Blend([Part("stationary", 1.0, StationarySolution(Problem(posterior)))])
        return Outcome(
            blend, [Score("stationary", 0.0, 0.0, 1.0)], [channel], Noise(model, posterior.noise_std())
        )
