"""The last search for the binned scene, which allows for a PSF that is not quite the data's.

Bright data tell a small error in the wings from noise, and would make up sheets of light to fit it. So such
data count less, and what is then left of the error goes with the haze.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...imaging import Finding
from ...imaging.progress import Progress
from .binning import Bins
from .coarse import Coarse, solved

#: The residual is judged after so many steps, and the search ends after so many more.
_FIRST_STEPS, _STEPS = 60, 400
#: It is smoothed over this many bins in deviation. Under an exact PSF, that has up to this many times the
#: power of noise. From the next number on the user is told.
_WIDTH, _EXACT, _WRONG = 2.0, 4.0, 400.0
_UNSETTLED = Finding(
    "haze_not_converged",
    f"the search for the out-of-focus light did not converge in {_STEPS} steps: some haze may be left",
)


def _smooth(values: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(np.nan_to_num(values), _WIDTH, mode="constant")


def refined(
    kernels: Sequence[np.ndarray], bins: Bins, rough: Coarse, progress: Progress
) -> tuple[Coarse, float, list[Finding]]:
    """From the `rough` scene, whose bins have twice the side. Also gives the factor on the deviations."""
    found = solved(kernels, bins, progress(range(_FIRST_STEPS)), rough.finer(bins.means.shape))
    power = float(np.mean(_smooth((bins.means - found.light) / bins.deviations) ** 2))
    power *= (2 * np.sqrt(np.pi) * _WIDTH) ** 3
    doubt = float(max(power / _EXACT, 1.0) ** 0.5)
    if doubt > 1 or not found.converged:
        found = solved(kernels, bins._replace(deviations=doubt * bins.deviations), range(_STEPS), found.scene)
    left = _smooth(bins.means - found.light) / _smooth(1.0 * np.isfinite(bins.means)).clip(0.1)
    found = found._replace(light=found.light + (1 - doubt**-2) * left)
    words = (
        f"the PSF does not fit the out-of-focus light, which is {power**0.5:.0f} deviations off, so the"
        " result has less detail, and may have false light: check the aperture, indices and voxel size"
    )
    wrong = [Finding("haze_misfit", words, deviations=power**0.5)] * bool(power > _WRONG)
    return found, doubt, wrong + [_UNSETTLED] * (not found.converged)
