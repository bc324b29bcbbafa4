"""How well a blur explains the data's spectrum, under noise and a positive sum of power laws."""

import numpy as np
from scipy import optimize

from ...imaging import Blur, observe
from ...imaging.psf import identity
from ...inference.fitting.blur_search import averaged
from ..measurement import filled

#: The spectrum is averaged over tiles made for a blur of this extent at least and at most, by number of axes.
_EXTENTS = {1: (50, 400), 2: (25, 51), 3: (9, 12)}
#: The powers of the laws. Edges may prefer a direction: each adds laws that are stretched along it.
_POWERS, _STRETCH, _DIRECTIONS = (0.0, 1.0, 2.0, 3.0, 4.0), 4.0, 6
#: Noise that may have been smoothed, as by resampling, is a sum of noises with these widths in samples.
_SMOOTHED = (0.0, 0.5, 0.8, 1.2)
#: The fit uses at most this many frequencies, in this many rounds of reweighting.
_FREQUENCIES, _ROUNDS = 2500, 5


def _directions(ndim: int) -> np.ndarray:
    angles = np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
    return np.transpose([np.sin(angles), np.cos(angles)]) if ndim == 2 else np.eye(ndim)[: ndim * (ndim > 1)]


class Envelope:
    """Fits to the averaged periodogram of `values`, for blurs of about this `extent`."""

    def __init__(self, values: np.ndarray, extent: tuple[int, ...], smooth_noise: bool = False) -> None:
        observation = observe(filled(values), [identity()], "open", True)
        extent = tuple(np.clip(extent, *_EXTENTS[values.ndim]).tolist())
        self._data = data = averaged(observation, observation.values, extent)
        grid, used = data.grid, np.flatnonzero(data.power > 0)
        self._index = np.sort(np.random.default_rng(0).permutation(used)[:_FREQUENCIES])
        self._observed = data.ordinates.ravel()[self._index]
        self._share = data.count.ravel()[self._index] / data.count.ravel()[self._index].sum()
        squared = grid.squared + max(grid.shape) ** -2.0
        along = [sum(c * nu for c, nu in zip(d, grid.nu, strict=True)) ** 2 for d in _directions(grid.ndim)]
        stretched = [squared + (_STRETCH**2 - 1) * (squared - each) for each in along]
        laws = [squared ** (-p / 2) for p in _POWERS] + [s ** (-p / 2) for s in stretched for p in (2.0, 3.0)]
        self._laws = np.array(laws)
        widths = _SMOOTHED if smooth_noise else _SMOOTHED[:1]
        self._noises = self._smeared(np.array([np.exp(-((2 * np.pi * s) ** 2) * squared) for s in widths]))

    def _smeared(self, spectra: np.ndarray) -> np.ndarray:
        grid = self._data.grid
        spectra = spectra.astype(complex)
        spectra.reshape(len(spectra), -1)[:, 0] = 0.0
        smeared = grid.forward(grid.inverse(spectra) * self._data.lag_window).real.reshape(len(spectra), -1)
        return np.maximum(smeared[:, self._index], np.finfo(float).eps * smeared.max(1, keepdims=True))

    def misfit(self, *blurs: Blur) -> float:
        """That of the best fit, in nats, if any part of the scene may have passed any of the `blurs`."""
        scenes = [self._smeared(np.abs(blur.on(self._data.grid)) ** 2 * self._laws) for blur in blurs]
        parts, observed = np.vstack([*scenes, self._noises]), self._observed
        best, model = np.inf, observed
        for _ in range(_ROUNDS):
            design = parts * (np.sqrt(self._share) / model)
            target, sizes = np.sqrt(self._share) * observed / model, np.linalg.norm(design, axis=1)
            q, r = np.linalg.qr(design.T / sizes)
            fitted = optimize.nnls(r, q.T @ target, maxiter=100 * len(r))[0] / sizes @ parts
            best = min(best, float(self._share @ (observed / fitted - 1 - np.log(observed / fitted))) / 2)
            model = fitted if model is observed else np.sqrt(model * fitted)
        return best * self._data.freedom
