"""The bright sources behind saturated pixels.

A lamp or a star can be thousands of times as bright as all else, and no image prior that suits the rest
allows for it. So it is fitted first, as a positive layer under the saturated pixels, beside a generic
scene that is integrated out. Its blurred light is then a known background for every image prior.
"""

import numpy as np
from scipy import ndimage, optimize

from ...imaging import Blur
from ...imaging.observation import open_grid
from ...imaging.operators.convolution import Convolution
from ..measurement import filled
from .generic_fit import box_around, generic_signal

#: A source lies within this many pixels of one that it saturates, and spoils those within the second number.
_NEAR, RIM = 1, 2
#: The fit takes at most this many steps, and ends when one gains this share of the energy or less.
_STEPS, _TOLERANCE = 600, 1e-8


def _fitted(values: np.ndarray, bound: np.ndarray, blur: Blur, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The layer and its light. The unknowns are the layer, and the data where they are not known."""
    grid, frame = open_grid(values.shape, [blur]), tuple(map(slice, values.shape))
    operator, saturated = Convolution(grid, blur.on(grid)), np.isfinite(bound)
    near = ndimage.binary_dilation(saturated, iterations=RIM + 1) | np.isnan(values)
    near = near if not near.all() else saturated | np.isnan(values)
    rest = filled(np.where(near, np.nan, values))
    precision = 1 / (generic_signal(operator, rest, ~near) + noise**2)
    precision.flat[0] = 0.0

    extra = np.subtract(grid.shape, values.shape)
    data = np.pad(rest, np.transpose([extra // 2, extra - extra // 2]), "edge")
    data = ndimage.gaussian_filter(np.roll(data, -(extra // 2), grid.axes), RIM, mode="wrap")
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


def lamps(
    values: np.ndarray, saturated: np.ndarray, level: np.ndarray, blur: Blur, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The layer and its light, for data that are at least `level` where `saturated`, or else NaN or exact."""
    below = np.where(saturated, np.nan, values)
    unit = float(np.nanmax(below) - np.nanmin(below))
    box, (layer, light) = box_around(saturated, blur), np.zeros((2, *values.shape))
    bound = np.where(saturated, level, -np.inf)
    layer[box], light[box] = _fitted(below[box] / unit, bound[box] / unit, blur, noise / unit)
    return unit * layer, unit * light
