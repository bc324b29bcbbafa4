"""The aperture that a stack's haze shows. A real objective seldom gets light from all of its stated one."""

from ...imaging import Finding
from ...imaging.wording import either
from .binning import Bins
from .coarse import Coarse, solved
from .splitting import Split

#: The shares of the stated aperture that are tried in turn, while each lowers the energy by this factor.
_SHARES, _BETTER = (0.93, 0.87, 0.81, 0.75, 0.7), 0.98
#: The stated one is kept unless the best lowers it by this factor.
_EVIDENT = 0.8
#: Each gets at most this many steps.
ROUGH_STEPS = 100


def fitted(parts: Split, bins: Bins, stated: Coarse) -> tuple[Split, Coarse, list[Finding]]:
    """The PSF that suits the `bins`, and the scene under it. That under the PSF as given is `stated`."""
    best = parts, stated, 1.0
    for share in _SHARES:
        # Most of the energy would have to be misfit, and the noise alone leaves one.
        if stated.misfit - 1 < (1 - _EVIDENT) * stated.energy or (other := parts.stopped_down(share)) is None:
            break
        if (found := solved(other.kernels, bins, range(ROUGH_STEPS))).energy > _BETTER * best[1].energy:
            break
        best = other, found, share
    other, found, share = best
    if found.energy > _EVIDENT * stated.energy:
        return parts, stated, []
    words = (
        f"the out-of-focus light is that of an aperture {1 - share:.0%} smaller than the one given, so that was"
        " used: check the sample's refractive index; " + either("check_psf=False", "--no-check-psf")
    )
    return other, found, [Finding("aperture_lowered", words + " trusts yours", share=share)]
