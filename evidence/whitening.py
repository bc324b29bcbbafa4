"""A Gaussian near a posterior in many dimensions, from draws and the gradients of the log density at them.

For a Gaussian the gradients' covariance is the inverse of the draws'. The geometric mean of the two estimates
cancels most of their sampling error, so that few draws will do.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..imaging.arrays import Array

#: Added to both covariances, times the square of the dimensions per draw.
_RIDGE = 0.1
#: A direction is kept if its deviation is this factor from 1. The others cost the annealing little.
_NOTABLE = 1.4
_TINY = 1e-150


class Whitening(NamedTuple):
    """Turns standard normals into the Gaussian: a `stretch` along a few `axes`, then a `scale` for each."""

    mean: Array
    scale: Array
    axes: Array
    stretch: Array

    def position(self, white: Array) -> Array:
        return self.mean + self.scale * (white + (white @ self.axes * (self.stretch - 1)) @ self.axes.T)

    def white(self, position: Array) -> Array:
        """The inverse of `position`."""
        scaled = (position - self.mean) / self.scale
        return scaled + (scaled @ self.axes * (1 / self.stretch - 1)) @ self.axes.T

    @property
    def log_normaliser(self) -> float:
        """The Gaussian's log density is ``-|white|^2 / 2`` less this."""
        return float(np.log(np.sqrt(2 * np.pi) * self.scale).sum() + np.log(self.stretch).sum())


def _deviation(draws: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    # A gradient that never changes, as a Laplace prior's on one side of its peak, says nothing of a width.
    spread = np.maximum(draws.std(axis=0), _TINY)
    return np.sqrt(spread / np.maximum(gradients.std(axis=0), 1 / (_NOTABLE * spread)))


def _principal_axes(draws: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    count, size = draws.shape
    ridge = _RIDGE * (size / count) ** 2 * np.eye(size)
    of_draws, of_gradients = (np.cov(rows.T).reshape(size, size) + ridge for rows in (draws, gradients))
    root = np.linalg.cholesky(of_gradients)
    values, vectors = np.linalg.eigh(root.T @ of_draws @ root)
    half = linalg.solve_triangular(root.T, vectors * np.abs(values) ** 0.25)
    return np.linalg.eigh(half @ half.T)[1]


def whitening(draws: np.ndarray, gradients: np.ndarray) -> Whitening:
    """From rows in the order of time. The first half gives the axes, and the second tests and sizes them."""
    scale = _deviation(draws, gradients)
    early, late = zip(*(np.array_split(rows, 2) for rows in (draws / scale, gradients * scale)), strict=True)
    axes = _principal_axes(*early)
    stretch = _deviation(*(rows @ axes for rows in late))
    kept = np.abs(np.log(stretch)) > np.log(_NOTABLE)
    return Whitening(draws.mean(axis=0), scale, axes[:, kept], stretch[kept])
