"""A Gaussian field under an envelope: it varies much where the scene is bright, and little on the ground."""

import numpy as np

from ...imaging import Grid
from ...imaging.arrays import Array
from .gaussian import GaussianField


class EnvelopeField(GaussianField):
    """``x = ground + envelope * z``, where ``z`` is a stationary Gaussian field. So ``x`` is Gaussian too."""

    parameters = (*GaussianField.parameters, "envelope", "ground")

    def __init__(
        self, grid: Grid, spectrum: np.ndarray, level: float, envelope: np.ndarray, ground: float
    ) -> None:
        self.envelope, self.ground = envelope, float(ground)
        super().__init__(grid, spectrum, level)

    def image(self, z: Array) -> Array:
        return self.ground + self.envelope * z

    def push(self, z: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.envelope * change

    def pull(self, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self.envelope * gradient
