"""The light that an objective loses near its rim, as a stack's haze shows it. Such loss narrows the cone."""

from ...imaging import Finding
from ...imaging.wording import either
from .binning import Bins
from .coarse import Coarse, solved
from .splitting import Split

#: The losses that are tried in turn, while each lowers the energy.
_LOSSES = (0.5, 1.0, 2.0, 3.0, 4.5, 7.0)
#: The PSF is kept as it was given unless the best of them lowers it by this factor.
_EVIDENT = 0.8
#: Each gets at most this many steps.
ROUGH_STEPS = 100


def fitted(parts: Split, bins: Bins, stated: Coarse) -> tuple[Split, Coarse, list[Finding]]:
    """The PSF that suits the `bins`, and the scene under it. That under the PSF as given is `stated`."""
    if stated.misfit - 1 < (1 - _EVIDENT) * stated.energy:  # no PSF can leave less than the noise
        return parts, stated, []
    best = parts, stated, 0.0
    for loss in _LOSSES:
        if (other := parts.with_rim_loss(loss)) is None:
            break
        if (found := solved(other.kernels, bins, range(ROUGH_STEPS))).energy > best[1].energy:
            break
        best = other, found, loss
    other, found, loss = best
    if (cut := parts.cut_short()) is not None:
        short = solved(cut.kernels, bins, range(ROUGH_STEPS))
        if short.energy < min(found.energy, _EVIDENT * stated.energy):
            return cut, short, []
    if found.energy > _EVIDENT * stated.energy:
        return parts, stated, []
    words = (
        "the out-of-focus light lies in a narrower cone than the optics' numbers give, as under most real"
        f" objectives, so rim_loss={loss:g} was used; " + either("check_psf=False", "--no-check-psf")
    )
    return other, found, [Finding("rim_loss", words + " trusts the numbers", loss=loss)]
