"""The marginal posterior of a candidate with learned parameters, as a sum over groups.

A *group* is one frequency or a cell of them; `expansion` builds both kinds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...imaging import Periodogram
from ...models import Candidate
from ..floors import TINY, TINY_FACTOR, TINY_VARIANCE
from .blur_response import BlurResponse
from .marginal import LOG_2PI, Marginal, Sums

Pair = tuple[np.ndarray, np.ndarray]

# Points times groups evaluated at once: small enough to stay in the processor's cache.
_CHUNK = 1 << 16
#: A PSD's level counts nothing as more than this many nats below its peak, or its zeros would set the level.
_LEVEL_DEPTH = 40.0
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
    level = peak[:, 0] + np.maximum(log_psd - peak, -_LEVEL_DEPTH) @ pivot
    return np.exp(log_psd - level[:, None]), level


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


class LearnedMarginal(Marginal):
    """Evaluates the model function at every point that it is asked about."""

    def __init__(self, candidate: Candidate, data: Periodogram, groups: FrequencyGroups) -> None:
        super().__init__(candidate, data)
        self.groups, self._standardized = groups, data.standardized

    def _terms(self, points: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray]]:
        groups = self.groups
        terms, levels, units = [], [], []
        for term, log_psd in zip((groups.image, groups.noise), groups.log_psds(points), strict=True):
            psd, level = normalised(log_psd, term.pivot)
            unit = np.log(psd @ groups.count / self.freedom) + level + term.unit_offset
            if term is groups.image and groups.blur is not None:
                psd = psd * groups.blur.gain(points)
            terms.append(psd * term.weight + term.leak)
            levels.append(np.broadcast_to(level, len(points)))
            units.append(np.broadcast_to(unit if self._standardized else 0.0, len(points)))
        return terms, levels, units

    def evaluate(self, points: np.ndarray, ratios: np.ndarray | None = None) -> tuple[Sums, np.ndarray]:
        """The sums, and the log variance in each group up to a constant for each point."""
        with np.errstate(all="ignore"):
            (image, noise), (level_x, level_e), units = self._terms(points)
            snr = points[:, -1] if ratios is None else ratios + level_x - level_e
            variance = image * np.exp(snr[:, None])
            variance += noise
            variance += TINY_VARIANCE
            log_quad = np.log((1 / variance) @ self.groups.power) - level_e
            log_variance = np.log(variance, out=variance)
            log_det = log_variance @ self.groups.count + self.freedom * level_e + self.groups.log_det
        if self.groups.blur is not None:
            log_det -= 2 * self.groups.blur.missed(points)
        log_prior = -0.5 * np.sum(points[:, :-1] ** 2 + LOG_2PI, axis=1)
        return Sums(snr - level_x + level_e, log_det, log_quad, log_prior, *units), log_variance

    def sums(self, points: np.ndarray, ratios: np.ndarray | None = None) -> Sums:
        """Evaluate a batch of points; `ratios`, values of ``r``, replace their last coordinate."""
        rows = max(1, _CHUNK // len(self.groups.count))
        chunks = [slice(start, start + rows) for start in range(0, len(points), rows)]
        return Sums.join([self.evaluate(points[c], None if ratios is None else ratios[c])[0] for c in chunks])

    def point(self, shapes: np.ndarray, ratio: float) -> np.ndarray:
        """The point with these shape coordinates and ``r = ratio``."""
        return np.append(shapes, ratio - self.sums(np.append(shapes, 0.0)[None]).ratio[0])

    def balanced(self, shapes: np.ndarray) -> Pair:
        """For each row of shape coordinates, a signal-to-noise ratio that suits it, and the density there."""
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
        return points, self(points)
