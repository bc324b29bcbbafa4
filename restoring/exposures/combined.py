"""The problem of several exposures, or of one whose pixels are larger than the scene's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...imaging import Grid, Observation
from ...imaging.operators.binning import Binning, enlarged
from ...inference.image.hypothesis import Wiener
from ..measurement import Measurement, filled
from ..noise.law import Law
from ..problem import Problem, invertible
from ..solvers import Matrix
from .aliases import Aliases, finer_spectrum

#: Keeps a filter finite where the data say nothing, as a share of the most that they say.
_FLOOR = 1e-12


@dataclass(frozen=True, eq=False)
class Combined(Problem):
    """The likelihood is that of the `terms`, which share a frame and a grid, and have units of their own.

    `first` stands in for them all: one image on the scene's pixels, under one convolution, that says as much.
    Under convolutions and away from edges, it is the optimal coadd of Zackay and Ofek (ApJ 836, 188).
    """

    terms: tuple[Measurement, ...] = ()

    @property
    def exposures(self) -> tuple[Measurement, ...]:
        return self.terms

    @property
    def is_one_convolution(self) -> bool:
        return False

    def mapped(self, change: Callable[[Measurement], Measurement]) -> Problem:
        terms = list(map(change, self.terms))
        start = self.linear if terms[0].grid == self.terms[0].grid else None
        return together(terms, self.positive, start).but(is_part=self.is_part)

    def reweighted(self, variance: np.ndarray) -> Problem:
        """Each exposure's variance changes by as much as that of the stand-in."""
        change = Binning(Grid(self.shape), self.factor)(variance / self.first.deviation**2)
        terms = [one.with_variance(change * one.deviation**2) for one in self.terms]
        return self.but(first=self.first.with_variance(variance), terms=tuple(terms), original=self.given)

    @cached_property
    def _aliases(self) -> Aliases:
        return Aliases(self.terms)

    @cached_property
    def uncertainty(self) -> np.ndarray:
        if self.factor == 1:
            return super().uncertainty
        return np.minimum(self._aliases.variance(1 / invertible(self.spectrum)), self.spectrum)

    def solver(self, stiffness: np.ndarray | float) -> Matrix:
        return super().solver(stiffness) if self.factor == 1 else self._aliases.solver(stiffness)

    def mistaken(self, data: Measurement, error: np.ndarray) -> np.ndarray:
        relative = data.grid.lags(error * data.wiener.transfer.conj() / data.wiener.noise)
        # On finer pixels, the same lags lie further apart, and only the data's own frequencies count.
        spread = np.zeros(self.grid.shape)
        spread[(slice(None, None, self.factor),) * spread.ndim] = relative
        seen = np.all(np.broadcast_arrays(*(np.abs(nu) <= 0.5 / self.factor for nu in self.grid.nu)), axis=0)
        gain = data.operator.information(1.0).max() / np.abs(data.wiener.transfer).max() ** 2
        return np.asarray(np.fft.rfftn(spread) * seen * gain * self.uncertainty)

    def _as_data(self, pull: np.ndarray) -> np.ndarray:
        """The residual of the stand-in that pulls on the scene like this."""
        information = self.likelihood.information
        response = np.sqrt(self.first.noise_level / (information + _FLOOR * information.max()))
        return self.grid.filter(pull, response)[self.frame]

    def residual(self, image: np.ndarray) -> np.ndarray:
        left = self._as_data(-self.likelihood.quadratic().energy(image)[1])
        return np.where(self.first.observation.missing, np.nan, left)


def together(terms: Sequence[Measurement], positive: bool, start: np.ndarray | None = None) -> Problem:
    """The problem of these exposures. The first gives the scene's spectrum, and `start` is near it."""
    first, grid = terms[0], terms[0].operator.grid
    if len(terms) == 1 and grid == first.grid:
        return Problem(first, positive=positive)
    factor = grid.shape[0] // first.grid.shape[0]
    each = [one.likelihood.information for one in terms]
    information = np.asarray(sum(each))
    level = 1 / (information.flat[0] if information.flat[0] > information.max() / 4 else information.max())
    spectrum = finer_spectrum(first.fitted.image, first.grid, grid)
    wiener = Wiener(np.sqrt(level * information), spectrum, np.full(grid.half_shape, level))

    # Where some exposures have a gap or more noise, the stand-in has more.
    shares = np.array([grid.mean(one) for one in each]) / grid.mean(information)
    seen = [~one.observation.missing * one.noise_level / one.deviation**2 for one in terms]
    precision = enlarged(np.tensordot(shares, seen, 1), factor)
    variance = filled(level / np.where(precision > 0, precision, np.nan))
    photons = [
        one.law.gain / abs(one.operator.information(1.0).max()) ** 0.5 if one.law else 0.0 for one in terms
    ]
    gain = float(np.dot(shares**2, photons)) * factor ** (grid.ndim / 2)

    def problem(values: np.ndarray) -> Combined:
        units = first.observation
        values = np.where(precision > 0, values - units.offset / units.scale, np.nan)
        observation = Observation(values, units.offset, units.scale, units.standardized, grid)
        stand_in = Measurement.of(observation, wiener, first.accuracy)
        law = Law(gain, float(np.nanmean(variance - gain * stand_in.values))) if gain else None
        stand_in = replace(
            stand_in, variance=variance if law or np.ptp(variance) > 1e-9 * level else None, law=law
        )
        return Combined(stand_in, positive=positive, terms=tuple(terms))

    blank = problem(np.zeros(precision.shape))
    linear = blank.restored_from(enlarged(first.linear, factor) if start is None else start)
    found = problem(grid.filter(linear, wiener.transfer)[blank.frame] + blank.residual(linear))
    vars(blank)["linear"] = linear
    return blank.but(first=found.first)
