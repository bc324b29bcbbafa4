"""The light in an objective's pupil, and the pattern that it makes near the focus.

The optical path is Gibson and Lanni's (JOSA A 9, 154, 1992). The vectorial field is Richards and Wolf's
(Proc. R. Soc. A 253, 358, 1959), taken through one flat interface into the sample.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, namespace
from .radial import gauss_points

#: Keeps a square root differentiable where rays graze the coverslip.
_GRAZING = 1e-12
#: The mean place under this power of the intensity is near the peak, and moves smoothly with the parameters.
_SHARPNESS = 16
#: The loss of light grows with this power of the radius. On a real stack it fits better than 2, 4 or a stop.
_RIM = 8
#: Bessel functions are computed for this many arguments at a time.
_BLOCK = 1 << 21


def rings(count: int, kink: float) -> tuple[np.ndarray, np.ndarray]:
    """Falling radii across the pupil, and their areas: `count` within the radius `kink`, and some beyond."""
    # Squaring crowds the points towards the kink or the rim, where the phase changes fastest.
    points, weights = gauss_points(count)
    rho, widths = kink * (1 - points**2), kink * points * weights
    if kink < 1:
        points, weights = gauss_points(math.ceil(count * math.sqrt(1 - kink)))
        rho = np.concatenate([kink + (1 - kink) * points[::-1] ** 2, rho])
        widths = np.concatenate([(1 - kink) * (points * weights)[::-1], widths])
    return rho, rho * widths


class Pupil(NamedTuple):
    """Light of one colour, on rings across the pupil."""

    #: The rings' radii, of which the rim's is 1, and their areas.
    rho: np.ndarray
    area: np.ndarray
    #: The amplitudes that go with the Bessel functions of order 0, 1 and 2. Scalar light has only the first.
    fields: list[Array]
    #: The phase that a unit of defocus takes from each ring.
    defocus: Array

    @classmethod
    def lit(
        cls, optics: Mapping[str, Any], wavelength: Any, rho: np.ndarray, area: np.ndarray, vectorial: bool
    ) -> "Pupil":
        """`optics` has the parameters of `widefield`, of which only ``na`` is needed."""
        xp = namespace(*optics.values())
        wave = xp.exp(-optics.get("rim_loss", 0.0) * rho**_RIM)
        if "spherical" in optics:  # Zernike's polynomial, whose root mean square is 1
            wave = wave * xp.exp(2j * math.pi * optics["spherical"] * 5**0.5 * (6 * rho**4 - 6 * rho**2 + 1))
        if "immersion_index" not in optics:
            return cls(rho, area, [wave], xp.zeros(len(rho)))
        k, sideways, immersion = 2 * math.pi / wavelength, optics["na"] * rho, optics["immersion_index"]
        outside = xp.sqrt(immersion**2 - sideways**2)
        sample, inside = immersion, outside
        if "depth" in optics:
            # Rays that are too steep for the sample's index fade with depth instead of travelling.
            sample = optics["sample_index"]
            square = sample**2 - sideways**2
            inside = xp.sqrt(xp.maximum(square, _GRAZING)) + 1j * xp.sqrt(xp.maximum(-square, _GRAZING))
            wave = wave * xp.exp(1j * k * optics["depth"] * inside)
        if not vectorial:
            return cls(rho, area, [wave], k * outside)
        shares = _polarised(immersion, outside / immersion, sample, inside / sample, sideways / sample)
        return cls(rho, area, [share * wave for share in shares], k * outside)

    def light(self) -> Array:
        """The power that passes each ring."""
        return self.area * sum(abs(field) ** 2 for field in self.fields)

    def focus(self, shifts: np.ndarray) -> Any:
        """The defocus, within the range of `shifts`, at which the axis is brightest."""
        xp = namespace(self.defocus, *self.fields)
        on_axis = xp.abs(xp.exp(-1j * shifts[:, None] * self.defocus) @ (self.fields[0] * self.area)) ** 2
        weights = (on_axis / on_axis.max()) ** _SHARPNESS
        return weights @ shifts / weights.sum()

    def intensity(self, z: Array, v: np.ndarray) -> Array:
        """The pattern, with a row for each defocus `z` and a column for each optical radius `v`."""
        xp = namespace(self.defocus, *self.fields)
        phases = xp.exp(-1j * z[:, None] * self.defocus)
        waves = [field * self.area * phases for field in self.fields]
        parts = [xp.concatenate([wave.real, wave.imag]) for wave in waves]
        blocks = []
        for radii in np.array_split(v, math.ceil(len(v) * len(self.rho) / _BLOCK)):
            bessels = _bessels(np.outer(self.rho, radii))
            squares = sum((part @ bessel) ** 2 for part, bessel in zip(parts, bessels, strict=False))
            blocks.append(xp.reshape(squares, (2, len(z), -1)).sum(axis=0))
        return xp.concatenate(blocks, axis=-1)


def _polarised(n_i: Any, cos_i: Array, n_s: Any, cos_s: Array, sin_s: Array) -> list[Array]:
    """The three amplitudes of a ray, from the indices and its angles in the immersion and in the sample.

    They are those of a circularly polarised beam that is focused into the sample. By reciprocity, the same
    pattern is the image of a dipole that turns freely.
    """
    s = 2 * n_i * cos_i / (n_i * cos_i + n_s * cos_s)  # Fresnel's coefficients
    p = 2 * n_i * cos_i / (n_s * cos_i + n_i * cos_s)
    # An aplanatic lens gives sqrt(cos) for each solid angle, and a ring's solid angle is its area over cos.
    apodised = cos_i**-0.5
    return [apodised * share for share in (s + p * cos_s, math.sqrt(2) * p * sin_s, s - p * cos_s)]


def _bessels(x: np.ndarray) -> Iterator[np.ndarray]:
    """J0, J1 and J2, each computed when it is asked for."""
    yield (j0 := special.j0(x))
    yield (j1 := special.j1(x))
    # The recurrence is many times quicker than `special.jv`.
    yield np.divide(2 * j1, x, out=np.ones_like(x), where=x > 0) - j0
