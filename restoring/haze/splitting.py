"""A PSF as a small core, which holds its fine detail, and wings that are smooth across the optical axis."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...imaging import Blur, Finding
from ...imaging.lazy import Box
from ...imaging.psf.blur import Kernel

#: The core reaches twice as far as this share of the kernel's fine detail, and at least so many samples.
_DETAIL, _LEAST_REACH = 0.99, (4, 8, 8)
#: A PSF whose core has this share of its light makes no haze.
_COMPACT = 0.75
#: A smaller stack has too few bins.
_SMALLEST = (4, 16, 16)
#: A PSF that changes with depth is blended from kernels that differ by about this share, and at most so many.
_UNLIKE, _MOST_DEPTHS = 0.25, 5


class Core(Kernel):
    """The middle of the PSF that was `given`, under its name."""

    def __init__(self, kernel: np.ndarray, given: Blur) -> None:
        super().__init__(kernel, placed=True, name=repr(given))
        self.given, reach = given, np.floor_divide(kernel.shape, 2)
        self.errors = tuple(error[centred(error.shape, reach)] / kernel.sum() for error in given.errors)

    def _findings(self) -> list[Finding]:
        return self.given.findings()


class Split(NamedTuple):
    """Kernels have the optical axis first. In the data, which have this `shape`, it is `axis`."""

    core: Core
    shape: tuple[int, ...]
    axis: int
    #: The middle of the whole kernel, which has this share of its light.
    middle: np.ndarray
    #: The whole kernel, for objects at evenly spaced depths from the first plane to the last.
    kernels: list[np.ndarray]

    @property
    def share(self) -> float:
        return float(self.middle.sum())

    def suiting(self, power: np.ndarray) -> "Split":
        """With the core for the depths at which a scene is, if it has this `power` in each plane."""
        count, box = len(self.kernels), centred(self.kernels[0].shape, np.floor_divide(self.middle.shape, 2))
        weights = (1 - np.abs(np.linspace(0, count - 1, len(power)) - np.arange(count)[:, None])).clip(
            0
        ) @ power
        middle = np.average([one[box] for one in self.kernels], 0, weights + 1e-30).astype(np.float32)
        return self._replace(core=Core(np.moveaxis(middle, 0, self.axis), self.core.given), middle=middle)

    def with_rim_loss(self, loss: float) -> "Split | None":
        """The same for an objective with this `loss`, if the PSF leaves that open."""
        blur = self.core.given.with_rim_loss(loss)
        return None if blur is None else split(blur, self.shape)

    def cut_short(self) -> "Split | None":
        """The same under the blur's own ``kernel()``, with which data are simulated, if that is not whole."""
        given = self.core.given
        return None if given.whole(self.shape) is given else split(given, self.shape, cut=True)


def centred(shape: tuple[int, ...], reach: np.ndarray) -> Box:
    """The samples of a kernel within `reach` of its origin."""
    return tuple(slice(max(n // 2 - far, 0), n // 2 + far + 1) for n, far in zip(shape, reach, strict=True))


def _odd(kernel: np.ndarray) -> np.ndarray:
    return np.pad(kernel, [(0, 1 - n % 2) for n in kernel.shape]).astype(np.float32)


def _profiles(values: np.ndarray) -> list[np.ndarray]:
    return [np.moveaxis(values, axis, 0).sum((1, 2)) for axis in range(3)]


def _optical_axis(kernel: np.ndarray) -> int:
    """Every plane across it gets about the same light."""
    return int(np.argmin([np.abs(np.diff(one, 2)).max() / one.max() for one in _profiles(kernel)]))


def _reach(kernel: np.ndarray) -> np.ndarray:
    detail, reach = (kernel - ndimage.uniform_filter(kernel, (1, 3, 3), mode="nearest")) ** 2, []
    for profile in _profiles(detail):
        held = np.cumsum(np.bincount(np.abs(np.arange(len(profile)) - len(profile) // 2), profile))
        reach.append(2 * np.searchsorted(held, _DETAIL * held[-1]))
    return np.maximum(reach, _LEAST_REACH)


def _by_depth(blur: Blur, middle: np.ndarray, axis: int, planes: int) -> list[np.ndarray]:
    def at(offset: float) -> np.ndarray:
        there = blur.at_depth(offset) if offset and not axis else None
        return middle if there is None else _odd(there.kernel(3))

    first, last = at((1 - planes) / 2), at((planes - 1) / 2)
    count = min(round(np.linalg.norm(last - first) / np.linalg.norm(middle) / _UNLIKE + 1.3), _MOST_DEPTHS)
    inner = np.linspace(1 - planes, planes - 1, count)[1:-1] / 2
    return [first, *map(at, inner), last] if count > 1 else [middle]


def split(given: Blur, shape: tuple[int, ...], cut: bool = False) -> Split | None:
    """The PSF for data of this shape, or None if it makes no haze. Unless it is `cut`, it is taken whole."""
    if len(shape) != 3 or given.priors or np.any(np.sort(shape) < _SMALLEST):
        return None
    whole = Kernel(given.kernel(3)) if cut else given.whole(shape)
    kernel = _odd(whole.kernel(3))
    if min(kernel.shape) < 3 or not np.isclose(kernel.sum(dtype=float), 1, atol=1e-3):
        return None
    axis = _optical_axis(kernel)
    kernel = np.moveaxis(kernel, axis, 0)
    middle = kernel[centred(kernel.shape, _reach(kernel))]
    if not 0 < middle.sum() < _COMPACT or min(np.delete(shape, axis)) < _SMALLEST[-1]:
        return None
    core = Core(np.moveaxis(middle, 0, axis), given)
    return Split(core, shape, axis, middle, _by_depth(whole, kernel, axis, shape[axis]))
