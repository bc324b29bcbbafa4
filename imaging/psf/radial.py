"""Diffraction patterns, which depend only on the distance from the optical axis.

A pattern is tabulated over the optical radius ``v = 2 pi r NA / wavelength``, and interpolated. Its Bessel
functions are then constants, so that JAX can differentiate it by any parameter.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from ..arrays import Array, namespace
from .parametric import Parametric, offsets

#: The optical radius of the Airy pattern's first dark ring.
FIRST_RING = 3.8317059702075125
#: A pattern in focus is cut off at this optical radius, which holds 99 % of its light.
REACH = 64.0
#: The step of a table. Linear interpolation is then right to 0.02 % of the peak.
_STEP = 0.05
#: A cubic through every fourth entry of a table gives the others, with less error than that.
_STRIDE = 4
#: A pixel this many points across holds nearly all of the light, so that more would change nothing.
_MOST_POINTS = 48


def table_radii(largest: float) -> np.ndarray:
    """The optical radii of a table that reaches `largest`."""
    return np.arange(math.ceil(largest / _STEP) + 2) * _STEP


def filled_in(pattern: Callable[[np.ndarray], Array], v: np.ndarray) -> Array:
    """The rows of an even `pattern` at the radii `v` of a table, from its values at a few of them."""
    count, nodes = math.ceil(len(v) / _STRIDE), range(-1, 3)
    known = pattern(np.abs(np.arange(-1, count + 2)) * _STRIDE * _STEP)
    between = np.arange(_STRIDE) / _STRIDE
    weights = np.array([math.prod((between - m) / (n - m) for m in nodes if m != n) for n in nodes])
    around = namespace(known).stack([known[:, n + 1 : n + 1 + count] for n in nodes], axis=-1)
    return (around @ weights).reshape(len(known), -1)[:, : len(v)]


def looked_up(table: Array, v: Array) -> Array:
    """Interpolate along the table's last axis. Beyond its end, the last value stands."""
    xp, last = namespace(table, v), table.shape[-1] - 1
    place = xp.minimum(v / _STEP, last)
    index = xp.minimum(place.astype(int), last - 1)
    below, above = (xp.take(xp.asarray(table), at, axis=-1) for at in (index, index + 1))
    return below * (index + 1 - place) + above * (place - index)


def gauss_points(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and weights on the interval from 0 to 1."""
    points, weights = special.roots_legendre(count)
    return (points + 1) / 2, weights / 2


def mirrored(half: Array, axis: int) -> Array:
    """An even function, from its values at 0, 1, 2, ... along `axis`."""
    last = half.shape[axis] - 1
    return namespace(half).take(half, np.abs(np.arange(-last, last + 1)), axis=axis)


def on_pixels(
    pattern: Callable[[Array], Array], reach: Sequence[int], pixel: Sequence[float], v_per_length: float
) -> Array:
    """Integrate `pattern`, a function of the distance from the axis, over each pixel of the last two axes.

    `v_per_length`, the largest optical radius of a unit distance, sets how finely a pixel is sampled.
    """
    rules = [
        zip(*gauss_points(min(2 + math.ceil(side * v_per_length / 2), _MOST_POINTS)), strict=True)
        for side in pixel
    ]
    rows, columns = np.ogrid[: reach[0] + 1, : reach[1] + 1]
    quadrant: Array = sum(
        u * w * pattern(np.hypot((rows + down - 0.5) * pixel[0], (columns + right - 0.5) * pixel[1]))
        for (down, u), (right, w) in itertools.product(*rules)
    )
    return mirrored(mirrored(quadrant, -1), -2)


class Airy(Parametric):
    """The image of a point through a round aperture with a central obstruction."""

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        if self._sizes["obstruction"] >= 1:
            raise ValueError("the obstruction is a share of the aperture's diameter, so it must be below 1")

    @property
    def ndim(self) -> int:
        return 2

    def _weights(self, ndim: int) -> Array:
        radius, hidden = self.parameters["radius"], self.parameters["obstruction"]
        reach = math.ceil(REACH / FIRST_RING * self._sizes["radius"])
        offsets([reach] * 2)
        v_per_pixel = FIRST_RING / self._least["radius"]
        v = table_radii(min(math.sqrt(2) * (reach + 1) * v_per_pixel, 100 * REACH))
        field = special.j0(v) + special.jv(2, v)  # 2 J1(v) / v, without a division by 0

        def pattern(distance: Array) -> Array:
            at = FIRST_RING / radius * distance
            return (looked_up(field, at) - hidden**2 * looked_up(field, hidden * at)) ** 2

        return on_pixels(pattern, [reach] * 2, [1.0, 1.0], v_per_pixel)
