"""How well a blur explains the data's spectrum, under any scene whose power does not rise with frequency.

Such a spectrum is a positive sum of simple falling ones, so the fit is a non-negative regression.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ...imaging import Grid, Periodogram

#: Any scene is a sum of Gaussian spectra with these widths in cycles per sample, and of power laws.
_WIDTHS, _POWERS = np.geomspace(0.025, 0.4, 7), (0.0, 1.0, 2.0, 3.0, 4.0)
#: Its edges may prefer a direction: each adds a power law that is stretched along it by this factor.
_STRETCH, _DIRECTIONS = 4.0, 6
#: The fit uses at most this many frequencies, in this many rounds of reweighting.
_FREQUENCIES, _ROUNDS = 2500, 5
#: A transfer function loses its zeros when it is averaged over this many cycles per sample.
_LEVELLED = 0.04


class Fitted(NamedTuple):
    """The misfit in nats for each degree of freedom, and the spectra at the frequencies that were used."""

    misfit: float
    signal: np.ndarray
    noise: np.ndarray


def levelled(gain: np.ndarray, grid: Grid) -> np.ndarray:
    """A squared transfer function without its zeros."""
    smooth = ndimage.gaussian_filter(grid.expand(gain), _LEVELLED * np.array(grid.shape), mode="wrap")
    return grid.symmetric(smooth[..., : gain.shape[-1]])


def _directions(ndim: int) -> np.ndarray:
    angles = np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
    return np.transpose([np.sin(angles), np.cos(angles)]) if ndim == 2 else np.eye(ndim)[: ndim * (ndim > 1)]


class Envelope:
    """Fits to an averaged periodogram, whose noise is white, or has the spectrum `colour`, or both."""

    def __init__(self, data: Periodogram, colour: np.ndarray) -> None:
        self.data, grid = data, data.grid
        used = np.flatnonzero(data.power > 0)
        self.index = np.sort(np.random.default_rng(0).permutation(used)[:_FREQUENCIES])
        self._observed = data.ordinates.ravel()[self.index]
        self._share = data.count.ravel()[self.index] / data.count.ravel()[self.index].sum()
        squared = sum(nu**2 for nu in grid.nu) + max(grid.shape) ** -2.0
        along = [sum(c * nu for c, nu in zip(d, grid.nu, strict=True)) ** 2 for d in _directions(grid.ndim)]
        stretched = [squared + (_STRETCH**2 - 1) * (squared - each) for each in along]
        laws = [squared ** (-p / 2) for p in _POWERS] + [s ** (-p / 2) for s in stretched for p in (2.0, 3.0)]
        self._plain = np.array(laws)
        self._any = np.array(laws + [np.exp(-squared / (2 * width**2)) for width in _WIDTHS])
        self._noises = np.array([np.ones(len(self.index)), data.expected(colour).ravel()[self.index]])

    def _smeared(self, spectra: np.ndarray) -> np.ndarray:
        grid = self.data.grid
        spectra = spectra.astype(complex)
        spectra.reshape(len(spectra), -1)[:, 0] = 0.0
        smeared = grid.forward(grid.inverse(spectra) * self.data.lag_window).real.reshape(len(spectra), -1)
        return np.maximum(smeared[:, self.index], np.finfo(float).eps * smeared.max(1, keepdims=True))

    def fit(self, transfer: np.ndarray, plain: bool = False) -> Fitted:
        """The best fit. A `plain` scene has only power laws, so it cannot stand in for a part of the blur."""
        return self._regressed(self._smeared(np.abs(transfer) ** 2 * (self._plain if plain else self._any)))

    def lenient_fit(self, transfer: np.ndarray) -> Fitted:
        """The best fit if some of the scene may have come through a milder blur, without this one's zeros."""
        gain = np.abs(transfer) ** 2
        milder = [
            one * law for one in (np.sqrt(gain), levelled(gain, self.data.grid)) for law in self._plain[2:4]
        ]
        return self._regressed(self._smeared(np.concatenate([gain * self._any, milder])))

    def free_fit(self, transfer: np.ndarray) -> Fitted:
        """The best fit if any part of the scene may have passed no blur at all."""
        return self._regressed(self._smeared(np.concatenate([np.abs(transfer) ** 2 * self._any, self._any])))

    def _regressed(self, scenes: np.ndarray) -> Fitted:
        parts, observed = np.concatenate([scenes, self._noises]), self._observed
        best, model = Fitted(np.inf, observed, observed), observed
        for _ in range(_ROUNDS):
            design = parts * (np.sqrt(self._share) / model)
            target, sizes = np.sqrt(self._share) * observed / model, np.linalg.norm(design, axis=1)
            q, r = np.linalg.qr(design.T / sizes)
            weights = optimize.nnls(r, q.T @ target, maxiter=100 * len(r))[0] / sizes
            signal, noise = weights[:-2] @ scenes, weights[-2:] @ self._noises
            ratio = observed / (signal + noise)
            misfit = float(self._share @ (ratio - 1 - np.log(ratio))) / 2
            best = Fitted(misfit, signal, noise) if misfit < best.misfit else best
            model = np.sqrt(model * (signal + noise)) if model is not observed else signal + noise
        return best
