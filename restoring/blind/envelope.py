"""How well a blur explains the data's spectrum, under noise and a positive sum of power laws."""

import math
from collections.abc import Callable

import numpy as np

from ...imaging import Blur, observe
from ...imaging.psf import identity
from ...inference.fitting.blur_search import averaged
from ..measurement import filled
from ..solvers import not_negative_fit

#: The spectrum is averaged over tiles made for a blur of this extent at least and at most, by number of axes.
_EXTENTS = {1: (50, 400), 2: (25, 51), 3: (9, 12)}
#: The powers of the laws. Edges may prefer a direction: each adds laws that are stretched along it.
_POWERS, _STRETCH, _DIRECTIONS = (0.0, 1.0, 2.0, 3.0, 4.0), 4.0, 6
#: Noise that may have been smoothed, as by resampling, is a sum of noises with these widths in samples.
_SMOOTHED = (0.0, 0.5, 0.8, 1.2)
#: Or it was enlarged with the picture, by a cubic spline and one of these factors.
_ENLARGED = (2.0, 3.0)
#: A scene that may be smooth adds laws that are level up to these frequencies, and then fall by these powers.
_KNEES, _BEYOND_KNEE = np.geomspace(0.01, 0.12, 4), (2.5, 6.0)
#: The fit uses at most this many frequencies, in this many rounds of reweighting.
_FREQUENCIES, _ROUNDS = 2500, 5
#: A smaller PSF must lower the misfit by this many nats, or by the second number if nothing else speaks for
#: it. Within the last, the misfit is level.
NATS, FIRM, _LEVEL = 3.5, 10.0, 0.5
#: Sizes are tried at this step in their logarithm.
_STEP = 0.03
#: Print and thin lines can suit a PSF that is a tenth too small, but seldom one of this logarithmic size.
SMALLER = -0.24


def asks_for_less(misfit: Callable[[float], float]) -> bool:
    """Whether a PSF is too wide, by its `misfit` at each logarithm of its size."""
    return misfit(0.0) - misfit(SMALLER) > FIRM


def widest(misfit: Callable[[float], float], most: float, least: float) -> float:
    """The largest logarithm of a size, from `most` down to `least`, whose `misfit` is about the lowest."""
    sizes = np.linspace(most, least, 1 + int(np.ceil((most - least) / _STEP)))
    misfits = np.array([misfit(size) for size in sizes.tolist()])
    misfits -= misfits.min()
    return float(sizes[np.argmax(misfits < _LEVEL)]) if misfits[0] > NATS else most


def _directions(ndim: int) -> np.ndarray:
    angles = np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
    return np.transpose([np.sin(angles), np.cos(angles)]) if ndim == 2 else np.eye(ndim)[: ndim * (ndim > 1)]


def _spline(nu: np.ndarray) -> np.ndarray:
    """The transfer function of cubic interpolation."""
    return np.asarray(3 * np.sinc(nu) ** 4 / (2 + np.cos(2 * np.pi * nu)))


class Envelope:
    """Fits to the averaged periodogram of `values`, for blurs of about this `extent`.

    If scene and noise may be `smooth`, their softness is not put down to the blur.
    """

    def __init__(self, values: np.ndarray, extent: tuple[int, ...], smooth: bool = False) -> None:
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
        laws += [(squared + knee**2) ** (-p / 2) for knee in _KNEES for p in _BEYOND_KNEE] * smooth
        self._laws = np.array(laws)
        widths = _SMOOTHED if smooth else _SMOOTHED[:1]
        noises = [np.exp(-((2 * np.pi * s) ** 2) * squared) for s in widths]
        noises += [math.prod(_spline(factor * nu) for nu in grid.nu) ** 2 for factor in _ENLARGED] * smooth
        self._noises = self._smeared(np.array(noises))

    def _smeared(self, spectra: np.ndarray) -> np.ndarray:
        grid, window, spectra = self._data.grid, self._data.lag_window, spectra.copy()
        assert window is not None
        spectra.reshape(len(spectra), -1)[:, 0] = 0.0
        smeared = grid.windowed(spectra, window).reshape(len(spectra), -1)
        return np.maximum(smeared[:, self._index], np.finfo(float).eps * smeared.max(1, keepdims=True))

    def misfit(self, *blurs: Blur) -> float:
        """That of the best fit, in nats, if any part of the scene may have passed any of the `blurs`."""
        scenes = [self._smeared(np.abs(blur.on(self._data.grid)) ** 2 * self._laws) for blur in blurs]
        parts, observed = np.vstack([*scenes, self._noises]), self._observed
        best, model = np.inf, observed
        for _ in range(_ROUNDS):
            design = parts * (np.sqrt(self._share) / model)
            target, sizes = np.sqrt(self._share) * observed / model, np.linalg.norm(design, axis=1)
            fitted = not_negative_fit(design.T / sizes, target) / sizes @ parts
            best = min(best, float(self._share @ (observed / fitted - 1 - np.log(observed / fitted))) / 2)
            model = fitted if model is observed else np.sqrt(model * fitted)
        return best * self._data.freedom
