"""Many small Hermitian Toeplitz systems, solved at once."""

import numpy as np
import scipy.fft

from ...imaging.fourier import fft_workers

#: Reflection coefficients are kept this far inside the unit circle, which is more than rounding moves them.
_INSIDE = 1e-12


def _levinson(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The prediction-error filter and its error, for the matrix with each row of `column` as first column."""
    size = column.shape[-1]
    predictor = np.zeros_like(column)
    predictor[..., 0] = 1.0
    error = column[..., 0].real.copy()
    for order in range(1, size):
        reflection = -np.einsum("...k,...k->...", predictor[..., :order], column[..., order:0:-1]) / error
        # Rounding can push a nearly singular matrix over the edge; the result must stay positive definite.
        reflection /= np.maximum(np.abs(reflection) * (1 + _INSIDE), 1.0)
        predictor[..., : order + 1] += reflection[..., None] * predictor[..., order::-1].conj()
        error *= 1 - np.abs(reflection) ** 2
    return predictor, error


class ToeplitzInverse:
    """Applies the inverses by the Gohberg-Semencul formula, which keeps one column of each."""

    def __init__(self, column: np.ndarray) -> None:
        self.size = column.shape[-1]
        self._padded = scipy.fft.next_fast_len(2 * self.size - 1)
        self._workers = fft_workers(column.size)
        predictor, error = _levinson(column)
        predictor /= np.sqrt(error)[..., None]
        backward = np.zeros_like(predictor)
        backward[..., 1:] = predictor[..., :0:-1].conj()
        self._first, self._second = self._forward(predictor), self._forward(backward)

    def _forward(self, values: np.ndarray) -> np.ndarray:
        return scipy.fft.fft(values, self._padded, workers=self._workers)

    def _inverse(self, values: np.ndarray) -> np.ndarray:
        return scipy.fft.ifft(values, workers=self._workers, overwrite_x=True)[..., : self.size]

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        spectrum = self._forward(vectors)
        first, second = (
            f * self._forward(self._inverse(f.conj() * spectrum)) for f in (self._first, self._second)
        )
        first -= second
        return self._inverse(first)
