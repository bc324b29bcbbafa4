"""The marginal posterior of a candidate with fixed shapes, after one pass over the data.

The data enter only through sums of smooth functions of ``t = log(a / b)``. Spreading each frequency over
its seven nearest nodes of a lattice in ``t``, with Lagrange weights, keeps such sums to about 1e-9 of
their value, and leaves a few hundred numbers whatever the image's size.
"""

import copy
from typing import Self

import numpy as np

from ...models import Candidate
from ...models.precision import GAMMAS
from .blurred_periodogram import BlurredPeriodogram
from .marginal import Marginal, Sums, log_unit

#: The lattice's spacing in ``t``, and a node's neighbours: together they set that accuracy.
STEP = 0.125
STENCIL = np.arange(-3, 4)
#: The range of the log signal-to-noise ratio. Within it ``e^(r + t)`` never overflows.
LIMIT = 300.0
#: Beyond this ``|t|`` a frequency is all image or all noise at any such ratio: ``e^-40`` is lost beside 1.
_T_LIMIT = LIMIT + 40

# Frequencies handled at once: few enough to stay in the processor's cache.
_CHUNK = 1 << 15
# Row k turns the k-th moment of the offsets from a node into masses on the stencil.
_LAGRANGE = np.linalg.inv(np.vander(STENCIL, increasing=True))
# The log of no power at all. It is finite so that it can be subtracted from itself.
_NO_POWER = -1e300


def _stencil_masses(node: np.ndarray, offset: np.ndarray, weight: np.ndarray, size: int) -> np.ndarray:
    moments, weight = [], weight.copy()
    for _ in STENCIL:
        moments.append(np.bincount(node, weight, size))
        weight *= offset
    return np.transpose(moments) @ _LAGRANGE


def _log_terms(
    candidate: Candidate, blurred: BlurredPeriodogram
) -> tuple[list[np.ndarray], list[float], list[float]]:
    """``log a`` and ``log b`` less their PSDs' peaks, those peaks, and the PSDs' log units."""
    data = blurred.data
    logs, peaks, units = [], [], []
    for log_psd, gamma in zip(candidate.on_grid({}), GAMMAS, strict=True):
        is_image = gamma == "gamma_x"
        peaks.append(float(log_psd.max()))
        log_psd -= peaks[-1]
        psd = np.exp(log_psd)
        units.append(log_unit(candidate, data, gamma, data.log_unit(psd) + peaks[-1]))
        if data.lag_window is not None:
            log_psd = np.log(data.expected(psd * blurred.gain if is_image else psd))
        elif is_image:
            log_psd += blurred.log_gain
        logs.append(log_psd.ravel())
    return logs, peaks, units


class LatticeMarginal(Marginal):
    """Exact for practical purposes, and independent of the image's size once built."""

    def __init__(self, candidate: Candidate, blurred: BlurredPeriodogram) -> None:
        super().__init__(candidate, blurred.data)
        (log_a, log_b), (peak_x, peak_e), self._units = _log_terms(candidate, blurred)
        self._shift, self._log_prior = peak_x - peak_e, self.parameters.log_weight(np.zeros((1, 0)))[0]
        all_counts, log_power = blurred.data.count.ravel(), blurred.log_power.ravel()
        if (spare := blurred.data.spare) is not None:  # as frequencies that no image reaches
            all_counts = np.append(all_counts, spare.count)
            log_power = np.append(log_power, BlurredPeriodogram(spare, np.ones(1)).log_power)
            log_a, log_b = np.append(log_a, log_b - _T_LIMIT), np.append(log_b, log_b)
        self._gather(log_a, log_b, all_counts, log_power, peak_e)

    def on_coordinates(
        self, log_a: np.ndarray, log_b: np.ndarray, squares: np.ndarray, log_det: float
    ) -> Self:
        """The same model on other independent coordinates, with the variances ``a / gamma_x + b / gamma_e``.

        `squares` are the data's, and `log_det` is what the change of coordinates takes from ``log det``.
        """
        other = copy.copy(self)
        other.freedom = float(len(squares))
        with np.errstate(divide="ignore"):
            other._gather(log_a - self._shift, log_b, np.ones(len(squares)), np.log(squares), 0.0)
        other._log_det += log_det
        return other

    def _gather(
        self,
        log_a: np.ndarray,
        log_b: np.ndarray,
        all_counts: np.ndarray,
        log_power: np.ndarray,
        peak_e: float,
    ) -> None:
        t = np.clip(log_a - log_b, -_T_LIMIT, _T_LIMIT)
        lowest = t.min()
        size = round((t.max() - lowest) / STEP) + 1
        counts, powers = np.zeros((2, size, len(STENCIL)))
        self._log_det, largest = self.freedom * peak_e, _NO_POWER
        for start in range(0, len(log_a), _CHUNK):
            part = slice(start, start + _CHUNK)
            count, log_total = all_counts[part], np.logaddexp(log_a[part], log_b[part])
            self._log_det += count @ log_total
            whitened = log_power[part] - log_total
            before, largest = largest, max(largest, whitened.max())
            powers *= np.exp(before - largest)
            position = (t[part] - lowest) / STEP
            node = np.rint(position).astype(np.intp)
            position -= node
            counts += _stencil_masses(node, position, count, size)
            powers += _stencil_masses(node, position, np.exp(whitened - largest), size)
        self.log_quad_unit = largest - peak_e
        occupied = np.flatnonzero(counts.sum(axis=1) > 0)

        #: For each occupied node, its stencil's ``t``, degrees of freedom and ``power / b`` (rescaled).
        self.t = lowest + STEP * (occupied[:, None] + STENCIL)
        self.counts, self.powers = counts[occupied], powers[occupied] * (1 + np.exp(self.t))

        nodes, where = np.unique((occupied[:, None] + STENCIL).ravel(), return_inverse=True)
        self._odds = np.exp(lowest + STEP * nodes)
        self._count, self._power = (
            np.bincount(where, self.counts.ravel()),
            np.bincount(where, self.powers.ravel()),
        )
        self._log_det -= self._count @ np.log1p(self._odds)

    def sums(self, points: np.ndarray) -> Sums:
        snr = points[:, -1]
        variance = 1 + np.multiply.outer(np.exp(np.clip(snr, -LIMIT, LIMIT)), self._odds)
        log_det = self._log_det + np.log(variance) @ self._count
        log_quad = self.log_quad_unit + np.log((1 / variance) @ self._power)
        log_prior, unit_x, unit_e, free = (
            np.full(len(snr), c) for c in (self._log_prior, *self._units, np.nan)
        )
        return Sums(snr - self._shift, log_det, log_quad, log_prior, unit_x, unit_e, snr, free)
