"""The usual mistakes in a kernel array: its origin is not where we take it to be, or it has a background."""

import numpy as np
import scipy.fft
from scipy import ndimage

from ..finding import Finding
from ..wording import either

#: A kernel with no side this long shows too little of its shape.
_SHORTEST = 5
#: A PSF is a symmetric spot if it has this correlation with its own mirror image.
_SYMMETRIC = 0.93
#: A spot is off centre from this many pixels on any axis; a measured one is often off by half a pixel.
_OFF = 0.75
#: A PSF covers the samples above this share of its peak. Its origin should be within this many of their box.
_COVERED, _BESIDE = 0.05, 2
#: A covered region is a trail if it is this many times as long as it is wide.
_TRAIL = 3.0
#: A kernel wraps around if its corners hold this share of its energy, and its middle this many times less.
_GATHERED, _EMPTIER = 0.7, 5
#: A rim is level if these quantiles of it differ by under this share of their middle.
_RIM_QUANTILES, _LEVEL = (0.15, 0.5, 0.85), 0.7
#: It is a background if it holds this share of the sum, and the peak but not the median is this far above it.
_HEAVY, _ABOVE = 0.2, 1.5
#: The outer parts lie beyond these shares of the way to the edge; the second serves only where there are
#: corners. With fewer samples than this along a side, they may be one ring of the PSF.
_OUTER, _ROOMY = (0.55, 0.8), 15
#: They are level if each one's mean is within this share of the whole's. The widest wings, which fall as the
#: square of the radius, differ three times as much. A trail or a defect is trimmed from each end of a mean.
_EVEN, _TRIMMED = 0.12, 0.15
#: A background with this share of the sum raises the result's contrast by as much, which can be seen.
_NOTICEABLE = 0.04


def _in_corner(kernel: np.ndarray) -> bool:
    """Whether the kernel wraps around its edges, as `numpy.fft.ifftshift` leaves it."""
    near = np.ix_(*[np.abs(np.arange(n) - n // 2) <= n // 4 for n in kernel.shape])
    energy = (kernel - np.median(kernel)) ** 2
    gathered = np.fft.fftshift(energy)[near].sum() > _GATHERED * energy.sum() > _EMPTIER * energy[near].sum()
    return bool(kernel.flat[0] >= 0.5 * kernel.max() and gathered)


def _middle(spot: np.ndarray) -> np.ndarray | None:
    """The point about which the PSF is symmetric, to half a pixel, if there is one."""
    shape = [2 * n - 1 for n in spot.shape]
    overlap = scipy.fft.irfftn(scipy.fft.rfftn(spot, shape) ** 2, shape)
    if overlap.max() < _SYMMETRIC * np.sum(spot**2):
        return None
    return np.array(np.unravel_index(overlap.argmax(), overlap.shape)) / 2


def _is_trail(covered: np.ndarray) -> bool:
    spreads = np.linalg.eigvalsh(np.atleast_2d(np.cov(np.argwhere(covered).T, bias=True))) + 1 / 12
    return bool(spreads[-1] > _TRAIL**2 * spreads[0])


def _numbers(values: np.ndarray) -> str:
    listed = ", ".join(f"{value:g}" for value in values)
    return listed if len(values) == 1 else f"({listed})"


def _origin(origin: str, in_full: bool = False) -> str:
    """How to state an origin, which is given as Python writes it."""
    flag = "--psf-origin " + origin.strip("'()").replace(" ", "")
    return either(f"psf.kernel(array, origin={origin})" if in_full else f"origin={origin}", flag)


def origin_doubts(kernel: np.ndarray) -> list[Finding]:
    """A warning if the kernel would shift the result. A lopsided trail may have its origin anywhere on it."""
    origin, peak = np.array(kernel.shape) // 2, np.array(np.unravel_index(kernel.argmax(), kernel.shape))
    if max(kernel.shape) >= _SHORTEST and _in_corner(kernel):
        # A response that starts at time zero falls to its end, and a PSF that wraps around rises again.
        profiles = [np.moveaxis(kernel, axis, 0).reshape(n, -1).max(1) for axis, n in enumerate(kernel.shape)]
        wraps = max(profile[-1] - profile.min() for profile in profiles) > _COVERED * kernel.max()
        remedy = "numpy.fft.fftshift(psf)" if wraps else _origin("0", True)
        words = "the PSF seems to have its origin in the corner, but the origin is taken at size // 2: pass "
        return [Finding("psf_origin_in_corner", words + remedy)]
    spot = (kernel - max(np.quantile(kernel, _COVERED), 0) * (np.ptp(kernel) > kernel.max() / 2)).clip(0)
    covered = spot > _COVERED * spot.max()
    places, middle = np.argwhere(covered), _middle(spot)
    if middle is None:
        beside = np.any((origin < places.min(0) - _BESIDE) | (origin > places.max(0) + _BESIDE))
        balanced = np.abs(np.subtract(ndimage.center_of_mass(spot), origin)).max() < 1
        causal = kernel.size == max(kernel.shape) and np.abs(peak - origin).max() > 1 and not balanced
        shift = (peak - origin) * bool(beside or causal)
    else:
        on_trail = _is_trail(covered) and ndimage.binary_dilation(covered)[tuple(origin)]
        shift = (middle - origin) * (not on_trail)
    if np.abs(shift).max() >= _OFF:
        words = (
            f"the PSF is off its centre, size // 2, by {_numbers(shift)} samples, so the result is shifted"
            " the other way: pass "
            + _origin("'peak'", True)
            + " to centre it, "
            + _origin("0")
            + " for a response that starts at time zero, or "
            + _origin("'centre'")
            + " if the shift is meant"
        )
        return [Finding("psf_off_centre", words, shift=shift)]
    if middle is not None and np.all(2 * middle == np.subtract(kernel.shape, 1)) and np.any(middle != origin):
        words = (
            f"the PSF has an even size, so its middle is {_numbers(middle - origin)} samples from its origin:"
            " pass "
            + _origin("'centre'", True)
            + " for the origin of scipy.ndimage.convolve, or "
            + _origin(_numbers(np.floor(middle)))
            + " for that of scipy.signal.convolve"
        )
        return [Finding("psf_even_size", words, shift=middle - origin)]
    return []


def _places(shape: tuple[int, ...]) -> np.ndarray:
    """Each sample's place along each axis that is long enough, from -1 to 1."""
    return np.array(np.meshgrid(*[np.linspace(-1, 1, n) * (n >= _SHORTEST) for n in shape], indexing="ij"))


def _rim_level(kernel: np.ndarray) -> float:
    """The level of the outermost samples if they are all alike, as around a PSF that fills its array."""
    inner = np.zeros(kernel.shape, bool)
    inner[tuple(slice(1, -1) if n >= _SHORTEST else slice(None) for n in kernel.shape)] = True
    low, level, high = np.quantile(kernel[~inner], _RIM_QUANTILES)
    flat = high - low < _LEVEL * level and np.median(kernel) < _ABOVE * level
    # Wings fall from the middle of a side to its corners. In one dimension they fall towards the ends.
    radii = np.linalg.norm(_places(kernel.shape), axis=0)
    edge = ~inner if kernel.ndim > 1 else radii >= np.sort(radii)[-4] - 1e-9
    near = edge & (radii < np.mean(radii[edge]))
    if near.any():
        flat &= np.median(kernel[near]) < (1 + _EVEN) * np.median(kernel[edge & ~near])
    return float(level) if flat and level * kernel.size > _HEAVY else 0.0


def _middle_values(values: np.ndarray) -> np.ndarray:
    """In order, and without the extremes at both ends."""
    cut = int(_TRIMMED * len(values))
    return np.sort(values)[cut : len(values) - cut]


def _floor_level(kernel: np.ndarray, start: float) -> float:
    """The level of the outer parts if it is the same near and far and on every side, whatever their noise.

    A stack's light spreads evenly over its outer planes, so only those around the focus tell.
    """
    if kernel.ndim == 3:
        focus = int(np.unravel_index(kernel.argmax(), kernel.shape)[0])
        kernel = kernel[max(focus - 1, 0) : focus + 2].mean(axis=0)
    places = _places(kernel.shape)
    outer, radii = np.abs(places).max(axis=0) > start, np.linalg.norm(places, axis=0)
    if max(kernel.shape) < _ROOMY or outer.sum() < _ROOMY:
        return 0.0
    near, far = np.quantile(radii[outer], [1 / 3, 2 / 3])
    parts = [
        radii <= near,
        radii >= far,
        *(side * along > start for along in places if along.any() for side in (1, -1)),
    ]
    level = _middle_values(kernel[outer]).mean()
    for values in (kernel[outer & part] for part in parts if (outer & part).any()):
        kept = _middle_values(values)
        error, off = values.clip(kept[0], kept[-1]).std() / np.sqrt(len(values)), abs(kept.mean() - level)
        if off - 2 * error > _EVEN * level or off + error > 3 * _EVEN * level:
            return 0.0
    return float(level)


def background_doubts(kernel: np.ndarray) -> list[Finding]:
    """A warning if the kernel, which sums to 1, sits on a level background.

    A kernel that is merely cut short falls towards its corners.
    """
    if max(kernel.shape) < _SHORTEST:
        return []
    starts = _OUTER[: 1 + (np.sum(np.array(kernel.shape) >= _SHORTEST) > 1)]
    level = _rim_level(kernel) or max(_floor_level(kernel, start) for start in starts)
    if level * kernel.size < _NOTICEABLE or kernel.max() < _ABOVE * level:
        return []
    share = min(level * kernel.size, 1)
    remedy = either("psf.kernel(array, background='auto')", "--psf-background auto") + " to subtract it"
    words = f"the PSF sits on a background that holds about {share:.0%} of its sum: pass " + remedy
    return [Finding("psf_background", words, share=share)]
