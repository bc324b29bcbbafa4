"""The marginal posterior of a candidate with learned parameters, as a sum over groups.

A *group* is one frequency or a cell of them; `expansion` builds both kinds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...imaging import Periodogram
from ...models import Candidate
from ...models.precision import GAMMAS
from ..floors import TINY, TINY_FACTOR, TINY_VARIANCE
from .blur_response import BlurResponse
from .marginal import LOG_2PI, Marginal, Sums, log_unit

Pair = tuple[np.ndarray, np.ndarray]

# Points times groups evaluated at once: small enough to stay in the processor's cache.
_CHUNK = 1 << 15
#: A PSD's level counts nothing as more than this many nats below its peak, or its zeros would set the level.
_LEVEL_DEPTH = 40.0
#: Exponentials below this count for nothing, and take many times as long once they underflow.
_LEAST_LOG = -600.0
#: A low quantile of data over term, and not the least, which one small ordinate would set.
_START_QUANTILE = 0.1
#: A balanced ratio is only the start of a climb, so a few steps will do.
_BALANCING_STEPS = 4
#: A term that vanishes gives an infinite log ratio; a climb starts no further out than this.
_LARGEST_START = 60


class Term(NamedTuple):
    """The image's or the noise's share of the variance in each group: ``weight * s + leak``.

    The PSD ``s`` is first divided by its geometric mean under the weights `pivot`. Put where the data
    see the term, they make the signal-to-noise ratio nearly independent of the shape parameters.
    """

    weight: np.ndarray | float
    leak: np.ndarray | float
    pivot: np.ndarray
    #: Corrects the PSD's mean over the groups to its mean over all frequencies.
    unit_offset: float = 0.0


def normalised(log_psd: np.ndarray, pivot: np.ndarray) -> Pair:
    """Each row's PSD divided by its level, and the log of that level."""
    peak = log_psd.max(axis=1, keepdims=True)
    psd = log_psd - peak
    below = np.maximum(psd, -_LEVEL_DEPTH) @ pivot
    psd -= below[:, None]
    return np.exp(np.maximum(psd, _LEAST_LOG, out=psd), out=psd), peak[:, 0] + below


@dataclass(frozen=True)
class FrequencyGroups:
    """The data and the two terms in each group."""

    count: np.ndarray
    power: np.ndarray
    image: Term
    noise: Term
    #: ``log s_x`` and ``log s_e`` at the groups, for a batch of points.
    log_psds: Callable[[np.ndarray], Pair]
    blur: BlurResponse | None = None
    log_det: float = 0.0
    #: The log likelihood that the groups miss, from their log variances: see `condensed`.
    correction: Callable[[np.ndarray], np.ndarray] | None = None


class LearnedMarginal(Marginal):
    """Evaluates the model function at every point that it is asked about."""

    def __init__(self, candidate: Candidate, data: Periodogram, groups: FrequencyGroups) -> None:
        super().__init__(candidate, data)
        self.groups, self._candidate, self._data = groups, candidate, data

    def _terms(self, points: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray]]:
        groups, zeros = self.groups, np.zeros(len(points))
        terms, levels, units = [], [], []
        for gamma, term, log_psd in zip(
            GAMMAS, (groups.image, groups.noise), groups.log_psds(points), strict=True
        ):
            psd, level = normalised(log_psd, term.pivot)
            unit = np.log(psd @ groups.count / self.freedom) + level + term.unit_offset
            if term is groups.image and groups.blur is not None:
                psd = psd * groups.blur.gain(points)
            psd *= term.weight
            terms.append(np.add(psd, term.leak, out=psd))
            levels.append(level + zeros)
            units.append(log_unit(self._candidate, self._data, gamma, unit) + zeros)
        return terms, levels, units

    def _pinned(self, points: np.ndarray, ratios: np.ndarray, units: list[np.ndarray]) -> Pair:
        """The ratios and ``log gamma_e``, with what the model says of them."""
        return ratios, np.full(len(points), np.nan)

    def evaluate(self, points: np.ndarray, ratios: np.ndarray | None = None) -> tuple[Sums, np.ndarray]:
        """The sums, and the log variance in each group up to a constant for each point."""
        with np.errstate(all="ignore"):
            (image, noise), (level_x, level_e), units = self._terms(points)
            ratios = points[:, -1] - level_x + level_e if ratios is None else ratios
            ratios, log_gamma_e = self._pinned(points, ratios, units)
            snr = ratios + level_x - level_e
            variance = image * np.exp(snr[:, None])
            variance += noise
            variance += TINY_VARIANCE
            log_quad = np.log((1 / variance) @ self.groups.power) - level_e
            log_variance = np.log(variance, out=variance)
            log_det = log_variance @ self.groups.count + self.freedom * level_e + self.groups.log_det
        if self.groups.blur is not None:
            log_det -= 2 * self.groups.blur.missed(points)
        if self.groups.correction is not None:
            log_det -= 2 * self.groups.correction(log_variance)
        log_prior = self.parameters.log_weight(points) - np.sum(points[:, :-1] ** 2 + LOG_2PI, axis=1) / 2
        return Sums(ratios, log_det, log_quad, log_prior, units[0], units[1], snr, log_gamma_e), log_variance

    def information(self, sums: Sums, log_variance: np.ndarray, step: float) -> np.ndarray:
        """The curvature of the likelihood and the gamma priors, from a point and a `step` along each axis."""
        groups, first = self.groups, sums.take(np.zeros(1, int))
        slopes = np.nan_to_num((log_variance[1:] - log_variance[0]) / step, posinf=0, neginf=0)
        # Half expected and half observed information: steadier than either when the model fits badly.
        observed = groups.power * np.exp(log_variance[0].min() - log_variance[0])
        weight = (groups.count + np.nan_to_num(observed * (self.freedom / observed.sum()))) / 2
        slopes -= (slopes @ weight / weight.sum())[:, None]  # the scale is integrated out
        information = (slopes * (weight * self.temperature / 2)) @ slopes.T
        # The gamma priors bend the density along the ratio by beta_x gamma_x, less what the scale takes up.
        pull = float(np.exp(self.log_betas(first)[0] - first.ratio - self.log_rate(first))[0])
        push = float(np.exp(self.log_betas(first)[1] - self.log_rate(first))[0])
        information[-1, -1] += np.nan_to_num(self.shape * (pull * (1 - pull) + push * (1 - push)))
        return information

    def sums(self, points: np.ndarray, ratios: np.ndarray | None = None) -> Sums:
        """Evaluate a batch of points; `ratios`, values of ``r``, replace their last coordinate."""
        rows = max(1, _CHUNK // len(self.groups.count))
        chunks = [slice(start, start + rows) for start in range(0, len(points), rows)]
        return Sums.join([self.evaluate(points[c], None if ratios is None else ratios[c])[0] for c in chunks])

    def point(self, shapes: np.ndarray, ratio: float) -> np.ndarray:
        """The point with these shape coordinates and ``r = ratio``."""
        return self.at_snr(shapes, ratio - self.sums(np.append(shapes, 0.0)[None]).ratio[0])

    def at_snr(self, shapes: np.ndarray, snr: float) -> np.ndarray:
        """The point with these shape coordinates and this log signal-to-noise ratio."""
        return np.append(shapes, snr)

    def balanced(self, shapes: np.ndarray) -> Pair:
        """For each row of shape coordinates, a signal-to-noise ratio that suits it, and the density there."""
        points = self.balanced_points(shapes)
        return points, self(points)

    def balanced_points(self, shapes: np.ndarray) -> np.ndarray:
        """Points with these shape coordinates, and the signal-to-noise ratio that suits the data."""
        points = np.column_stack([shapes, np.zeros(len(shapes))])
        count, power = self.groups.count, self.groups.power
        with np.errstate(all="ignore"):
            (image, noise), _, _ = self._terms(points)
            # Fixed-point steps on the two amplitudes, from a start at which neither exceeds the data.
            spectrum = (power + TINY) / count
            terms = [
                np.broadcast_to(term, (len(points), len(count))) + TINY_FACTOR for term in (image, noise)
            ]
            gains = [
                np.quantile(spectrum / term, _START_QUANTILE, axis=1, keepdims=True, method="lower")
                for term in terms
            ]
            for _ in range(_BALANCING_STEPS):
                inverse = 1 / (gains[0] * terms[0] + gains[1] * terms[1])
                for gain, term in zip(gains, terms, strict=True):
                    share = term * inverse
                    gain *= ((share * inverse) @ power / (share @ count))[:, None]
            points[:, -1] = np.clip(
                np.nan_to_num(np.log(gains[0] / gains[1])[:, 0]), -_LARGEST_START, _LARGEST_START
            )
        return points
