"""A non-negative kernel of any shape and size, from the edges of a blurred image.

From coarse to fine, the scene is sketched with few edges, and the kernel is fitted to the sketch (Xu, Zheng
and Jia, CVPR 2013). Real edges are softer than those, so that kernel is too wide. A last stage narrows it,
under a prior that allows soft edges.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from ...imaging import Grid
from ..measurement import filled
from .sketch import Sketcher, busiest, in_unit_range, noise_variance

#: Each level of the pyramid is this much finer. The coarsest has about so many samples a side, within
#: these bounds on the number of levels. They limit a kernel to about 150 samples.
_RATIO, _COARSEST, _LEVELS = np.sqrt(2), 44, (2, 8)
#: Each level, and the last stage, sketches and fits this many times. A fit takes so many steps.
_ROUNDS, _FIT_STEPS = 8, 80
#: A level looks at this many samples a side by the number of axes, or at this many kernels if that is more.
_SIDE, _KERNELS = {1: 8192, 2: 448, 3: 48}, 6
#: A kernel may grow by this many samples in a round, until it spans this share of the frame.
_GROWTH, _WIDEST = 3, 0.4
#: Samples under this share of the peak are dropped, and so are islands with under the next share of the
#: light: in the pyramid, and in the last stage. These and all below were set on one of Levin's scenes, and on
#: four photographs with simulated blurs.
_ROUGH_CUTS, _FINE_CUTS = (0.015, 0.04), (0.01, 0.003)
#: The peak counts as at most this share of the light, or a bright core would erase a faint trail.
_PEAK = 0.15
#: The price of an edge at the coarsest and at the finest level, and the ridge on the kernel there.
_PRICES, _RIDGE = (0.006, 0.001), 0.003
#: The last stage's prior: its power, its weight without noise, and what the noise's variance adds to that.
_POWER, _WEIGHT, _PER_NOISE = 0.5, 3e-4, 3.0
#: Its sketch is taken to be this many times as unsure as a Wiener filter with the next number as its balance.
_UNSURE, _BALANCE = 1.5, 0.05
#: Compression erases the finest noise, and makes errors of its own. Their deviation is taken to be this.
_JPEG = 0.007
#: A kernel may be off by this share of what two halves of the data make of it, and by a Gaussian this wide.
_DISAGREEMENT, _SOFTNESS = 0.7, 0.45


def _least_squares(grid: Grid, curvature: np.ndarray, pull: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """The lowest non-negative kernel of a quadratic, which has this curvature and pull by frequency."""
    small = Grid(tuple(fft.next_fast_len(2 * n, True) for n in kernel.shape))

    def near(spectrum: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        lags = [(np.arange(m) - m // 2) % n for m, n in zip(shape, grid.shape, strict=True)]
        return grid.lags(spectrum)[np.ix_(*lags)]

    response, force = small.transfer(near(curvature, small.shape)).real, near(pull, kernel.shape)
    if not (stiffest := response.max()) > 0:
        return kernel
    start = ahead = kernel
    for step in range(_FIT_STEPS):
        slope = small.filter_corner(ahead - start, response, kernel.shape) - force
        kernel, last = np.maximum(ahead - slope / stiffest, 0), kernel
        ahead = kernel + step / (step + 3) * (kernel - last)
    return kernel if kernel.any() else start


def _framed(kernel: np.ndarray, margin: int, frame: tuple[int, ...]) -> np.ndarray:
    """The kernel about its centroid, with a `margin` of zeros, and no wider than a `frame` allows."""
    centre = np.rint(ndimage.center_of_mass(kernel)).astype(int)
    reach = np.abs(np.argwhere(kernel > 0) - centre).max(axis=0) + margin
    reach = np.minimum(reach, (_WIDEST / 2 * np.array(frame)).astype(int))
    framed = np.pad(kernel, np.transpose([reach, reach]))[tuple(map(slice, centre, centre + 2 * reach + 1))]
    return framed / framed.sum() if framed.any() else np.ones((1,) * kernel.ndim)


def _tidied(kernel: np.ndarray, cuts: tuple[float, float], frame: tuple[int, ...]) -> np.ndarray:
    kernel = np.where(kernel > cuts[0] * min(kernel.max(), _PEAK * kernel.sum()), kernel, 0.0)
    islands = ndimage.label(kernel > 0, np.ones((3,) * kernel.ndim))[0]
    shares = np.bincount(islands.ravel(), kernel.ravel()) / kernel.sum()
    return _framed(kernel * (shares >= min(cuts[1], shares.max()))[islands], _GROWTH, frame)


def _zoomed(values: np.ndarray, factor: float, shape: np.ndarray, order: int, mode: str) -> np.ndarray:
    offset = (np.array(values.shape) - 1 - (shape - 1) / factor) / 2
    return ndimage.affine_transform(
        values, np.full(values.ndim, 1 / factor), offset, shape, None, order, mode
    )


def _level(values: np.ndarray, level: int) -> np.ndarray:
    """The data on the coarser grid of a `level`. Gaps are filled in on all but the finest."""
    if not level:
        return values
    factor = _RATIO**-level
    smooth = ndimage.gaussian_filter(filled(values), 0.45 * np.sqrt(factor**-2 - 1))
    return _zoomed(smooth, factor, (factor * np.array(values.shape)).astype(int), 3, "nearest")


def _sides(kernel: np.ndarray) -> np.ndarray:
    return np.maximum(_SIDE[kernel.ndim], _KERNELS * np.array(kernel.shape))


def _refitted(
    data: Sketcher, kernel: np.ndarray, weight: float, power: float, noise: float = 0.0
) -> np.ndarray:
    """One round. The sketch follows the `noise`, which is kept from drawing the kernel to a point."""
    grid, transfer = data.grid, data.transfer(kernel)
    scene, expected = data.sketch(transfer, weight, power)
    data.values = data.completed(expected)
    unsure = _UNSURE * noise / (np.abs(transfer) ** 2 + _BALANCE * data.laplacian)
    curvature = data.laplacian * (np.abs(scene) ** 2 + unsure)
    pull = data.laplacian * (scene.conj() * grid.forward(data.values - expected) - unsure * transfer)
    ridge = 0.0 if power else _RIDGE * grid.mean(curvature)
    return _least_squares(grid, curvature + ridge, pull - ridge * transfer, kernel)


def _last_stage(
    values: np.ndarray, kernel: np.ndarray, compressed: bool
) -> Callable[[np.ndarray], np.ndarray]:
    """Its round, for kernels near this one."""
    data, noise = Sketcher(values, kernel.shape), max(noise_variance(values), compressed * _JPEG**2)
    weight = _WEIGHT + _PER_NOISE * noise
    data.values = data.completed(data.sketch(data.transfer(kernel), weight, _POWER)[1])
    return functools.partial(_refitted, data, weight=weight, power=_POWER, noise=noise)


def kernel_errors(part: np.ndarray, kernel: np.ndarray, compressed: bool) -> list[np.ndarray]:
    """Its standard errors: how halves of the `part` disagree on it, and its softness, which no data show."""
    kernel, halves = np.pad(kernel, 1), []
    for half in np.array_split(part, 2, int(np.argmax(part.shape))):
        if np.isnan(half).all():
            return []
        refit, own = _last_stage(half, kernel, compressed), kernel
        for _ in range(_ROUNDS // 2):
            own = refit(own)
            own = own / own.sum()
        halves.append(own)
    return [_DISAGREEMENT * (halves[0] - halves[1]), ndimage.gaussian_filter(kernel, _SOFTNESS) - kernel]


def free_kernel(values: np.ndarray, compressed: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The kernel of data that are NaN where missing, and the part of them that showed it, in unit range."""
    values = in_unit_range(values)
    levels = int(np.clip(np.log(min(values.shape) / _COARSEST) / np.log(_RATIO), *_LEVELS))
    levels = levels if min(values.shape) >= _COARSEST else 0
    prices = np.geomspace(*_PRICES, (levels + 1) * _ROUNDS).reshape(-1, _ROUNDS)
    kernel = np.ones((1,) * values.ndim)
    for level in range(levels, -1, -1):
        part = _level(values, level)
        shape = (_RATIO * np.array(kernel.shape)).astype(int) | 1
        kernel = _tidied(_zoomed(kernel, _RATIO, shape, 1, "grid-constant"), _ROUGH_CUTS, part.shape)
        part = part[busiest(part, _sides(kernel))]
        data = Sketcher(part, kernel.shape)
        for price in prices[levels - level].tolist():
            kernel = _tidied(_refitted(data, kernel, price, 0.0), _ROUGH_CUTS, part.shape)
    refit = _last_stage(part, kernel, compressed)
    for _ in range(_ROUNDS):
        kernel = _tidied(refit(kernel), _FINE_CUTS, part.shape)
    return _framed(kernel, 0, part.shape), part
