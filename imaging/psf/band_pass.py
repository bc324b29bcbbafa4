"""Telling a band-pass kernel, such as a seismic wavelet or a radio beam, from a PSF that spreads light.

Light is never negative, so a PSF passes no frequency better than 0, and its sum sets its units. The sum of
a band-pass kernel depends on where it was cut, and means nothing.
"""

import numpy as np
from scipy import fft

from ..finding import Finding
from ..wording import either

#: A kernel has lobes if its values of the rarer sign have these shares of the others' sum and of all energy.
_LOBES, _ENERGY = 0.15, 0.01
#: White noise shows in this quantile of a kernel's power spectrum, which a band leaves empty.
_QUIET = 0.2
#: Frequencies are passed well above the first share of the peak, and badly below the second.
_WELL, _BADLY = 0.5, 0.25
#: A band has gaps if this share of the frequencies below the ones that it passes well is passed badly.
_GAPS = 0.01
#: A short kernel's spectrum is taken at about this many frequencies, to show its gaps.
_FREQUENCIES = 4096
#: A peak is 1, and a kernel is a product of profiles, to within this share.
_NEARLY = 1e-3


def _passed(kernel: np.ndarray) -> np.ndarray:
    least = round(_FREQUENCIES ** (1 / kernel.ndim))
    return np.abs(fft.fftn(kernel, [max(n, least) if n > 1 else 1 for n in kernel.shape]))


def has_lobes(kernel: np.ndarray) -> bool:
    """Whether much of the kernel has the other sign than the rest, and more than noise would give it."""
    kernel = kernel / (np.abs(kernel).max() or 1.0)
    rarer, commoner = sorted((kernel.clip(min=0), -kernel.clip(max=0)), key=np.sum)
    if rarer.sum() <= _LOBES * commoner.sum() or (energy := np.sum(rarer**2)) <= _ENERGY * np.sum(kernel**2):
        return False
    return bool(energy > np.quantile(_passed(kernel), _QUIET) ** 2 / -np.log1p(-_QUIET))


def _has_gaps(kernel: np.ndarray) -> bool:
    """Whether it blocks frequencies below those that it passes."""
    passed = _passed(kernel / np.abs(kernel).max())
    shape = np.array(passed.shape)
    well = (np.argwhere(passed > _WELL * passed.max()) + shape // 2) % shape - shape // 2
    below = np.rint(np.multiply.outer(np.arange(8) / 8, well)).astype(int).reshape(-1, kernel.ndim)
    return bool(np.mean(passed[tuple(below.T)] < _BADLY * passed.max()) > _GAPS)


def _is_like_a_beam(kernel: np.ndarray) -> bool:
    """Whether it has a radio beam's peak of 1. A sinc has too, but is a product of its profiles."""
    if abs(kernel.max() - 1) > _NEARLY or not has_lobes(kernel - np.median(kernel)):
        return False
    sizes = np.linalg.svd(kernel.reshape(-1, kernel.shape[-1]), compute_uv=False)
    return bool(sizes[1:].sum() > _NEARLY * sizes[0])


def is_band_pass(kernel: np.ndarray) -> bool:
    """A sinc has lobes and no gaps, and a shaken camera the reverse. A small cut of a beam hides its gaps."""
    return has_lobes(kernel) and (_has_gaps(kernel) or _is_like_a_beam(kernel))


def unit_doubts(kernel: np.ndarray) -> list[Finding]:
    """A warning if only its peak tells that this band-pass kernel is one."""
    if not _is_like_a_beam(kernel) or _has_gaps(kernel):
        return []
    words = (
        "the PSF has a peak of 1 and negative lobes, so it is taken for a radio beam and is not divided by"
        f" its sum, {kernel.sum():.3g}: pass "
        + either("psf.kernel(array, normalize=True)", "--psf-normalize")
        + " if it spreads light, or "
        + either("normalize=False", "--no-psf-normalize")
        + " to confirm its units"
    )
    return [Finding("psf_units", words, sum=kernel.sum())]
