"""A scene whose pixels are finer than the data's: its spectrum, and which frequencies the data confuse."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from ...imaging import Grid
from ...imaging.operators.instrument import Instrument
from ..measurement import Measurement
from ..solvers import Matrix

#: A spectrum goes on with the slope that it has between these frequencies, in cycles per sample.
_OCTAVE = (0.125, 0.25)


def finer_spectrum(spectrum: np.ndarray, grid: Grid, fine: Grid) -> np.ndarray:
    """The `spectrum` of a scene on a `grid`, for that scene on a `fine` one.

    Its last octave is raised by aliases, so a power law takes over before that.
    """
    if fine == grid:
        return spectrum
    factor, spectrum = fine.shape[0] // grid.shape[0], np.broadcast_to(spectrum, grid.half_shape)
    radius = factor * np.sqrt(fine.squared)
    inner, outer = (
        grid.nearest(spectrum, tuple(factor * nu * far / np.maximum(radius, far) for nu in fine.nu))
        for far in _OCTAVE
    )
    beyond = radius > _OCTAVE[1]
    slope = min(np.mean(np.log(outer / inner)[beyond]) / np.log(_OCTAVE[1] / _OCTAVE[0]), 0.0)
    return fine.symmetric(outer * np.maximum(radius / _OCTAVE[1], 1.0) ** slope * (fine.size / grid.size))


class Aliases:
    """The data's curvature away from edges and gaps. It ties together the frequencies that binning folds."""

    def __init__(self, terms: Sequence[Measurement]) -> None:
        self._coarse, self._grid = terms[0].grid, terms[0].operator.grid
        self._factor, self._curvature = self._grid.shape[0] // self._coarse.shape[0], 0.0
        box = self._grid.transfer(np.pad(np.ones([self._factor] * self._grid.ndim), (0, self._factor - 1)))
        for term in terms:
            assert isinstance(term.general, Instrument)
            row = self._blocks(self._grid.expand(term.general.nearest.transfer * box / box.flat[0]))
            precision = self._coarse.expand(1 / term.wiener.noise).reshape(-1, 1, 1) / row.shape[1]
            self._curvature = self._curvature + precision * row.conj()[:, :, None] * row[:, None]

    def _blocks(self, full: np.ndarray) -> np.ndarray:
        """A row for each of the data's frequencies, with its aliases."""
        split = full.reshape([size for n in self._coarse.shape for size in (self._factor, n)])
        order = [*range(1, split.ndim, 2), *range(0, split.ndim, 2)]
        return split.transpose(order).reshape(self._coarse.size, -1)

    def _half(self, blocks: np.ndarray) -> np.ndarray:
        """The inverse of `_blocks`, on the half-plane."""
        ndim = self._grid.ndim
        split = blocks.reshape(*self._coarse.shape, *[self._factor] * ndim)
        full = split.transpose([axis for k in range(ndim) for axis in (ndim + k, k)]).reshape(
            self._grid.shape
        )
        return full[..., : self._grid.half_shape[-1]]

    def _inverse(self, stiffness: np.ndarray | float) -> np.ndarray:
        diagonal = self._blocks(self._grid.expand(stiffness))
        return np.linalg.inv(self._curvature + diagonal[:, None] * np.eye(diagonal.shape[1]))

    def variance(self, stiffness: np.ndarray) -> np.ndarray:
        """The posterior's at each frequency, under a prior with this precision."""
        return self._grid.symmetric(self._half(np.einsum("kii->ki", self._inverse(stiffness)).real))

    def solver(self, stiffness: np.ndarray | float) -> Matrix:
        """Applies that posterior's covariance."""
        inverse = self._inverse(stiffness)

        def solve(gradient: np.ndarray) -> np.ndarray:
            blocks = self._blocks(scipy.fft.fftn(gradient, norm="ortho"))
            return self._grid.inverse(self._half(np.einsum("kij,kj->ki", inverse, blocks))).astype(
                gradient.dtype
            )

        return solve
