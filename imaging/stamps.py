"""Points between the samples of a grid, as small images that a blur turns into its kernel at their places.

Sampling folds a kernel's frequency ``1 - nu`` onto ``nu``, and a shift turns the two by different angles.
Where the transfer function falls exponentially, the share of ``nu`` in their sum is a logistic function. So a
point is drawn with that as its spectrum, which serves undersampled kernels far better than a sinc.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from .arrays import Array, namespace
from .fourier import Grid

#: The limits on the logistic's rate. A steeper one would need wider stamps, and gain nothing.
_RATES = (8.0, 40.0)
#: A stamp reaches at least this far, and holds all but this share of the blurred point's energy if it can
#: within so many samples.
_LEAST_REACH, _LEFT_OUT, _MOST_SAMPLES = 11, 2e-3, 5000
#: It fades out over this many samples, since the blur would show a sharp end as a faint source.
_FADE = 6


def _along(grid: Grid, values: np.ndarray, axis: int) -> np.ndarray:
    """The sums of `values` over all other axes."""
    return np.moveaxis(values, axis, 0).reshape(grid.shape[axis], -1).sum(axis=1)


def _rate(profile: np.ndarray) -> float:
    """From how the kernel's spectrum bends at the fold: ``cosh(rate d / 2) exp(-q d^2)`` at a distance d."""
    lags = np.fft.fftfreq(len(profile), 1 / len(profile))
    at = np.abs(np.exp(-2j * np.pi * np.outer([0.5, 0.375, 0.25], lags)) @ profile) + np.finfo(float).tiny
    bend = 4 * np.log(at[1] / at[0]) - np.log(at[2] / at[0])
    if at[0] < _LEFT_OUT * abs(profile.sum()):
        return float(np.mean(_RATES))  # any will do
    fit = optimize.minimize_scalar(
        lambda rate: abs(4 * np.log(np.cosh(rate / 16)) - np.log(np.cosh(rate / 8)) - bend), bounds=_RATES
    )
    return float(fit.x)


def _variance(grid: Grid, energy: np.ndarray, axis: int) -> float:
    """That of the bell whose square has as narrow a peak as `energy`."""
    profile = _along(grid, energy, axis)
    return float((profile.sum() ** 2 / np.sum(profile**2)) ** 2 / (2 * np.pi))


@dataclass(frozen=True, eq=False)
class Stamps:
    """For each axis: a stamp's `reach` from its middle, the logistic's `rates`, and the blur's `variances`.

    A source is a row of its flux, its position along each axis, and its variance over that of the blur.
    """

    grid: Grid
    reach: np.ndarray
    rates: np.ndarray
    variances: np.ndarray

    @staticmethod
    def under(grid: Grid, transfer: np.ndarray) -> "Stamps":
        """The stamps that suit a blur."""
        kernel, axes, reach = grid.lags(transfer), range(grid.ndim), []
        most = _MOST_SAMPLES ** (1 / max(sum(n > _LEAST_REACH for n in grid.shape), 1)) // 2
        for axis, n in enumerate(grid.shape):
            held = np.cumsum(
                np.bincount(np.minimum(np.arange(n), n - np.arange(n)), _along(grid, kernel**2, axis))
            )
            wanted = np.clip(np.searchsorted(held, (1 - _LEFT_OUT) * held[-1]) + 4, _LEAST_REACH, most)
            reach.append(min(int(wanted), (n - 1) // 2))
        rates = [_rate(_along(grid, kernel, axis)) for axis in axes]
        return Stamps(
            grid, *map(np.array, (reach, rates, [_variance(grid, kernel**2, axis) for axis in axes]))
        )

    @cached_property
    def box(self) -> Grid:
        """A stamp's samples."""
        return Grid(tuple(2 * int(reach) + 1 for reach in self.reach))

    @cached_property
    def _waves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each axis, frequencies up to twice the fold's, and what each adds to a stamp."""
        found = []
        for n, rate in zip(self.box.shape, self.rates, strict=True):
            nu, lags = np.arange(2 * n) / (2 * n), np.arange(n) - n // 2
            shares = np.where(nu > 0, special.expit(rate * (0.5 - nu)), 0.5) / n
            fade = (
                np.sin(np.pi / 2 * np.minimum((n // 2 + 1 - np.abs(lags)) / min(_FADE, n // 4 + 1), 1)) ** 2
            )
            found.append(
                (
                    nu,
                    shares[:, None] * fade * np.exp(2j * np.pi * np.outer(nu, lags))
                    if n > 1
                    else np.eye(2, 1),
                )
            )
        return found

    def indices(self, anchors: np.ndarray) -> np.ndarray:
        """Where in the flattened grid the stamps lie, if their middles are at the whole numbers `anchors`."""
        flat = np.zeros((len(anchors),) + (1,) * self.grid.ndim, np.intp)
        for axis, lags in enumerate(np.ix_(*[np.arange(n) - n // 2 for n in self.box.shape])):
            places = anchors[:, axis].reshape(flat.shape[:1] + (1,) * self.grid.ndim) + lags
            flat = flat * self.grid.shape[axis] + places % self.grid.shape[axis]
        return flat.reshape(len(anchors), self.box.size)

    def factors(self, sources: Array, anchors: np.ndarray) -> list[Array]:
        """For each axis, the stamps' profiles, and their derivatives by the position and by the variance."""
        xp, found = namespace(sources), []
        for axis, (nu, waves) in enumerate(self._waves):
            turn, fall = -2j * np.pi * nu, -2 * np.pi**2 * self.variances[axis] * nu**2
            phase = xp.exp(turn * (sources[:, 1 + axis] - anchors[:, axis])[:, None])
            # A variance may be fitted below 0, where an exponential would overflow.
            bell = phase * xp.exp(fall * xp.maximum(sources[:, -1:], 0))
            spectrum = bell + phase * fall * xp.minimum(sources[:, -1:], 0)
            found.append((xp.stack([spectrum, turn * spectrum, fall * bell]) @ waves).real)
        return found

    def _product(self, profiles: Sequence[Array]) -> Array:
        product = profiles[0]
        for profile in profiles[1:]:
            product = (product[:, :, None] * profile[:, None]).reshape(
                len(profile), product.shape[1] * profile.shape[1]
            )
        return product

    def unit(self, factors: Sequence[Array]) -> Array:
        """The flattened stamps of sources with a flux of 1."""
        return self._product([factor[0] for factor in factors])

    def slopes(self, sources: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
        """The derivatives of each source's flattened stamp by each of its numbers."""
        moved, widened = (
            [
                sources[:, :1] * self._product([f[order * (k == axis)] for k, f in enumerate(factors)])
                for axis in range(len(factors))
            ]
            for order in (1, 2)
        )
        return np.stack([self.unit(factors), *moved, np.sum(widened, axis=0)], axis=1)

    def placed(self, stamps: Array, indices: np.ndarray) -> Array:
        """The sum of the `stamps` on the grid."""
        size = math.prod(self.grid.shape)
        if (xp := namespace(stamps)) is np:
            return np.bincount(indices.ravel(), stamps.ravel(), size).reshape(self.grid.shape)
        return xp.zeros(size, stamps.dtype).at[indices].add(stamps).reshape(self.grid.shape)

    def drawn(self, sources: np.ndarray) -> np.ndarray:
        """The `sources` on the grid."""
        anchors = np.rint(sources[:, 1:-1]).astype(np.intp)
        return self.placed(sources[:, :1] * self.unit(self.factors(sources, anchors)), self.indices(anchors))
