"""The exact likelihood of the observed pixels of a periodic field, by dense algebra.

The covariance of two pixels depends on their offset alone. If the observed pixels look the same after a half
turn, their sums and differences with the opposite ones are independent. Those are then handled as two blocks
of half the size, for a quarter of the work.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ...imaging import Observation
from ...imaging.periodogram import DYNAMIC_RANGE
from ...imaging.progress import pulse


def _without_mean(array: np.ndarray, mirror: np.ndarray) -> np.ndarray:
    """Reflect the constant image onto the first coordinate along each axis, and drop that coordinate."""
    if array.ndim == 1:
        return (array - mirror * (mirror @ array))[1:]
    image = array @ mirror
    image -= mirror * (mirror @ image) / 2
    update = np.outer(mirror[1:], image[1:])
    return array[1:, 1:] - update - update.T


class Window:
    """The observed pixels in orthonormal coordinates, without their mean if that is unknown."""

    def __init__(self, observation: Observation) -> None:
        self._grid, self._unknown_mean, seen = (
            observation.grid,
            observation.standardized,
            ~observation.missing,
        )
        places, values = np.array(np.nonzero(seen), np.int32), observation.values[seen]
        #: The number of degrees of freedom.
        self.freedom = len(values) - self._unknown_mean
        self._folded = np.array_equal(seen, np.flip(seen))
        if self._folded:
            half, self._pairs = (len(values) + 1) // 2, len(values) // 2
            # A pixel at the centre is its own opposite.
            self._gain = np.where(np.arange(half) < self._pairs, 1.0, math.sqrt(0.5))
            sums, differences = (values + values[::-1])[:half], (values - values[::-1])[: self._pairs]
            self._values, constant = (
                [self._gain * sums / math.sqrt(2), differences / math.sqrt(2)],
                self._gain,
            )
            self._lags = [self._offsets(places[:, :half], to[:, :half]) for to in (places, places[:, ::-1])]
        else:
            self._values, constant, self._lags = (
                [values],
                np.ones(len(values)),
                [self._offsets(places, places)],
            )
        self._mirror = constant + np.linalg.norm(constant) * (np.arange(len(constant)) == 0)
        self._mirror *= math.sqrt(2) / np.linalg.norm(self._mirror)
        if self._unknown_mean:
            self._values[0] = _without_mean(self._values[0], self._mirror)

    def _offsets(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """For each pair of pixels, the flat position of their offset on the grid."""
        flat = np.zeros((rows.shape[1], columns.shape[1]), np.int32)
        for row, column, size in zip(rows, columns, self._grid.shape, strict=True):
            flat = flat * size + np.subtract.outer(row, column) % size
        return flat

    def _floored(self, spectrum: np.ndarray) -> np.ndarray:
        spectrum = np.array(np.broadcast_to(spectrum, self._grid.half_shape))
        if self._unknown_mean:
            spectrum.flat[0] = 0.0
        return np.maximum(spectrum, spectrum.max() / DYNAMIC_RANGE)

    def resolves(self, spectrum: np.ndarray) -> bool:
        """Whether float64 can hold the covariance of this spectrum, so that none of it had to be raised."""
        return bool(np.all((self._floored(spectrum) == spectrum).flat[self._unknown_mean :]))

    def _covariances(self, spectrum: np.ndarray) -> Iterator[np.ndarray]:
        lags = self._grid.lags(self._floored(spectrum)).ravel()
        first, *opposite = (lags[offsets] for offsets in self._lags)
        if self._folded:
            yield (first - opposite[0])[: self._pairs, : self._pairs]
            first += opposite[0]
            first[-1] *= self._gain[-1]
            first[:, -1] *= self._gain[-1]
        yield _without_mean(first, self._mirror) if self._unknown_mean else first

    def sums(self, variance: np.ndarray) -> tuple[float, float]:
        """``log det K`` and ``log y' K^-1 y``, for the covariance ``K`` of a field with this spectrum."""
        log_det = quad = 0.0
        for covariance, values in zip(self._covariances(variance), self._values[::-1], strict=True):
            pulse()
            root = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
            log_det += 2 * np.log(np.diag(root)).sum()
            quad += np.sum(linalg.solve_triangular(root, values, lower=True, check_finite=False) ** 2)
        return float(log_det), math.log(quad)

    def diagonalised(self, signal: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Coordinates in which both covariances are diagonal, and their sum ``K`` is the identity.

        Returns the signal's share of each coordinate's variance, the data's squares, and ``log det K``.
        """
        shares, squares, log_det = [], [], 0.0
        blocks = zip(self._covariances(signal), self._covariances(noise), self._values[::-1], strict=True)
        for of_signal, of_noise, values in blocks:
            pulse()
            of_noise += of_signal
            log_det += np.linalg.slogdet(of_noise)[1]
            share, axes = linalg.eigh(of_signal.T, of_noise.T, overwrite_a=True, overwrite_b=True)
            shares.append(share)
            squares.append((values @ axes) ** 2)
        return np.concatenate(shares), np.concatenate(squares), float(log_det)
