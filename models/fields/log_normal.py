"""The log-normal field: positive, with fluctuations in proportion to the brightness."""

import numpy as np

from ...imaging.arrays import Array, namespace
from .gaussian import GaussianField


class LogNormalField(GaussianField):
    """``x = exp(z)``, where ``z`` is a stationary Gaussian field with mean `level` and this `spectrum`."""

    def image(self, z: Array) -> Array:
        return namespace(z).exp(z)

    def push(self, z: np.ndarray, change: np.ndarray) -> np.ndarray:
        return np.exp(z) * change

    def pull(self, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self.push(z, gradient)
