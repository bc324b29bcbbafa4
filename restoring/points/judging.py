"""Where a source is worth trying, which ones the data bear out, and which of those are points."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial, special

from ...imaging.smoothing import gaussian_filter
from .solution import PointsSolution

#: A source is tried at this many deviations of its flux.
_TRIED = 4.0
#: A point may have this share of the blur's variance, since no PSF is exact.
_UNRESOLVED = 0.08
#: A source that is no point is taken to have any variance up to this many times the blur's.
_WIDEST = 1.5
#: Sources are close, and coincide, within these many deviations of the blur.
_CLOSE, _COINCIDE = 3.0, 0.6
#: A source beyond the frame needs this share of its image in the data.
_INSIDE = 1e-3
#: The squared mean of ``sqrt |t|`` for a standard normal ``t``, over the margin that it is given.
_CALM = 0.68 / 0.8


def proposed(solution: PointsSolution, first: bool) -> np.ndarray:
    """A source at each significant peak of what the `solution` leaves.

    After the `first` ones, a peak must also stand out from the misfit around it, as texture does not.
    """
    data, widths = solution.problem.first, np.sqrt(solution.field.stamps.variances)
    likelihood = solution.likelihood
    coverage = np.abs(likelihood.coverage)  # where it is faint, rounding can leave it at 0 or below
    inside = (data.operator.coverage(data.seen * 1.0) > _INSIDE) & (coverage > 0)
    precision = np.where(inside, coverage, 1.0) * data.grid.mean(likelihood.information)
    fluxes = inside * -likelihood.energy(solution.image)[1] / precision
    left = solution.light.left_open(likelihood.information)
    # The light has taken a share of the source. To start with all of that, were it large, would be a leap.
    score, fluxes = fluxes * np.sqrt(precision / left), fluxes / np.maximum(left, 0.1)
    if not first:
        roots, count = (
            gaussian_filter(one, 4 * widths, mode="wrap") for one in (np.abs(score) ** 0.5, inside * 1.0)
        )
        score /= np.maximum((roots / (count + 1e-9)) ** 2 / _CALM, 1.0)
    sides = 2 * np.ceil(1.5 * widths).astype(int) + 1
    peaks = (score > _TRIED) & (score == ndimage.maximum_filter(score, sides, mode="wrap"))
    return np.column_stack([fluxes[peaks], np.argwhere(peaks), np.zeros(peaks.sum())])


def split(solution: PointsSolution, which: np.ndarray) -> np.ndarray:
    """Each of the sources `which` as two points, along the axis on which the data want it longer."""
    field, sources = solution.field, solution.sources[which]
    widths, pull = np.sqrt(field.stamps.variances), -solution.likelihood.energy(solution.image)[1]
    lags = (np.indices(field.stamps.box.shape).reshape(len(widths), -1).T - field.stamps.reach) / widths
    lags = lags + ((field.anchors[which] - sources[:, 1:-1]) / widths)[:, None]
    weights = pull.flat[field.indices[which]] * np.exp(-np.sum(lags**2, axis=2) / 4)
    axes = np.linalg.eigh(np.einsum("kn,kna,knb->kab", weights, lags, lags))[1][..., -1]
    steps = np.pad(axes * widths * np.sqrt(len(widths) * sources[:, -1:]), [(0, 0), (1, 1)])
    halves = sources * np.array([0.5, *np.ones(len(widths)), 0.0])
    return np.vstack([halves + steps, halves - steps])


def merged(sources: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The `sources`, with one in place of any two that all but coincide."""
    sources, widths = sources.copy(), np.sqrt(variances)
    for k, other in sorted(spatial.KDTree(sources[:, 1:-1] / widths).query_pairs(_COINCIDE)):
        if (fluxes := sources[[k, other], 0]).min() > 0:
            sources[k, 1:] = fluxes @ sources[[k, other], 1:] / fluxes.sum()
            sources[[k, other], 0] = fluxes.sum(), 0.0
    return sources[sources[:, 0] > 0]


def borne_out(solution: PointsSolution, least: float) -> np.ndarray:
    """The sources of at `least` so many deviations. Of two that are unsure for being close, one stays."""
    sources, precision = solution.sources, solution.precision
    if not len(sources):
        return np.zeros(0, bool)
    score, near = sources[:, 0] / precision.errors()[:, 0], precision.neighbours[:, :2][:, -1]
    close = (
        np.sum((sources - sources[near])[:, 1:-1] ** 2 / solution.field.stamps.variances, axis=1) < _CLOSE**2
    )
    spared = close & (score[near] < least) & (sources[:, 0] > sources[near, 0].clip(0))
    return ((score >= least) | spared) & (sources[:, -1] > -1)


class Widths(NamedTuple):
    """Each source's variance over that of the blur, and its error.

    A source is `narrow` if it may be a point, and `sure` if it is far narrower than the blur and stands
    alone.
    """

    values: np.ndarray
    errors: np.ndarray
    narrow: np.ndarray
    sure: np.ndarray

    @staticmethod
    def of(solution: PointsSolution) -> "Widths":
        sources, errors = solution.sources, solution.precision.errors(widths=True)[:, -1]
        values = sources[:, -1]
        narrow = (values - 3 * errors < _UNRESOLVED) & (values < 1)
        if not len(sources):
            return Widths(values, errors, narrow, narrow)
        others = solution.precision.neighbours[:, 1:]
        apart = np.linalg.norm(
            (sources[others] - sources[:, None])[..., 1:-1] / np.sqrt(solution.field.stamps.variances), axis=2
        )
        shares, widths = sources[others, 0] / np.abs(sources[:, :1]), np.sqrt(1 + values[others].clip(0))
        # A narrow source in the middle of a wide one that is as bright is its core, as a galaxy has one.
        narrow &= ~np.any((apart < widths) & ~narrow[others] & (shares > 1), axis=1)
        # And one in a row or a heap of others like it is a sample of a filament or a cloud.
        narrow &= np.sum((apart < _CLOSE) & (shares > 1 / 3), axis=1) < 2
        alone = ~np.any((apart < _CLOSE * widths) & (shares > 0.1), axis=1)
        return Widths(
            values, errors, narrow, narrow & alone & (np.abs(values) + 2 * errors < 3 * _UNRESOLVED)
        )

    @property
    def a_little_wide(self) -> np.ndarray:
        return ~self.narrow & (self.values > 0) & (self.values < _WIDEST)

    @property
    def show_points(self) -> bool:
        """Whether a source is surely a point, or else all of them are so on average."""
        weight = np.sum(self.errors**-2)
        return bool(
            self.sure.any() or self.values @ self.errors**-2 + 2 * weight**0.5 < 3 * _UNRESOLVED * weight
        )

    @property
    def likely(self) -> np.ndarray:
        """The narrow sources that are twice as likely to be points as not, given how many of all sources are.

        So a faint source, whose width is unsure, is a star among stars and a galaxy among galaxies.
        """
        spread, off = np.hypot(self.errors, _UNRESOLVED / 2), self.values - self.common
        # A PSF that is too wide explains a source that is a little narrower than it.
        beyond = (off - off.clip(-2 * _UNRESOLVED, 0)) / spread
        as_point = self.narrow * np.exp(-(beyond**2) / 2) / (np.sqrt(2 * np.pi) * spread)
        as_wide = special.ndtr(self.values / spread).clip(0.5) / _WIDEST
        share = 0.5
        for _ in range(20):
            chances = share * as_point / (share * as_point + (1 - share) * as_wide)
            share = (chances.sum() + 0.5) / (len(chances) + 2)
        return np.asarray(chances > 2 / 3)

    @property
    def common(self) -> float:
        """By how much the points are wider than the PSF, as far as that is more than chance."""
        if not self.sure.any():
            return 0.0
        values, errors = self.values[self.sure], self.errors[self.sure]
        middle = float(np.quantile(values, 0.5, weights=1 / errors, method="inverted_cdf"))
        return middle * bool(abs(middle) > 3 * np.sum(errors**-2) ** -0.5)
