"""What exposures have in common, and how they differ: their coadd, and fields that hold no scene at all.

At each frequency the whitened data of all exposures form a vector, to which any scene adds only along the
vector of their whitened transfer functions. The rest is noise, or what one exposure shows alone.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...imaging.operators.convolution import shift
from ...imaging.operators.instrument import Instrument
from ..measurement import Measurement

#: A feature is looked for at these widths in pixels, in deviation. It must reach the first number of
#: deviations somewhere, and extends as far as it has the second.
_WIDTHS, _PEAK, _FLANK = (0.7, 1.5, 3.0), 5.5, 2.5
#: Its peak is at least this share of the contrast around it. An inexact PSF leaves less.
_OF_CONTRAST = 0.4
#: The noise is only doubted from this many standard errors.
_SURE = 4.0
#: Light that one exposure has too much of is preferred by this factor to light that another lacks.
_BRIGHTER = 1.3


class Rotation(NamedTuple):
    """The unit vector, with the exposures along the first axis; its length; and each one's `deviations`."""

    direction: np.ndarray
    length: np.ndarray
    deviations: list[np.ndarray]

    @staticmethod
    def of(terms: Sequence[Measurement], coloured: bool = True) -> "Rotation":
        """Under the nearest convolutions. Unless `coloured`, only the noises' levels count."""
        grid, rows = terms[0].grid, []
        deviations = [np.sqrt(one.wiener.noise if coloured else one.noise_level) for one in terms]
        for one, deviation in zip(terms, deviations, strict=True):
            own = one.general
            assert isinstance(own, Instrument)
            moved = own.units * own.pose.scale * shift(grid, own.pose.rest).transfer
            rows.append((moved * one.wiener.transfer + 1e-100) / deviation)
        length = np.linalg.norm(rows, axis=0)
        return Rotation(np.array(rows) / length, length, deviations)

    def split(self, halves: Sequence[np.ndarray]) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        """From each exposure's Fourier coefficients: the coadd's and what is left of each, whitened."""
        whitened = [half / deviation for half, deviation in zip(halves, self.deviations, strict=True)]
        coadd = np.asarray(sum(u.conj() * z for u, z in zip(self.direction, whitened, strict=True)))
        return coadd, (z - u * coadd for u, z in zip(self.direction, whitened, strict=True))


def residuals(terms: Sequence[Measurement], image: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """What an `image` leaves of each exposure on the grid, with fresh noise where nothing is observed."""
    return [
        np.where(
            one.seen,
            one.placed(one.values - one.expected(image)),
            one.grid.filter(rng.standard_normal(one.grid.shape), np.sqrt(one.wiener.noise)),
        )
        for one in terms
    ]


def near_a_ceiling(terms: Sequence[Measurement]) -> np.ndarray:
    """Where on the grid exposures cannot be held against each other, since one of them is saturated."""
    clipped = [one.grid.padded(one.bounds.side > 0) for one in terms if one.bounds is not None]
    if not clipped:
        return np.zeros(terms[0].grid.shape, bool)
    return ndimage.maximum_filter(np.any(clipped, axis=0), 2 * round(2 * _WIDTHS[-1]) + 1, mode="wrap")


def _trimmed_mean(squares: np.ndarray) -> float:
    """A few large differences say nothing of the noise elsewhere. This limit is at 4.3 deviations."""
    return float(np.minimum(squares, 40 * np.median(squares)).mean())


class Differences:
    """Those of the `terms`, given an `image` that fills their gaps."""

    def __init__(self, terms: Sequence[Measurement], image: np.ndarray, rng: np.random.Generator) -> None:
        self._terms, self._grid, self._rotation = terms, terms[0].grid, Rotation.of(terms)
        left = self._rotation.split([self._grid.forward(one) for one in residuals(terms, image, rng)])[1]
        self._left, self._kept = list(left), 1 - np.abs(self._rotation.direction) ** 2
        shares = [np.sum(np.abs(u) ** 2) / u.size for u in self._rotation.direction]
        louder = np.asarray(sum(share * one.relative_noise for share, one in zip(shares, terms, strict=True)))
        self._noise = [np.maximum(one.relative_noise, louder) for one in terms]
        self._compared = np.sum([one.seen for one in terms], axis=0) > 1
        self._compared &= ~near_a_ceiling(terms)

    def excess(self) -> list[float]:
        """For each exposure, the power of its differences over that of their noise: 1 within chance."""
        found = []
        for one, left, kept, noise in zip(self._terms, self._left, self._kept, self._noise, strict=True):
            squares = (self._grid.inverse(left) ** 2 / noise)[one.seen & self._compared]
            ratio = _trimmed_mean(squares) / (share := self._grid.mean(kept)) if squares.size else 1.0
            chance = np.sqrt(2 * self._grid.mean(kept**2) / squares.size) / share if squares.size else 0.0
            found.append(ratio if abs(ratio - 1) > _SURE * chance else 1.0)
        return found

    def _scores(self, k: int, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The significance of a bell of this `width` in exposure `k` alone, and its share of the contrast."""
        grid, one = self._grid, self._terms[k]
        bell = np.exp(-2 * (np.pi * width) ** 2 * grid.squared)
        whitened, seen = bell / self._rotation.deviations[k], one.seen & self._compared
        information = grid.mean(whitened**2 * self._kept[k])
        pull = grid.inverse(whitened * self._left[k]) * seen
        score = pull / np.sqrt(information * self._noise[k])
        if one.law is not None:  # a few photons reach further than a Gaussian does
            taps = grid.lags(bell)
            skew = (
                one.law.gain
                * np.sum(taps**3)
                / np.sum(taps**2) ** 1.5
                / np.sqrt(one.noise_level * self._noise[k])
            )
            over = np.abs(score) * skew
            score = np.sign(score) * np.sqrt(2 * ((1 + over) * np.log1p(over) - over).clip(0)) / skew
        score /= max(np.median(np.abs(score[seen])) / 0.6745, 1.0) if seen.any() else 1.0
        smooth = ndimage.gaussian_filter(
            grid.extended(np.nan_to_num(one.values, nan=np.nanmean(one.values))), width
        )
        side = 2 * round(2 * width) + 3
        contrast = ndimage.maximum_filter(smooth, side) - ndimage.minimum_filter(smooth, side)
        return score, np.abs(pull) * grid.mean(bell**2) / information / (contrast + 1e-30)

    def lone(self) -> list[np.ndarray]:
        """For each exposure, the pixels of the frame where it shows what the others do not."""
        found = [np.zeros(self._grid.shape, bool) for _ in self._terms]
        for width in _WIDTHS:
            scores, shares = zip(*(self._scores(k, width) for k in range(len(found))), strict=True)
            weighed = [np.maximum(score, -score / _BRIGHTER) for score in scores]
            highest = ndimage.maximum_filter(np.max(weighed, axis=0), 2 * round(3 * width) + 3, mode="wrap")
            for mask, score, own, share in zip(found, scores, weighed, shares, strict=True):
                seeds = (own > _PEAK) & (own >= highest) & (share > _OF_CONTRAST)
                for sign in np.unique(np.sign(score[seeds])):
                    flanks = (sign * score > _FLANK) & (share > _OF_CONTRAST / 10)
                    mask |= ndimage.binary_propagation(seeds & flanks, np.ones((3,) * mask.ndim), flanks)
            if any(map(np.any, found)):  # at a larger width, they would only spread
                break
        frame = self._terms[0].observation.frame
        return [
            (ndimage.binary_dilation(mask, np.ones((3,) * mask.ndim)) & one.seen)[frame]
            for mask, one in zip(found, self._terms, strict=True)
        ]
