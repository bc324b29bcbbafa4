"""The shift between two exposures to the nearest pixel, before any model is fitted."""

from collections.abc import Mapping

import numpy as np
import scipy.fft
from scipy import ndimage

from ...imaging import Blur, Grid
from ..measurement import filled

#: The exposures share at least this much of the smaller one.
_OVERLAP = 0.25
#: Structure is compared between these widths in pixels, in deviation: finer is noise, and wider is sky.
_FINE, _WIDE = 1.0, 5.0


def _structure(values: np.ndarray, others: Mapping[str, Blur]) -> np.ndarray:
    """Under the other exposure's blur too, so that both have the same. No bright track can outvote it."""
    image, (blur, *rivals) = filled(values), others.values()
    image = (image - image.mean()) / (np.ptp(image) or 1.0)
    image = ndimage.gaussian_filter(image, _FINE) - ndimage.gaussian_filter(image, _WIDE)
    if not rivals and not blur.priors:
        image = scipy.signal.fftconvolve(image, np.asarray(blur.kernel(image.ndim)), "same")
    return np.arcsinh(image / (3 * np.median(np.abs(image)) + 1e-6 * np.abs(image).max())) * ~np.isnan(values)


def whole_shift(
    first: np.ndarray, other: np.ndarray, of_first: Mapping[str, Blur], of_other: Mapping[str, Blur]
) -> np.ndarray:
    """The shift at which the `other` exposure and the `first` are most significantly correlated."""
    grid = Grid(tuple(scipy.fft.next_fast_len(int(n), real=True) for n in np.add(first.shape, other.shape)))

    def correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return grid.lags(grid.forward(a).conj() * grid.forward(b)) * grid.size

    a, b = _structure(first, of_other), _structure(other, of_first)
    in_a, in_b = (1.0 * ~np.isnan(values) for values in (first, other))
    shared = correlation(in_a, in_b).clip(0)
    energy = correlation(a**2, in_b) * correlation(in_a, b**2)
    score = correlation(a, b) * np.sqrt(shared / energy.clip(1e-9 * energy.max()))
    best = np.unravel_index(np.where(shared >= _OVERLAP * shared.max(), score, -np.inf).argmax(), grid.shape)
    return np.where(np.less(best, other.shape), best, np.subtract(best, grid.shape))
