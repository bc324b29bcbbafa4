"""The binned scene under the whole PSF. It cannot be negative, which fills the cone that the PSF misses."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from ...imaging import Grid
from ...imaging.operators.convolution import Framed
from ...imaging.operators.operator import Operator
from ...imaging.operators.varying import VaryingConvolution
from ...models.fields import SquareRootField
from ...models.fields.square_root import ROUNDING
from ...models.likelihoods.gaussian import Gaussian
from ..priors.square_root import by_brightness, unit_for
from ..solvers import minimise
from .binning import Bins, binned_kernel

#: The scene goes on for so many planes and bins beyond the data. Light there stands for all that is outside.
_MARGIN = (4, 2, 2)
#: A search ends when its last steps gain under this many nats for each bin.
_GAIN = 2e-3


def operator(kernels: Sequence[np.ndarray], shape: tuple[int, ...]) -> Operator:
    """From the scene with its margin to data of this shape. The `kernels` are for evenly spaced depths."""
    scene, reach = np.add(shape, np.multiply(2, _MARGIN)), np.floor_divide(kernels[0].shape, 2)
    sizes = np.maximum(scene, np.add(shape, _MARGIN) + reach)
    sizes = np.maximum(sizes, kernels[0].shape)
    grid, modes = Grid(tuple(next_fast_len(int(n), real=True) for n in sizes)), []
    for kernel in kernels:
        wrapped = np.roll(grid.padded(kernel), (-reach - _MARGIN).tolist(), grid.axes)
        modes.append(Framed(grid, grid.forward(wrapped) * grid.size**0.5, tuple(scene.tolist()), shape))
    if len(modes) == 1:
        return modes[0]
    depths = np.clip((np.arange(scene[0]) - _MARGIN[0]) / (shape[0] - 1), 0, 1) * (len(modes) - 1)
    weights = 1 - np.abs(depths - np.arange(len(modes))[:, None]).clip(0, 1)
    return VaryingConvolution(modes, list(weights.astype(np.float32)[..., None, None]))


class Coarse(NamedTuple):
    """The `scene` with its margin, and the `light` that it and an even `level` give in each bin."""

    scene: np.ndarray
    light: np.ndarray
    level: float
    #: The residual's mean square in deviations, and the same with twice the prior's energy added.
    misfit: float
    energy: float
    converged: bool

    @property
    def by_plane(self) -> np.ndarray:
        """The scene's sum of squares in each plane of the data."""
        return np.sum(self.scene[tuple(slice(m, -m) for m in _MARGIN)] ** 2, axis=(1, 2))

    def finer(self, shape: tuple[int, ...]) -> np.ndarray:
        """The scene for data of this shape, in bins of half the side."""
        _, rows, columns = (slice(m, n + 3 * m) for n, m in zip(shape, _MARGIN, strict=True))
        return self.scene.repeat(2, 1).repeat(2, 2)[:, rows, columns]


def solved(
    kernels: Sequence[np.ndarray], bins: Bins, steps: Iterable[int], start: np.ndarray | None = None
) -> Coarse:
    """The mode under the whole `kernels`, from a scene to `start` with."""
    kernels, (means, deviations, _) = [binned_kernel(one, bins.side) for one in kernels], bins
    blur, power = operator(kernels, means.shape), float(np.mean([np.sum(one**2) for one in kernels]))
    darkest, weights = float(np.nanmin(means)), np.nan_to_num(1 / deviations)
    data, count = Gaussian(blur, np.nan_to_num(means - darkest), weights, 1.0), np.count_nonzero(weights)
    shares, grid = weights**2 / np.sum(weights**2), Grid(tuple(np.add(means.shape, np.multiply(2, _MARGIN))))
    field = SquareRootField(grid, unit_for(float(np.nanmean(deviations)), power), -1)

    def level(light: np.ndarray) -> float:
        """The best one that is not negative. Below 0 it would undo the scene's positivity."""
        return max(float(np.vdot(shares, data.data - light)), min(-darkest, 0.0))

    def energy(z: np.ndarray) -> tuple[float, np.ndarray]:
        light = blur(field.image(z))
        (misfit, pull), (prior, slope) = data.misfit(light + level(light), data.data), field.energy(z)
        return float(misfit) + float(prior), slope + field.pull(z, blur.adjoint(pull))

    start = np.full(grid.shape, np.nanstd(means), np.float32) if start is None else start
    information = power * float(np.mean(weights**2))
    z, converged = minimise(
        energy,
        np.sqrt(start / field.unit + ROUNDING),
        lambda z: by_brightness(field, z, information),
        steps,
        _GAIN * count,
    )
    light = blur(scene := field.image(z))
    even = level(light)
    misfit = 2 * float(data.misfit(light + even, data.data)[0]) / count
    total = misfit + 2 * float(field.energy(z)[0]) / count
    return Coarse(scene, light + (darkest + even), darkest + even, misfit, total, converged)
