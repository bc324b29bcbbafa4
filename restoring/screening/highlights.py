"""The bright sources behind saturated pixels, which are lower bounds on the blurred scene.

A lamp or a star can be thousands of times as bright as all else, and no image prior that suits the rest
allows for it. So it is fitted first, as a positive layer under the saturated pixels, beside a generic
scene that is integrated out. Its blurred light is then a known background for every image prior.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ...imaging import Blur
from ...imaging.observation import open_grid
from ...imaging.operators.convolution import Convolution
from ...imaging.operators.operator import Operator
from ...models.generic import generic_scene
from ..measurement import filled
from .levels import roughness

#: The generic scene's level is measured in the band between Gaussians of these widths, by this quantile
#: of the sizes there, over that of a unit normal.
_BAND, _QUANTILE, _NORMAL = (2.0, 4.0), 0.8, 1.28
#: Noise is taken to be at least this share of the range below saturation.
_LEAST_NOISE = 1e-3
#: A source lies within this many pixels of one that it saturates, and spoils those within the second number.
_NEAR, _RIM = 1, 2
#: The fit takes at most this many steps, and ends when one gains this share of the energy or less.
_STEPS, _TOLERANCE = 600, 1e-8
#: The PSF is never exact: pixels near saturation are left out if this share of the layer exceeds their noise.
_PSF_ERROR = 0.05
#: A pixel is itself saturated if this share of its light falls on saturated ones.
_DEEP = 0.98


class Highlights(NamedTuple):
    """The `layer` of bright sources, its `light` in the data, and the pixels that say nothing of the rest."""

    layer: np.ndarray
    light: np.ndarray
    spoiled: np.ndarray


def _precision(operator: Operator, rest: np.ndarray, clear: np.ndarray, noise: float) -> np.ndarray:
    """The inverse spectrum of the data that a generic scene gives."""
    grid = operator.grid
    squared, shape = sum(nu**2 for nu in grid.nu), operator.information(1.0) * generic_scene(grid)
    narrow, wide = (np.exp(-2 * (np.pi * width) ** 2 * squared) for width in _BAND)
    band = np.subtract(*(ndimage.gaussian_filter(rest, width) for width in _BAND))
    level = (np.quantile(np.abs(band[clear]), _QUANTILE) / _NORMAL) ** 2 / grid.mean(
        (narrow - wide) ** 2 * shape
    )
    precision = 1 / (level * shape + noise**2)
    precision.flat[0] = 0.0
    return precision


def _fitted(values: np.ndarray, bound: np.ndarray, blur: Blur, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The layer and its light. The unknowns are the layer, and the data where they are not known."""
    grid, frame = open_grid(values.shape, [blur]), tuple(map(slice, values.shape))
    operator, saturated = Convolution(grid, blur.on(grid)), np.isfinite(bound)
    near = ndimage.binary_dilation(saturated, iterations=_RIM + 1) | np.isnan(values)
    near = near if not near.all() else saturated | np.isnan(values)
    rest = filled(np.where(near, np.nan, values))
    precision = _precision(operator, rest, ~near, noise)

    extra = np.subtract(grid.shape, values.shape)
    data = np.pad(rest, np.transpose([extra // 2, extra - extra // 2]), "edge")
    data = ndimage.gaussian_filter(np.roll(data, -(extra // 2), grid.axes), _BAND[0], mode="wrap")
    data[frame] = np.where(saturated, bound, np.where(np.isnan(values), rest, values))
    floor, lit, free = np.full(grid.shape, -np.inf), np.zeros(grid.shape, bool), np.ones(grid.shape, bool)
    floor[frame], lit[frame], free[frame] = bound, saturated, saturated | np.isnan(values)
    peak = np.unravel_index(grid.lags(operator.transfer).argmax(), grid.shape)
    support = np.roll(ndimage.maximum_filter(lit, 2 * _NEAR + 1, mode="wrap"), np.negative(peak), grid.axes)
    # In units of a lone source's standard error, the prior's slope of 1 keeps out what only fits noise.
    error, count = grid.mean(operator.information(precision)) ** -0.5, np.count_nonzero(support)
    deviation = grid.mean(precision) ** -0.5

    def layer(unknowns: np.ndarray) -> np.ndarray:
        image = np.zeros(grid.shape)
        image[support] = error * unknowns[:count]
        return image

    def energy(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        data[free] = deviation * unknowns[count:]
        left = data - operator(layer(unknowns))
        pull = grid.filter(left, precision)
        slopes = 1 - error * operator.adjoint(pull)[support], deviation * pull[free]
        return np.vdot(left, pull) / 2 + unknowns[:count].sum(), np.concatenate(slopes)

    start, lower = (np.append(np.zeros(count), each[free] / deviation) for each in (data, floor))
    options = {"maxiter": _STEPS, "ftol": _TOLERANCE}
    best = optimize.minimize(
        energy, start, jac=True, method="L-BFGS-B", bounds=optimize.Bounds(lower), options=options
    )
    return layer(best.x)[frame], operator(layer(best.x))[frame]


def fit_highlights(
    values: np.ndarray, saturated: np.ndarray, level: np.ndarray | float, blur: Blur
) -> Highlights:
    """The highlights of data that are at least `level` where `saturated`, and NaN where missing."""
    below = np.where(saturated, np.nan, values)
    unit = float(np.nanmax(below) - np.nanmin(below))
    noise = max(roughness(below) / unit, _LEAST_NOISE)
    layer, light = np.zeros(values.shape), np.zeros(values.shape)
    # Only the box around the saturated pixels takes part.
    reach = np.array(blur.extent(values.ndim)) + 2 * int(_BAND[1])
    places = np.argwhere(saturated)
    box = tuple(map(slice, np.maximum(places.min(0) - reach, 0), places.max(0) + reach + 1))
    bound = np.where(saturated, level, -np.inf)
    layer[box], light[box] = _fitted(below[box] / unit, bound[box] / unit, blur, noise)
    rim = ndimage.binary_dilation(saturated, iterations=_RIM) & (_PSF_ERROR * light > noise)
    return Highlights(layer * unit, light * unit, saturated | rim)


def shortfall(
    image: np.ndarray, saturated: np.ndarray, level: np.ndarray | float, operator: Operator
) -> np.ndarray:
    """What to add to a restored image, which filled the saturated pixels in, to bring them up to `level`."""
    frame, padded = tuple(map(slice, image.shape)), operator.grid.padded
    inside, seen = (
        way(padded(np.ones(image.shape)))[frame].clip(1e-3) for way in (operator, operator.adjoint)
    )
    lacking = saturated * np.maximum(level - operator(padded(image))[frame] / inside, 0.0)
    deep = operator.adjoint(padded(saturated * 1.0))[frame] > _DEEP * seen
    return np.maximum(lacking, deep * (level - image))
