"""How a kernel's shape changes over the field: stretches that are polynomials in the place.

A stretch keeps the kernel's sum. So the bright core tells how the faint wings change, which the data alone
would not. Its numbers are the logarithm of the scale along each axis, and a shear in the last two.
A bend keeps the sum too. It moves the wings against the core: coma, or a halo that stays as the core widens.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy
from scipy import fft

#: Before the data, each term changes the width by about this share.
_EXPECTED = 0.2
#: No source shows its width better than this share, since the kernel's model is not exact.
_FLOOR = 0.002
#: A halo is the light beyond about this many widths.
_HALO = 1.5
#: A source is set aside if its shape is this many deviations from the trend.
_OUTLYING = 4.0
#: A change is beyond doubt if noise has the first chance to give it, and is left out from the second.
_CHANCE, _DOUBTFUL = 1e-4, 0.01


class Terms(NamedTuple):
    """The monomials ``prod(((place - centre) / scale) ** powers[j])``, in rising degree."""

    powers: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    @staticmethod
    def over(shape: tuple[int, ...], degree: int, along: np.ndarray) -> "Terms":
        """On a frame of this `shape`, for the axes where `along` is true."""
        every = itertools.product(*[range(degree * one + 1) for one in along])
        middle = (np.array(shape) - 1) / 2
        return Terms(np.array(sorted((row for row in every if sum(row) <= degree), key=sum)), middle, middle)

    @property
    def along(self) -> np.ndarray:
        """Whether they follow each axis."""
        return np.asarray(self.powers.any(axis=0))

    def at(self, places: np.ndarray) -> np.ndarray:
        """A row for each place."""
        return np.asarray(np.prod(((places - self.centre) / self.scale)[:, None] ** self.powers, axis=2))

    def lattice(self, count: int) -> np.ndarray:
        """Places all over the frame, with `count` along each axis that the terms follow."""
        units = [np.linspace(-1, 1, count) if used else [0.0] for used in self.along]
        return np.asarray(self.centre + self.scale * np.array(list(itertools.product(*units))))


def _slid(values: np.ndarray, axis: int, other: int, slope: float) -> np.ndarray:
    """The values at `slope` samples further along `axis`, for each sample from the middle along `other`."""
    values = np.moveaxis(values, (other, axis), (-2, -1))
    rows, size = values.shape[-2:]
    turns = np.outer(slope * (np.arange(rows) - rows // 2), fft.rfftfreq(size))
    return np.moveaxis(
        fft.irfft(fft.rfft(values) * np.exp(2j * np.pi * turns), size), (-2, -1), (other, axis)
    )


def sheared(kernel: np.ndarray, stretch: np.ndarray, aspect: float) -> tuple[np.ndarray, np.ndarray]:
    """A kernel and a scale for each axis, which together give `kernel` under this `stretch`.

    A row of the kernel's samples is `aspect` times as dense as a column.
    """
    scales = np.exp(stretch[: kernel.ndim])
    if kernel.ndim == 1 or not stretch[-1]:
        return kernel, scales
    cosh, sinh = np.cosh(stretch[-1]), -np.sinh(stretch[-1])
    scales[-2:] *= cosh, 1 / cosh
    return _slid(_slid(kernel, -2, -1, sinh / cosh / aspect), -1, -2, sinh * cosh * aspect), scales


def stretch_slopes(lags: list[np.ndarray], gradient: list[np.ndarray]) -> list[np.ndarray]:
    """How an image changes with each number of a stretch, apart from its height."""
    along = [-lag * slope for lag, slope in zip(lags, gradient, strict=True)]
    return along + ([-lags[-1] * gradient[-2] - lags[-2] * gradient[-1]] if len(lags) > 1 else [])


def bends(kernel: np.ndarray, lags: list[np.ndarray], width: np.ndarray) -> np.ndarray:
    """How a kernel changes if its wings move and its core stays: outwards, and along each axis."""
    places = np.ix_(*lags)
    squared = sum((at / one) ** 2 for at, one in zip(places, width, strict=True))
    core = kernel * 0.5 ** (4 * squared)
    # Coma begins within the core, and a halo beyond it. On average the core itself must not move.
    near, far = (
        kernel * (share - np.sum(share * core) / core.sum())
        for share in (squared / (1 + squared), squared**2 / (_HALO**4 + squared**2))
    )
    outwards = sum(-np.gradient(at * far, lags[axis], axis=axis) for axis, at in enumerate(places))
    return np.array(
        [outwards, *(-one * np.gradient(near, lags[axis], axis=axis) for axis, one in enumerate(width))]
    )


def sizes_and_elongations(count: int) -> np.ndarray:
    """The matrix that gives these from the numbers of a stretch. They often change apart from each other."""
    matrix = np.eye(count)
    if count > 1:
        matrix[-3:-1, -3:-1] = [[0.5, 0.5], [0.5, -0.5]]
    return matrix


class Trend(NamedTuple):
    """The stretches of some sources, as polynomials."""

    #: A column for each number of a stretch, and a row for each term.
    coefficients: np.ndarray
    #: The covariance of each column's coefficients, if no term is taken to be absent.
    covariances: np.ndarray
    #: Which sources follow the trend.
    follows: np.ndarray
    #: The highest degree whose terms are more than chance.
    degree: int


def _solved(
    design: np.ndarray, values: np.ndarray, weights: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    covariance = np.linalg.inv((design.T * weights) @ design + np.diag(1 / prior))
    return covariance @ (design.T @ (weights * values)), covariance


def _scatter(design: np.ndarray, values: np.ndarray, variances: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The variances, with as much added as the evidence asks for: sources differ by more than their noise."""
    best, found = -np.inf, variances
    for extra in np.geomspace(_FLOOR, _EXPECTED, 15) ** 2:
        mean, covariance = _solved(design, values, 1 / (total := variances + extra), prior)
        misfit = np.sum((values - design @ mean) ** 2 / total + np.log(total)) + np.sum(mean**2 / prior)
        if (evidence := np.linalg.slogdet(covariance)[1] - misfit) > best:
            best, found = evidence, total
    return found


def _following(
    design: np.ndarray, values: np.ndarray, variances: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """Which sources follow the others' trend. The least like them go first, while most are left."""
    kept = np.ones(len(design), bool)
    while kept.sum() > max(len(design) / 2, design.shape[1] + 2):
        rows, scores = design[kept], []
        for value, variance in zip(values[kept].T, variances[kept].T, strict=True):
            total = _scatter(rows, value, variance, prior)
            mean, covariance = _solved(rows, value, 1 / total, prior)
            score = np.abs(value - rows @ mean) / np.sqrt(total - np.sum(rows @ covariance * rows, axis=1))
            # Outliers raise the scatter, but hardly the median. A width within its own noise is no outlier.
            usual = max(np.median(score) / scipy.stats.norm.ppf(0.75), 1e-9)
            scores.append(score / np.maximum(usual, np.sqrt((variance + _FLOOR**2) / total)))
        if np.max(scores) < _OUTLYING:
            break
        kept[np.flatnonzero(kept)[np.max(scores, axis=0).argmax()]] = False
    return kept


def _chance(mean: np.ndarray, covariance: np.ndarray, among: np.ndarray, sources: int) -> float:
    """How likely noise alone is to make the coefficients `among` these so large."""
    ratio = mean[among] @ np.linalg.solve(covariance[np.ix_(among, among)], mean[among]) / among.sum()
    return float(scipy.stats.f.sf(ratio, among.sum(), max(sources - len(mean), 1)))


def trend(
    terms: Terms, places: np.ndarray, stretches: np.ndarray, covariances: np.ndarray, mixing: np.ndarray
) -> Trend:
    """Fit the `stretches` that were measured at `places`. A term that the data do not need shrinks to 0.

    Each row of `mixing` is a sum of their numbers that is fitted by itself.
    """
    design, degrees = terms.at(places), terms.powers.sum(axis=1)
    values, variances = stretches @ mixing.T, np.einsum("ab,kbc,ac->ka", mixing, covariances, mixing)
    wide = np.where(degrees, _EXPECTED**2, 1.0)
    follows, columns, spreads, degree = _following(design, values, variances, wide), [], [], 0
    design = design[follows]
    for value, variance in zip(values[follows].T, variances[follows].T, strict=True):
        weights, prior = 1 / _scatter(design, value, variance, wide), wide
        mean, covariance = _solved(design, value, weights, wide)
        spreads.append(covariance)
        chances = [
            _chance(mean, covariance, degrees >= level, len(design)) for level in range(1, degrees.max() + 1)
        ]
        degree = max(degree, *(level for level, chance in enumerate([0.0, *chances]) if chance < _CHANCE))
        if chances[0] > _DOUBTFUL and _chance(mean, covariance, degrees == 1, len(design)) > _DOUBTFUL:
            columns.append(np.zeros(len(mean)))
            continue
        for _ in range(20):  # MacKay's updates, which give each term the variance that has the most evidence
            told = np.maximum(1 - np.diag(covariance) / prior, 1e-12)
            prior = np.where(degrees, np.clip(mean**2 / told, 1e-12, wide), wide)
            mean, covariance = _solved(design, value, weights, prior)
        columns.append(mean)
    return Trend(np.linalg.solve(mixing, columns).T, np.array(spreads), follows, degree)
