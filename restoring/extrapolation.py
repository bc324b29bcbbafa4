"""Whether the error bars rest on a guess: that the scene has no grain where blur and noise hide it."""

import numpy as np

from ..imaging import Finding
from .measurement import Measurement
from .priors.positive import under_band_pass

#: By the number of axes, the power of the frequency with which the spectra of ordinary scenes fall.
_SLOPE = {1: 2.0, 2: 3.0, 3: 4.0}
#: The user is told if such a tail would widen the error bars by this factor. On photographs it is under 1.4.
_WIDER = 1.45


def _widening(data: Measurement) -> float:
    """By what factor the deviation grows, if the spectrum goes on as a power law from where the data end."""
    grid, wiener = data.grid, data.wiener
    radius = np.broadcast_to(np.sqrt(sum(nu**2 for nu in grid.nu)), grid.half_shape).ravel()[1:]
    seen, image = (wiener.signal / wiener.data).ravel()[1:], wiener.image.ravel()[1:]
    slope, fading = _SLOPE[data.axes], (seen * (1 - seen)) ** 2
    if not fading.sum() > 0:
        return 1.0
    level = np.average(np.log(image) + slope * np.log(radius), weights=fading)
    tail = wiener.image.copy()
    tail.flat[1:] = np.where(seen < 1 / 2, np.maximum(image, np.exp(level) * radius**-slope), image)
    return float(np.sqrt(grid.mean(wiener._replace(image=tail).variance))) / data.error


def extrapolation(data: Measurement) -> list[Finding]:
    """The warning, if it is due. The power laws are those of pictures, not of what a wavelet sees."""
    if under_band_pass(data) or (factor := _widening(data)) < _WIDER:
        return []
    words = (
        "the scene looks so smooth that the error bars allow for almost no fine grain, which the blur and the"
        f" noise would hide: with that of an ordinary scene they would be {factor:.1f} times as wide"
    )
    return [Finding("grain_unseen", words, factor=factor)]
