"""Whether the data are sharper than a PSF allows, and which version of it fits them instead.

A PSF that is too narrow does no harm, and looks like a smooth scene. One that is too wide, or at the wrong
angle, denies detail that the data have, and undoing it amplifies that detail without bound.
"""

from typing import NamedTuple

import numpy as np

from ...imaging import Blur, Finding, Grid
from ...imaging.smoothing import gaussian_filter
from ...imaging.wording import either
from ...inference.image.hypothesis import Wiener
from ..blind.envelope import FIRM, NATS, SMALLER, Envelope, asks_for_less
from ..blind.held_out import HeldOut, can_score, gain, scored_part
from ..blind.learning import SHRUNK
from ..blind.mending import mend
from ..blind.shapes import Shapes
from ..blind.variants import Change, Variants, is_blur
from .overshoot import is_sharpened

#: A blur that passes this much at every frequency cannot be too wide by enough to do harm.
_HARMLESS = 0.35
#: The PSF is tried at these logarithms of its size, if the spectrum has use for them. It is mended, which
#: takes far longer, if one predicts held-out data clearly better, or suits the spectrum far better.
_NARROWER = (SMALLER, -1.1)
#: It is replaced if the mended one predicts better by this share, and by this many standard errors more.
#: Thin lines and points gain nearly that under a PSF that is narrower than the right one.
_STRONG, _SURE = 0.2, 2.0
#: For light that is spread, this share will do if the change is as large as the next amount in some way.
_CLEAR, _LARGE = 0.025, 0.2
#: The spectrum must firmly prefer the mended one too, even if scene and noise may be smooth. From this many
#: nats, the held-out data's standard error no longer counts.
_PLAIN = 60.0
#: Short of that it is warned of, from this amount. In a stack, a smaller change is never made.
_NOTABLE = 0.13
#: If nothing can take its place, its transfer function is taken to be off by this share.
_ERROR = 0.3
#: A transfer function loses its zeros when it is averaged over this many cycles per sample.
_LEVELLED = 0.04
_TOO_SHARP = "the PSF does not fit: the data hold detail that it would have erased"
_MEND = either("psf.free(psf)", "--psf-mend")


class Misfit(NamedTuple):
    """What is wrong in words, and a version of the blur that fits, if one was found."""

    words: str
    better: Blur | None
    #: Whether held-out data leave no doubt of it.
    is_sure: bool = True
    code: str = "psf_misfit"

    def finding(self, code: str = "", done: str = "") -> Finding:
        """With what was `done` about it, or else with what to do."""
        advice = f"; {_MEND} uses that" * (self.better is not None)
        return Finding(
            code or self.code, self.words + (done or advice), better=self.better and repr(self.better)
        )


_SHARPENED = Finding(
    "sharpened",
    "the picture seems to have been sharpened already, since its edges overshoot. Undoing the PSF on top of"
    " that adds halos, and can be worse than the input: restore the original if you have it",
)


def _in_words(change: Change) -> str:
    reversed_, flipped = "reversed" in change, "flipped" in change
    told = [("mirrored" if flipped else "reversed, as if it was made for correlation")] * (
        reversed_ or flipped
    )
    told += [f"at {np.exp(change['size']):.2f} of its size"] if "size" in change else []
    told += [f"turned anticlockwise by {np.degrees(change['turn']):.0f} degrees"] if "turn" in change else []
    told += ["changed in shape"] * bool(change.keys() - {"reversed", "flipped", "size", "turn"})
    return "the same PSF " + " and ".join(told)


def _suspect(part: np.ndarray, variants: Variants, spectrum: Envelope) -> HeldOut | None:
    """The held-out data, if a quick look says that the PSF may be wrong."""
    rivals = [variants.at({"size": size}) for size in _NARROWER]
    if spectrum.misfit(variants.start) - spectrum.misfit(variants.start, *rivals) < NATS:
        rivals = []
    if not (rivals := rivals + [variants.at({"reversed": 1.0})] * variants.is_lopsided):
        return None
    data = HeldOut(part, variants.start.extent(part.ndim))
    errors = data.suit(variants.kernel)
    tried = (data.suit(np.asarray(one.kernel(part.ndim))) for one in rivals)
    return data if any(gain(errors, other)[0] > _CLEAR for other in tried) else None


def _mended(values: np.ndarray, part: np.ndarray, variants: Variants) -> Misfit | None:
    spectrum = Envelope(part, variants.start.extent(part.ndim), smooth=True)
    # The spectrum of a stack leaks, since it has few planes, so it is not heard by itself.
    is_shown = part.ndim < 3 and asks_for_less(lambda size: spectrum.misfit(variants.at({"size": size})))
    data = HeldOut(part, variants.start.extent(part.ndim)) if is_shown else _suspect(part, variants, spectrum)
    if data is None:
        return None
    found = mend(data, variants)
    faults = [amount for way, amount in found.change.items() if way != "size" or amount < 0]
    amount = max(map(abs, faults), default=0.0)
    after = data.suit(np.asarray(found.blur.kernel(values.ndim)))
    share, error = gain(data.suit(variants.kernel), after)
    needed = _CLEAR if amount > _LARGE and not data.is_sparse else _STRONG
    nats = spectrum.misfit(variants.start) - spectrum.misfit(found.blur)
    nats = FIRM if "reversed" in found.change else nats  # which no spectrum can show
    if not amount or (nats < NATS and not is_shown):
        return None
    is_firm = nats >= FIRM and (part.ndim < 3 or amount > _NOTABLE)
    if not is_firm or share < needed + _SURE * error * (nats < _PLAIN):
        words = "the PSF may not fit: the data seem sharper than it allows, and suit "
        notable = (is_shown or share > _CLEAR) if amount > _NOTABLE else share > _STRONG
        return Misfit(words + _in_words(found.change), found.blur, is_sure=False) if notable else None
    if values.ndim == 2 and (shapes := Shapes(values)).beats(found.blur) and shapes.is_plain:
        remedy = either("psf.free()", "--psf free")
        return Misfit(f"{_TOO_SHARP}, and no version of it fits, but {remedy} finds a kernel that does", None)
    if found.change.get("size", 0.0) <= SHRUNK:
        return Misfit(f"{_TOO_SHARP}, and no version of it fits", None)
    return Misfit(f"{_TOO_SHARP}. They fit {_in_words(found.change)}", found.blur)


def psf_misfit(values: np.ndarray, blur: Blur) -> Misfit | None:
    """What is wrong with `blur`, if anything. `values` are the data with their gaps filled in."""
    if not (can_score(values.shape) and is_blur(blur, values.ndim)):
        return None
    part = scored_part(values, blur.extent(values.ndim))
    if np.abs(blur.on(Grid(part.shape))).min() > _HARMLESS or not np.ptp(part):
        return None
    if misfit := _mended(values, part, Variants(blur, values.ndim)):
        return misfit
    return Misfit(_SHARPENED.message, None, False, _SHARPENED.code) if is_sharpened(part, blur) else None


def doubting(wiener: Wiener, grid: Grid) -> Wiener:
    """The same spectra, with the noise that a large error in the transfer function would make."""
    spectrum, power = np.minimum(wiener.image, wiener.image.flat[1:].max()), np.abs(wiener.transfer) ** 2
    smooth = gaussian_filter(grid.expand(power), _LEVELLED * np.array(grid.shape), mode="wrap")
    levelled = grid.symmetric(smooth[..., : power.shape[-1]])
    return wiener._replace(noise=wiener.noise + _ERROR**2 * levelled * spectrum)
