"""From ``psf.free`` to a blur with numbers, and what the user must know of it."""

from collections.abc import Mapping

import numpy as np

from ...imaging import Blur, Finding
from ...imaging.psf.free import Free, Learned
from ...imaging.wording import either
from .held_out import HeldOut, can_score
from .mending import mend
from .shapes import Shapes
from .variants import Variants, is_blur

#: A start is lost if it has to shrink below this logarithm of its size, or has to grow beyond the next.
SHRUNK, _GROWN = -1.0, 0.6
NOTHING_FITS = Finding(
    "blur_unexplained",
    "the picture is soft, but no blur that was tried fits its edges: the scene may be smooth, or the blur too"
    " large or not the same everywhere",
)


def _from_nothing(shapes: Shapes) -> tuple[Blur, list[Finding]]:
    if shapes.beats():
        return shapes.blur, shapes.findings()
    if bell := shapes.gaussian():
        return bell, []
    return Learned(np.ones((1,) * shapes.kernel.ndim)), [NOTHING_FITS] * shapes.is_soft


def _from_start(values: np.ndarray, start: Blur) -> tuple[Blur, list[Finding]]:
    if not is_blur(start, values.ndim):
        words = "only a PSF that blurs, and keeps the flux, can be mended, so this one was used as it is"
        return start, [Finding("psf_not_mended", words)]
    variants = Variants(start, values.ndim)
    found = mend(HeldOut(values, start.extent(values.ndim)), variants)
    if SHRUNK < found.change.get("size", 0.0) < _GROWN:
        return found.blur, []
    words = (
        f"the PSF is far from the data's blur, and {found.blur!r} is only the nearest version of it: "
        + either("psf.free()", "--psf free")
        + " looks for a kernel of any shape"
    )
    return found.blur, [Finding("kernel_unsure", words, used=repr(found.blur))]


def learned(
    values: np.ndarray, blurs: Mapping[str, Blur], compressed: bool = False, shapes: Shapes | None = None
) -> tuple[dict[str, Blur], list[Finding]]:
    """The `blurs` with each free one learned from `values`, unless other channels have shown the `shapes`."""
    found, findings = dict(blurs), list[Finding]()
    for name, blur in blurs.items():
        if not isinstance(blur, Free):
            continue
        if not can_score(values.shape):
            raise ValueError(
                f"data of shape {values.shape} are too small to learn a kernel from: give the PSF"
            )
        found[name], told = (
            _from_start(values, blur.start)
            if blur.start
            else _from_nothing(shapes or Shapes(values, compressed))
        )
        findings += told
    return found, findings
