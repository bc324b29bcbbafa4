"""Many small Hermitian Toeplitz systems, solved at once."""

import numpy as np
import scipy.fft

from ...imaging.fourier import fft_workers

#: Reflection coefficients are kept this far inside the unit circle, which is more than rounding moves them.
_INSIDE = 1e-12


def _levinson(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The prediction-error filter and its error, for the matrix with each row of `column` as first column."""
    # With the lags first, each step runs over all matrices at once.
    lags = np.ascontiguousarray(np.moveaxis(column, -1, 0))
    predictor, error = np.zeros_like(lags), lags[0].real.copy()
    predictor[0] = 1.0
    for order in range(1, len(lags)):
        reflection = (predictor[:order] * lags[order:0:-1]).sum(axis=0) / -error
        # Rounding can push a nearly singular matrix over the edge; the result must stay positive definite.
        size = np.abs(reflection)
        excess = np.maximum(size * (1 + _INSIDE), 1.0)
        predictor[1 : order + 1] += reflection / excess * predictor[order - 1 :: -1].conj()
        error *= 1 - (size / excess) ** 2
    return np.moveaxis(predictor, 0, -1), error


class ToeplitzInverse:
    """Applies the inverses by the Gohberg-Semencul formula, which keeps one column of each."""

    def __init__(self, column: np.ndarray) -> None:
        self.size = column.shape[-1]
        self._padded = scipy.fft.next_fast_len(2 * self.size - 1)
        self._workers = fft_workers(column.size)
        # Those of a symmetric blur are real, which takes less work.
        is_real = np.abs(column.imag).max() < np.finfo(float).eps * np.abs(column[..., 0]).max()
        predictor, error = _levinson(column.real if is_real else column)
        predictor /= np.sqrt(error)[..., None]
        backward = np.zeros_like(predictor)
        backward[..., 1:] = predictor[..., :0:-1].conj()
        self._factors = self._forward(np.array([predictor, backward]))
        self._conjugates = self._factors.conj()

    def _forward(self, values: np.ndarray) -> np.ndarray:
        return scipy.fft.fft(values, self._padded, workers=self._workers)

    def _inverse(self, values: np.ndarray) -> np.ndarray:
        return scipy.fft.ifft(values, workers=self._workers, overwrite_x=True)[..., : self.size]

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        terms = self._forward(self._inverse(self._conjugates * self._forward(vectors)))
        terms *= self._factors
        terms[0] -= terms[1]
        return self._inverse(terms[0])
