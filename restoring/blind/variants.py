"""The ways in which a PSF is usually a little wrong, each with a number that is 0 for the PSF as given."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from ...imaging import Blur, Grid
from ...imaging.psf.free import Learned

#: A change of a PSF: an amount for each of some of its `ways`.
Change = Mapping[str, float]

#: A blur is round if its spread along its two main axes differs by under this factor.
_ROUND = 1.15
#: A kernel is its own mirror image if the difference has under this share of its energy.
_EVEN = 0.05
#: A kernel that shrinks is first smoothed by this many of its new samples, so that no thin part is lost.
_SMOOTHED = 0.35
#: A halo of 1 makes the kernel this much larger too, so that its core keeps about its width.
_WITH_HALO = 0.25
#: A skew of 1 turns the phase by up to this many radians.
_SKEW = 4.0
#: The aberrations of a lens, each in waves at the rim of its pupil, which is so many samples across.
OF_LENS, _PUPIL = ("defocus", "astigmatism", "oblique astigmatism", "coma0", "coma1"), 32
#: The highest frequency that a lens passes, times the deviation of its core.
_CUTOFF = 0.43
#: Between these multiples of it, the PSF of a lens passes under the last share.
_BEYOND, _PASSED = (1.05, 1.3), 0.004
#: The symmetric matrices that stretch the last two axes.
_STRETCHES = {"stretch": np.array([[-1.0, 0.0], [0.0, 1.0]]), "shear": np.array([[0.0, 1.0], [1.0, 0.0]])}


def spreads(kernel: np.ndarray) -> np.ndarray:
    """The deviations of the PSF along its main axes, least first. Squaring it discounts a noisy tail."""
    return np.sqrt(np.linalg.eigvalsh(_covariance(kernel)).clip(0))


def _covariance(kernel: np.ndarray) -> np.ndarray:
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1)
    return 2 * np.atleast_2d(np.cov(places, aweights=kernel.ravel() ** 2, bias=True))


def _odd(kernel: np.ndarray) -> np.ndarray:
    return np.pad(kernel, [(0, 1 - n % 2) for n in kernel.shape])


def is_blur(blur: Blur, ndim: int) -> bool:
    """Whether it keeps the flux, and passes no frequency far more than the mean."""
    kernel = np.asarray(blur.kernel(ndim))
    passed = np.abs(Grid(kernel.shape).transfer(kernel)).max()
    return bool(kernel.size > 1 and np.isclose(kernel.sum(), 1, atol=1e-3) and passed < 2)


def _warped(kernel: np.ndarray, change: Change) -> np.ndarray:
    """The kernel, scaled, stretched and turned about its origin."""
    ndim, turn = kernel.ndim, change.get("turn", 0.0)
    logs = np.eye(ndim) * change.get("size", 0.0)
    logs[0, 0] += change.get("height", 0.0)
    if ndim > 1:
        logs[-2:, -2:] += sum(change.get(way, 0.0) * matrix for way, matrix in _STRETCHES.items())
    if not (logs.any() or turn):
        return kernel
    values, axes = np.linalg.eigh(logs)
    forth = (axes * np.exp(values)) @ axes.T
    if turn:
        forth = forth @ np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    if (shrinking := np.exp(-2 * values.min()) - 1) > 0:
        kernel = ndimage.gaussian_filter(np.pad(kernel, 2), _SMOOTHED * np.sqrt(shrinking), mode="constant")
    origin, back = np.array(kernel.shape) // 2, np.linalg.inv(forth)
    reach = np.ceil(np.abs(forth) @ origin).astype(int)
    return ndimage.affine_transform(kernel, back, origin - back @ reach, 2 * reach + 1, mode="grid-constant")


def _has_cutoff(kernel: np.ndarray) -> bool:
    grid = Grid(tuple(2 * n for n in kernel.shape))
    radii = np.sqrt(grid.squared) * spreads(kernel).mean() / _CUTOFF
    beyond = np.abs(grid.transfer(kernel))[(radii > _BEYOND[0]) & (radii < _BEYOND[1])]
    return bool(beyond.size and beyond.mean() < _PASSED)


def _of_lens(change: Change, nu: list[np.ndarray]) -> np.ndarray:
    """What aberrations multiply a lens's transfer function by, at frequencies in units of its highest."""
    down, right = np.meshgrid(*[np.fft.fftfreq(2 * _PUPIL) * 4] * 2, indexing="ij")
    squared = down**2 + right**2
    terms = (
        squared,
        right**2 - down**2,
        2 * down * right,
        (3 * squared - 2) * down,
        (3 * squared - 2) * right,
    )
    waves = sum(change.get(way, 0.0) * term for way, term in zip(OF_LENS, terms, strict=True))
    pupils = (squared <= 1) * np.array([np.exp(2j * np.pi * waves), np.ones(squared.shape)])
    aberrated, perfect = np.fft.ifft2(np.abs(np.fft.fft2(pupils)) ** 2)
    ratio = np.where(perfect.real > 0.5, aberrated / np.maximum(perfect.real, 0.5), 1.0)
    places = _PUPIL * np.array(np.broadcast_arrays(*nu)).clip(-1, 1)
    return np.asarray(ndimage.map_coordinates(ratio, places, order=1, mode="grid-wrap"))


def _filtered(kernel: np.ndarray, change: Change) -> np.ndarray:
    """The kernel with a halo, a skew, or a lens's aberrations. All are on the scale of its own core."""
    skews = [change.get(f"skew{axis}", 0.0) for axis in range(kernel.ndim)]
    if not (any(skews) or change.keys() & {"halo", *OF_LENS}):
        return kernel
    widths = np.sqrt(np.diag(_covariance(kernel)))
    kernel = np.pad(kernel, np.ceil(3 * np.transpose([widths, widths])).astype(int))
    grid = Grid(kernel.shape)
    transfer, scaled = (
        grid.transfer(kernel),
        [2 * np.pi * w * nu for w, nu in zip(widths, grid.nu, strict=True)],
    )
    squared = sum(u**2 for u in scaled)
    rising = 1 - np.exp(-squared / 2)
    # A phase in proportion to the frequency is a shift, which no data can show.
    weights, bend = np.abs(transfer) ** 2 * grid.multiplicity, squared / (squared + 4)
    phase = _SKEW * sum(a * u for a, u in zip(skews, scaled, strict=True))
    phase = phase * (bend - np.sum(weights * bend) / np.sum(weights))
    response = (1 + np.expm1(-change.get("halo", 0.0)) * rising) * np.exp(1j * phase)
    if change.keys() & set(OF_LENS):
        response = response * _of_lens(change, [nu * widths.mean() / _CUTOFF for nu in grid.nu])
    return np.fft.fftshift(grid.lags(transfer * response))


class Variants:
    """The versions of `start`, for data with `ndim` axes. One from a formula keeps it where that can be."""

    def __init__(self, start: Blur, ndim: int) -> None:
        self.start, self._ndim = start, ndim
        self.kernel = kernel = _odd(np.asarray(start.kernel(ndim), float))
        least, most = spreads(kernel)[[0, -1]]
        is_microscope = start.varied(aberration=0.1) is not None
        #: Whether it differs from its mirror image through the origin.
        self.is_lopsided = bool(np.sum((kernel - np.flip(kernel)) ** 2) > _EVEN * np.sum(kernel**2))
        self.ways = (
            ["size"] + ["aberration"] * is_microscope + ["turn"] * bool(ndim == 2 and most > _ROUND * least)
        )
        #: Whether it may be the PSF of a lens, seen in one plane.
        self.is_lens = ndim == 2 and "turn" not in self.ways and _has_cutoff(kernel)
        if not (is_microscope and ndim == 3):  # as a plain kernel, that would lose its endless cone
            self.ways += ["height"] * (ndim == 3) + [*_STRETCHES] * (ndim > 1)
            self.ways += [f"skew{axis}" for axis in range(ndim) if kernel.shape[axis] > 1] + ["halo"]

    def at(self, change: Change) -> Blur:
        """``size`` and the stretches are logarithms, and ``turn`` is in radians, anticlockwise."""
        rest, blur = {way: amount for way, amount in change.items() if amount}, self.start
        if not rest:
            return blur
        if size := rest.pop("size", 0.0) - _WITH_HALO * rest.get("halo", 0.0):
            rest["size"] = size
        own = [rest.get(way, 0.0) for way in ("size", "turn", "aberration")]
        kernel = self.kernel
        for numbers in ([own] if rest.keys() & {"reversed", "flipped"} == set() else []) + [
            [0.0, 0.0, own[2]]
        ]:
            if other := any(numbers) and blur.varied(np.exp(numbers[0]), np.degrees(numbers[1]), numbers[2]):
                done = [way for way, n in zip(("size", "turn", "aberration"), numbers, strict=True) if n]
                if not (rest := {way: amount for way, amount in rest.items() if way not in done}):
                    return other
                kernel = _odd(np.asarray(other.kernel(self._ndim)))
                break
        kernel = np.flip(kernel) if "reversed" in rest else kernel
        kernel = _filtered(_warped(kernel[::-1] if "flipped" in rest else kernel, rest), rest)
        keeps_sign = self.kernel.min() < 0 or rest.get("halo", 0.0) < 0
        return Learned(kernel if keeps_sign else kernel.clip(0), blur)
