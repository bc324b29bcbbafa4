"""The posterior of a candidate once the image and the overall scale are integrated out.

Write the variance of the data at one frequency as ``a / gamma_x + b / gamma_e = (b + e^r a) / gamma_e``,
with ``r = log(gamma_e / gamma_x)``. Given ``r`` and the shape parameters, ``gamma_e`` is Gamma distributed,
so all that is left of the data is two sums. A *point* is a row of shape parameters, in the coordinates of
`Parameters`, followed by the log signal-to-noise ratio: ``r`` plus a shift that keeps it near zero.
"""

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ...imaging import Periodogram
from ...imaging.arrays import Array
from ...models import Candidate, GammaPrior

LOG_2PI = math.log(2 * math.pi)
_UNUSED = GammaPrior(math.nan, math.nan)


class Sums(NamedTuple):
    """What the posterior needs to know of each of a batch of points."""

    #: ``r``
    ratio: np.ndarray
    #: ``sum count * log(b + e^r a)``
    log_det: np.ndarray
    #: ``log sum power / (b + e^r a)``
    log_quad: np.ndarray
    #: Log prior density of the shape parameters.
    log_prior: np.ndarray
    #: Log of the factors that turn the precisions as the model states them into those used here.
    unit_x: np.ndarray
    unit_e: np.ndarray
    #: The log signal-to-noise ratio.
    snr: np.ndarray
    #: ``log gamma_e`` where the point determines it, and NaN where it is integrated out.
    log_gamma_e: np.ndarray

    def take(self, index: np.ndarray) -> "Sums":
        """The sums of some of the points."""
        return Sums(*(field[index] for field in self))

    @staticmethod
    def join(parts: list["Sums"]) -> "Sums":
        """The sums of several batches, end to end."""
        return Sums(*map(np.concatenate, zip(*parts, strict=True)))


def log_unit(candidate: Candidate, data: Periodogram, gamma: str, of_psd: Array) -> Array:
    """The `Sums` unit of one precision, given the log of its PSD's mean."""
    if not candidate.structure.precisions[gamma].relative:
        return 2 * data.log_scale
    return of_psd if data.standardized else 0.0


def with_gammas(parameters: dict[str, np.ndarray], gammas: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The `gammas`, then the other `parameters`. Those may hold a gamma too, but not in the data's units."""
    return gammas | {name: values for name, values in parameters.items() if name not in gammas}


class Marginal(ABC):
    """``p(y, point)`` and its relatives. Densities of ``y`` are in the data's own units."""

    def __init__(self, candidate: Candidate, data: Periodogram) -> None:
        # Where a precision has no conjugate prior, `PinnedMarginal` replaces all that would use one.
        self.prior_x, self.prior_e = (prior or _UNUSED for prior in (candidate.prior_x, candidate.prior_e))
        self.parameters = candidate.parameters
        self.freedom = data.freedom + (data.spare.freedom if data.spare else 0.0)
        self.log_scale, self.log_jacobian = data.log_scale, data.log_jacobian
        self.temperature = 1.0

    @property
    def dimension(self) -> int:
        return self.parameters.size + 1

    @property
    def unknowns(self) -> int:
        """The number of scalars that are learned, the precisions among them."""
        return self.parameters.size + 2

    @abstractmethod
    def sums(self, points: np.ndarray) -> Sums:
        """Evaluate a batch of points, one to a row."""

    def tempered(self, temperature: float) -> Self:
        """The same posterior with its likelihood raised to the power `temperature`."""
        other = copy.copy(self)
        other.temperature = temperature
        return other

    def with_prior(self, prior: GammaPrior) -> Self:
        """The same posterior with another prior on both gammas."""
        other = copy.copy(self)
        other.prior_x = other.prior_e = prior
        return other

    def log_betas(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        """Log rates of the gamma priors, for the PSDs as the model gives them."""
        return math.log(self.prior_x.beta) - sums.unit_x, math.log(self.prior_e.beta) - sums.unit_e

    @property
    def shape(self) -> float:
        """Shape of the Gamma distribution of ``gamma_e`` given a point."""
        return self.temperature * self.freedom / 2 + self.prior_x.alpha + self.prior_e.alpha

    def log_rate(self, sums: Sums) -> np.ndarray:
        """Log rate of that distribution."""
        log_beta_x, log_beta_e = self.log_betas(sums)
        from_prior = np.logaddexp(log_beta_e, log_beta_x - sums.ratio)
        return np.logaddexp(sums.log_quad + math.log(self.temperature / 2), from_prior)

    def modal_log_gamma_e(self, sums: Sums) -> np.ndarray:
        """The most probable ``log gamma_e`` at each point."""
        return math.log(self.shape) - self.log_rate(sums)

    def draw_log_gamma_e(self, sums: Sums, rng: np.random.Generator) -> np.ndarray:
        """One draw of ``log gamma_e`` at each point."""
        return np.log(rng.standard_gamma(self.shape, sums.ratio.shape)) - self.log_rate(sums)

    def _log_normaliser(self, sums: Sums) -> np.ndarray:
        return self.log_jacobian - 0.5 * (sums.log_det + self.freedom * (LOG_2PI + 2 * self.log_scale))

    def log_density(self, sums: Sums) -> np.ndarray:
        """``log p(y, point)``."""
        total = (
            self.temperature * self._log_normaliser(sums) + sums.log_prior - self.prior_x.alpha * sums.ratio
        )
        for prior, log_beta in zip((self.prior_x, self.prior_e), self.log_betas(sums), strict=True):
            total = total + prior.alpha * log_beta - math.lgamma(prior.alpha)
        total = total + math.lgamma(self.shape) - self.shape * self.log_rate(sums)
        return np.where(np.isnan(total), -np.inf, total)

    def log_joint(self, sums: Sums, log_gamma_e: np.ndarray) -> np.ndarray:
        """``log p(y, shape parameters, log gamma_x, log gamma_e)``: the numerator of equation (2)."""
        scaled = log_gamma_e + self.log_rate(sums)
        return self.log_density(sums) + self.shape * scaled - np.exp(scaled) - math.lgamma(self.shape)

    def log_likelihood(self, sums: Sums, log_gamma_e: np.ndarray) -> np.ndarray:
        """``log p(y | gamma_x, gamma_e, shape parameters)``: the paper's equation (4)."""
        misfit = np.exp(log_gamma_e + sums.log_quad)
        return self._log_normaliser(sums) + 0.5 * (self.freedom * log_gamma_e - misfit)

    def mean_log_likelihood(self, sums: Sums) -> np.ndarray:
        """Its mean at each point. It is linear in ``gamma_e`` and its log, and that is Gamma distributed."""
        jensen = self.freedom / 2 * (special.digamma(self.shape) - math.log(self.shape))
        return self.log_likelihood(sums, self.modal_log_gamma_e(sums)) + jensen

    def highest_log_likelihood(self, sums: Sums) -> np.ndarray:
        """Its maximum over ``gamma_e`` at each point."""
        return self.log_likelihood(sums, math.log(self.freedom) - sums.log_quad)

    def gammas(self, sums: Sums, log_gamma_e: np.ndarray) -> dict[str, np.ndarray]:
        """``gamma_x`` and ``gamma_e`` in the data's units."""
        in_units = log_gamma_e - 2 * self.log_scale
        with np.errstate(over="ignore"):
            return {"gamma_x": np.exp(in_units - sums.ratio), "gamma_e": np.exp(in_units)}

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """``log p(y, point)`` at each row."""
        return self.log_density(self.sums(points))
