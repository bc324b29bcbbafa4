"""Mending a PSF that makes haze. Spherical aberration makes its cone brighter on one side of the focus."""

import functools

import numpy as np

from ...imaging import Finding
from ...imaging.psf.free import Free, unsure
from ..blind.search import lowest
from .aperture import ROUGH_STEPS
from .binning import Bins
from .coarse import solved
from .splitting import Split, centred, split

#: The search takes steps of this much aberration, and its result is good to the second number.
_STEP, _ERROR = 0.2, 0.06
#: The PSF is kept as it was given unless the best one lowers the energy by this factor.
_EVIDENT = 0.9
_NO_OPTICS = Finding(
    "psf_not_mended",
    "a PSF that makes haze can be mended only from its optics, so this one was used as it is",
)


def mended(parts: Split, bins: Bins) -> tuple[Split, list[Finding]]:
    """If the PSF is free, its version under which a positive scene fits the `bins` best."""
    if not isinstance(free := parts.core.given, Free) or (start := free.start) is None:
        return parts, []
    given = split(start, parts.shape) or parts
    if start.varied(aberration=_STEP) is None:
        return given, [_NO_OPTICS]

    def at(amount: float) -> Split:
        return split(start.varied(aberration=amount) or start, parts.shape) or given

    @functools.cache
    def energy(amount: float) -> float:
        return solved(at(amount).kernels, bins, range(ROUGH_STEPS)).energy

    best = lowest(energy, 0.0, _STEP)
    best = best if energy(best) < _EVIDENT * energy(0.0) else 0.0
    found, other = at(best), at(best + _ERROR)
    reach = np.floor_divide(found.middle.shape, 2)
    near, far = (one.kernels[len(one.kernels) // 2] for one in (found, other))
    near, far = (one[centred(one.shape, reach)] for one in (near, far))
    blur = unsure(found.core.given, [np.moveaxis(far - near, 0, found.axis)])
    return split(blur, parts.shape) or found, []
