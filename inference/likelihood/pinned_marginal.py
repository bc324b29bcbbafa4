"""The posterior of a candidate in which a precision has no conjugate prior.

Such a precision is *pinned*: the model fixes it, or it is one of the parameters, or follows from them. So a
point determines ``gamma_e``, and no scale is left to integrate. If both are pinned, the point's last
coordinate has no use, and is a standard normal that nothing depends on.
"""

import math

import numpy as np

from ...imaging import Periodogram
from ...models import Candidate
from .learned_marginal import FrequencyGroups, LearnedMarginal, Pair
from .marginal import LOG_2PI, Sums

#: A start's parameters are moved, by this many steps of at most this many prior deviations, until its
#: precisions are within about this much, in log scale, of those that suit the data.
_MATCHING_STEPS, _LONGEST_MATCH, _MATCHED = 8, 1.5, 0.1
_DIFFERENCE = 1e-5
#: Far from the mode curvatures are held below this, so that their products stay finite.
_LARGEST = 1e100


class PinnedMarginal(LearnedMarginal):
    """The likelihood at the precisions that a point stands for, times their priors."""

    def __init__(self, candidate: Candidate, data: Periodogram, groups: FrequencyGroups) -> None:
        super().__init__(candidate, data, groups)
        self._free_x, self._free_e = candidate.prior_x is not None, candidate.prior_e is not None
        self._idle = not (self._free_x or self._free_e)

    @property
    def unknowns(self) -> int:
        return self.parameters.size + (not self._idle)

    def _pinned(self, points: np.ndarray, ratios: np.ndarray, units: list[np.ndarray]) -> Pair:
        log_gamma_x, log_gamma_e = self._candidate.log_precisions(points) + units
        if self._idle:
            return log_gamma_e - log_gamma_x, log_gamma_e
        return ratios, log_gamma_e if self._free_x else log_gamma_x + ratios

    def evaluate(self, points: np.ndarray, ratios: np.ndarray | None = None) -> tuple[Sums, np.ndarray]:
        sums, log_variance = super().evaluate(points, ratios)
        idle = self._idle * (points[:, -1] ** 2 + LOG_2PI) / 2
        return sums._replace(log_prior=sums.log_prior - idle), log_variance

    def at_snr(self, shapes: np.ndarray, snr: float) -> np.ndarray:
        return np.append(shapes, 0.0 if self._idle else snr)

    def _log_free(self, sums: Sums) -> tuple[float, np.ndarray]:
        """The shape of the free precision's prior, and the log of that precision times its rate."""
        log_beta_x, log_beta_e = self.log_betas(sums)
        if self._free_x:
            return self.prior_x.alpha, log_beta_x + sums.log_gamma_e - sums.ratio
        return self.prior_e.alpha, log_beta_e + sums.log_gamma_e

    def log_density(self, sums: Sums) -> np.ndarray:
        with np.errstate(all="ignore"):
            total = self.temperature * self.log_likelihood(sums, sums.log_gamma_e) + sums.log_prior
            if not self._idle:
                alpha, log_free = self._log_free(sums)
                total += alpha * log_free - np.exp(log_free) - math.lgamma(alpha)
        return np.where(np.isnan(total), -np.inf, total)

    def log_joint(self, sums: Sums, log_gamma_e: np.ndarray) -> np.ndarray:
        return self.log_density(sums)

    def modal_log_gamma_e(self, sums: Sums) -> np.ndarray:
        return sums.log_gamma_e

    def draw_log_gamma_e(self, sums: Sums, rng: np.random.Generator) -> np.ndarray:
        return sums.log_gamma_e

    def mean_log_likelihood(self, sums: Sums) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.log_likelihood(sums, sums.log_gamma_e)

    highest_log_likelihood = mean_log_likelihood

    def information(self, sums: Sums, log_variance: np.ndarray, step: float) -> np.ndarray:
        groups = self.groups
        # The sum of the whitened powers shows the constant that the log variances lack.
        whitened = groups.power * np.exp(log_variance.min(axis=1, keepdims=True) - log_variance)
        excess = sums.log_gamma_e + sums.log_quad - np.log(whitened.sum(axis=1))
        absolute = log_variance - (log_variance.min(axis=1) + excess)[:, None]
        slopes = np.nan_to_num((absolute[1:] - absolute[0]) / step, posinf=0, neginf=0)
        weight = (groups.count + np.minimum(np.nan_to_num(groups.power * np.exp(-absolute[0])), _LARGEST)) / 2
        information = (slopes * (weight * self.temperature / 2)) @ slopes.T
        if self._idle:
            information[-1, -1] += 1
            return information
        log_free = self._log_free(sums)[1]
        slope = np.nan_to_num((log_free[1:] - log_free[0]) / step, posinf=0, neginf=0)
        return information + min(np.nan_to_num(np.exp(log_free[0])), _LARGEST) * np.outer(slope, slope)

    def _matched(self, points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The points, with their parameters moved towards the `wanted` logs of the pinned precisions."""
        size, pinned = self.parameters.size, np.array([not self._free_x, not self._free_e])
        steps = _DIFFERENCE * np.eye(size + 1, size + 1, -1)
        for _ in range(_MATCHING_STEPS if size else 0):
            logs = self._candidate.log_precisions((points + steps[:, None]).reshape(-1, size + 1))
            logs = logs.reshape(2, size + 1, -1)[pinned].T
            slopes = np.nan_to_num((logs[:, 1:] - logs[:, :1]) / _DIFFERENCE, posinf=0, neginf=0)
            gaps = np.nan_to_num(wanted[pinned].T - logs[:, 0], posinf=0, neginf=0)[..., None]
            moves = np.linalg.solve(slopes @ slopes.mT + _MATCHED**2 * np.eye(size), slopes @ gaps)[..., 0]
            if not moves.any():
                break
            points[:, :-1] += np.clip(moves, -_LONGEST_MATCH, _LONGEST_MATCH)
        return points

    def balanced_points(self, shapes: np.ndarray) -> np.ndarray:
        unpinned = LearnedMarginal(self._candidate, self._data, self.groups)
        points = unpinned.balanced_points(shapes)
        sums = unpinned.sums(points)
        log_gamma_e = math.log(self.freedom) - sums.log_quad
        wanted = np.array([log_gamma_e - sums.ratio - sums.unit_x, log_gamma_e - sums.unit_e])
        # Each start is tried with its ratio kept, and with the free precision kept instead.
        points = self._matched(points, wanted)
        kept = points.copy()
        missed = np.nan_to_num(self._candidate.log_precisions(points) - wanted, posinf=0, neginf=0)
        kept[:, -1] += missed[1] if self._free_x else -missed[0]
        points = np.vstack([points, kept])
        points[:, -1] *= not self._idle
        return points


def marginal_on(candidate: Candidate, data: Periodogram, groups: FrequencyGroups) -> LearnedMarginal:
    """The candidate's posterior on these groups."""
    return (LearnedMarginal if candidate.conjugate else PinnedMarginal)(candidate, data, groups)
