"""A PSF from the beads or stars in an image."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import ndimage, spatial

from ..arrays import numeric_array, whole_number
from ..finding import Finding
from ..warning import warn
from .blur import Blur, Kernel
from .joint_fit import JointFit
from .measured import level_and_noise
from .sources import find, surround

#: The kernel reaches this many times the width at half maximum. Out of focus, a stack's PSF is wider.
_WIDTHS = {1: 4.0, 2: 4.0, 3: np.array([4.0, 6.0, 6.0])}
#: The PSF is warned of if its noise is above this share of its peak.
_NOISY = 0.02
#: A width from a neighbour, the light is below this share of its peak.
_FLANK = 0.5
#: The neighbours that are fitted with the sources take at most this many samples.
_MOST_SAMPLES = 1 << 22


class Points(Kernel):
    """The common shape of some sources. Each has a row in `centres`, and its nearest pixel in `positions`."""

    def __init__(self, array: np.ndarray, centres: np.ndarray) -> None:
        super().__init__(array, placed=True, name=f"mean of {len(centres)} points")
        self.centres, self.positions = centres, np.rint(centres).astype(int)


def _asked_reach(shape: Any, ndim: int) -> np.ndarray:
    sides = [whole_number(side, "shape", 3) for side in np.ravel(shape).tolist()]
    if len(sides) not in (1, ndim) or not all(side % 2 for side in sides):
        raise ValueError(f"shape needs one odd number, or one for each of {ndim} axes, not {shape!r}")
    return np.broadcast_to(sides, ndim) // 2


def _pedestal(kernel: np.ndarray, radii: np.ndarray) -> float:
    """The level under wings that fall as the fourth power, in the plane of the focus. It is background."""
    middle = (slice(len(kernel) // 2 - 1, len(kernel) // 2 + 2),) * (kernel.ndim - 2)
    kernel, radii = kernel[middle], radii[middle]
    far = radii > radii.max() / 2.5
    design = np.column_stack([np.ones(far.sum()), (radii[far] / radii.max()) ** -4])
    return float(np.linalg.lstsq(design, kernel[far])[0][0])


def _without_noise(kernel: np.ndarray, width: np.ndarray, noise: float) -> np.ndarray:
    """Where only noise tells a sample from the mean of its ring, that mean. So the wings keep their light."""
    lags = np.ix_(*[np.arange(n) - n // 2 for n in kernel.shape])
    radii = np.sqrt(sum((one * width.min() / w) ** 2 for one, w in zip(lags, width, strict=True)))
    kernel = kernel - np.clip(_pedestal(kernel, radii), -noise, noise)
    rings = np.unique(np.rint(8 * np.log1p(radii / 2)), return_inverse=True)[1].reshape(kernel.shape)
    counts = np.bincount(rings.ravel())
    middles, means = (np.bincount(rings.ravel(), one.ravel()) / counts for one in (radii, kernel))
    means[np.logical_or.accumulate(means * np.sqrt(counts) < 2 * noise)] = 0.0
    profile = np.interp(radii, middles, means)
    kept, rest, found = profile > 10 * noise, kernel - profile, profile
    for side in 1, 3, 7:
        # Each wider mean takes what the narrower ones could not tell from noise.
        mean = ndimage.uniform_filter(rest, side, mode="constant")
        kept = kept & (side == 1) | (np.abs(mean) > 4 * noise / side ** (kernel.ndim / 2))
        found, rest = found + kept * mean, rest - kept * mean
    return found.clip(0)


def _checked(image: Any, positions: Any, mask: Any) -> tuple[np.ndarray, np.ndarray | None]:
    values = numeric_array(image, "the image")
    values[np.ma.getmaskarray(image) | ~np.isfinite(values)] = np.nan
    if mask is not None:
        if np.shape(mask) != values.shape:
            raise ValueError(f"the mask has shape {np.shape(mask)}, but the image has {values.shape}")
        values[numeric_array(mask, "the mask") != 0] = np.nan
    if not 1 <= values.ndim <= 3 or min(values.shape) < 5 or np.isnan(values).all():
        raise ValueError(f"from_points needs one channel with 1 to 3 axes, not an array of {values.shape}")
    if positions is None:
        return values, None
    given = numeric_array(positions, "positions")
    given = given.reshape(-1, 1) if values.ndim == 1 else np.atleast_2d(given)
    if given.shape[1:] != (values.ndim,) or not given.size or not np.isfinite(given).all():
        raise ValueError(f"positions needs a row of {values.ndim} finite pixel indices for each source")
    return values, given


def from_points(image: Any, shape: Any = None, *, positions: Any = None, mask: Any = None) -> Blur:
    """The PSF of an image of beads or stars, fitted together with them and with their neighbours.

    Sources that are saturated, blended, at the edge or unlike the others are left out. The result's
    ``positions`` are those that were used. A bead's own size stays in the PSF, so use small ones.

    Parameters
    ----------
    image
        One channel with 1 to 3 axes, on any level background. NaN is missing.
    shape
        The kernel's odd side, or one for each axis. By default about eight times the PSF's width.
    positions
        The sources to use, as rows of pixel indices in the order of the image's axes.
    mask
        True where a pixel is missing.

    Warns
    -----
    DeconvzooWarning
        If the kernel is still noisy.
    """
    values, given = _checked(image, positions, mask)
    asked = None if shape is None else _asked_reach(shape, values.ndim)
    light = np.nan_to_num(values - level_and_noise(values)[0])
    places, width, faults = find(values, light, given)
    used = np.append([not fault for fault in faults], np.zeros(len(places) - len(faults), bool))
    if not used.any():
        causes = ", ".join(f"{count} {fault}" for fault, count in Counter(faults).items())
        raise ValueError(f"found no bead or star that shows the PSF ({causes})")
    # Wings beyond a small box would be taken for background, so the fit's box is never small.
    reach = np.minimum(np.ceil(_WIDTHS[values.ndim] * width).astype(int), np.array(values.shape) // 2)
    asked, reach = (reach, reach) if asked is None else (asked, np.maximum(asked, reach))
    apart = spatial.KDTree(places[used] / reach).query(places / reach, p=np.inf)[0]
    # Rings and noise on a source's own flanks are peaks too.
    flank = spatial.KDTree((places[used] / width)[:, -2:]).query((places / width)[:, -2:])[0] < 2
    others = (apart < 2.5) & ~flank
    others[others] = [np.median(surround(light, at, width)) < _FLANK for at in places[others]]
    fitted = used | others & (np.cumsum(others) * np.prod(2 * reach + 1) < _MOST_SAMPLES)
    fit = JointFit(values, places[fitted], used[fitted], width, reach)
    noise = fit.noise / np.linalg.norm(fit.heights[fit.used])
    if noise > _NOISY:
        words = f"the PSF from {fit.used.sum()} points has noise of {noise:.0%} of its peak"
        words += ": use more or brighter ones"
        warn(Finding("psf_noisy", words, points=fit.used.sum(), noise=noise))
    kernel = _without_noise(fit.image(np.zeros(values.ndim)), width, noise)
    return Points(
        kernel[tuple(map(slice, reach - asked, reach + asked + 1))], (fit.places + fit.offsets)[fit.used]
    )
