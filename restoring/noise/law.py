"""Noise that grows with the signal, and each pixel's variance under it."""

from typing import NamedTuple

import numpy as np

from ...imaging.smoothing import gaussian_filter

#: The signal is smoothed over these widths in pixels, each counting where it gathers about this many photons.
_WIDTHS, _PHOTONS = (8.0, 4.0, 2.0, 1.2, 0.7), 25.0
#: No variance is taken to be below this share of the mean, nor below that of this many photons.
_LEAST_SHARE, _LEAST_PHOTONS = 0.02, 0.25


class Law(NamedTuple):
    """``variance = intercept + gain * signal``, for data from which the `background` was taken.

    `counted` says that the data and the background add up to whole multiples of the gain: bare photons.
    """

    gain: float
    intercept: float
    counted: bool = False
    background: np.ndarray | float = 0.0
    #: The variance in the darkest parts, below which the line is not trusted.
    darkest: float = 0.0

    def cropped(self, crop: tuple[slice, ...]) -> "Law":
        return (
            self._replace(background=np.asarray(self.background)[crop]) if np.ndim(self.background) else self
        )

    def louder(self, factor: float) -> "Law":
        return self._replace(
            gain=factor * self.gain, intercept=factor * self.intercept, darkest=factor * self.darkest
        )

    def variance(self, values: np.ndarray) -> np.ndarray:
        """Each pixel's variance, from the data around it. They have no gaps."""
        raw = self.intercept + self.gain * (values + self.background)
        variance = gaussian_filter(raw, _WIDTHS[0])
        for width in _WIDTHS[1:]:
            local = gaussian_filter(raw, width)
            pixels = (2 * np.sqrt(np.pi) * width) ** sum(n > 1 for n in values.shape)
            photons = np.maximum(local, variance).clip(0) / self.gain**2 * pixels
            variance += (local - variance) * (1 - 1 / (1 + (photons / _PHOTONS) ** 2))
        least = min(_LEAST_SHARE * np.abs(raw).mean(), _LEAST_PHOTONS * self.gain**2)
        return np.maximum(variance, max(least, self.darkest))
