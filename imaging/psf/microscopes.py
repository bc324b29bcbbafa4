"""The PSFs of fluorescence microscopes, by scalar diffraction (Gibson and Lanni, JOSA A 9, 154, 1992)."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize, special

from ..arrays import Array, namespace, positive_number, whole_number
from ..fourier import Grid
from .blur import Blur
from .parametric import Parametric, is_prior, offsets
from .radial import FIRST_RING, REACH, gauss_points, looked_up, mirrored, on_pixels, table_radii

#: A stack's PSF reaches this many times as far as the first dark point on the axis, where it has fallen to
#: 0.3 % of its peak. Light from further away is a smooth haze, which stays in the result.
_DEPTHS = 6.0
#: Sideways it reaches as far as the rays through this share of the pupil's radius do, and at least this far
#: in optical units.
_CONE, _LEAST_REACH = 0.8, 24.0
#: The first dark ring's radius in pixels. Beyond these bounds, the lengths were given in different units.
_PLAUSIBLE = (0.01, 100.0)
#: Keeps a square root differentiable where rays graze the coverslip.
_GRAZING = 1e-12
#: The mean place under this power of the intensity is near the peak, and moves smoothly with the parameters.
_SHARPNESS = 16
#: The fewest points across the pupil, and the same where the critical angle may put a kink in it.
_SMOOTH, _KINKED = 32, 400
#: A whole kernel holds the rays through this share of the pupil's area, unless it would then have more
#: samples than this, which take 256 MB.
_HELD, _LARGEST_WHOLE = 0.99, 1 << 25
#: Bessel functions are computed for this many arguments at a time.
_BLOCK = 1 << 21


class Widefield(Parametric):
    """The image of a point on a camera, through focus if the voxels have three sides."""

    #: Whether the kernel's size has been chosen for some data, and stays.
    _is_fitted = False

    def __init__(self, voxel_size: Any, shape: Any, **parameters: Any) -> None:
        sides = [voxel_size] * 2 if np.ndim(voxel_size) == 0 else list(voxel_size)
        if len(sides) not in (2, 3):
            raise ValueError(f"voxel_size must be a number, (y, x) or (z, y, x), not {voxel_size!r}")
        self._voxel = tuple(positive_number(side, "voxel_size") for side in sides)
        super().__init__(**{name: value for name, value in parameters.items() if value is not None})
        self._check()
        self._is_sized, self._kept = shape is not None, None
        self._reach = self._natural_reach() if shape is None else self._given_reach(shape)

    def _check(self) -> None:
        least, most = self._least, self._sizes
        if ("depth" in most) != ("sample_index" in most):
            raise ValueError("sample_index and depth go together: the aberration grows with the depth")
        if "immersion_index" not in most and (self.ndim == 3 or "depth" in most):
            raise ValueError("this PSF needs immersion_index: 1 for air, 1.33 for water, 1.515 for oil")
        if most["na"] >= least.get("immersion_index", math.inf):
            raise ValueError(
                f"the NA, {most['na']:g}, must be below the immersion index, {least['immersion_index']:g}"
            )
        for name in most.keys() & {"wavelength", "excitation"}:
            ring = FIRST_RING / (2 * math.pi) * most[name] / most["na"] / self._voxel[-1]
            if not _PLAUSIBLE[0] < ring < _PLAUSIBLE[1]:
                raise ValueError(
                    f"with {name}={most[name]:g} and pixels of {self._voxel[-1]:g}, the PSF would be"
                    f" {ring:.2g} pixels wide: give all lengths in one unit, such as micrometres"
                )

    def _given_reach(self, shape: Any) -> list[int]:
        sides = [whole_number(side, "shape", 1) for side in np.ravel(shape).tolist()]
        if len(sides) != self.ndim or not all(side % 2 for side in sides):
            raise ValueError(f"shape needs an odd number for each of {self.ndim} axes, not {shape!r}")
        return [side // 2 for side in sides]

    def _natural_reach(self) -> list[int]:
        na, wavelength = (self._least["na"] + self._sizes["na"]) / 2, self._sizes["wavelength"]
        radius = (REACH if self.ndim == 2 else _LEAST_REACH) * wavelength / (2 * math.pi * na)
        lengths = [radius] * 2
        if self.ndim == 3:
            index = self._sizes["immersion_index"]
            height = _DEPTHS * wavelength / (index - math.sqrt(index**2 - na**2))
            lengths = [height] + [max(radius, height * math.tan(math.asin(_CONE * na / index)))] * 2
        return [math.ceil(length / side) for length, side in zip(lengths, self._voxel, strict=True)]

    @property
    def ndim(self) -> int:
        return len(self._voxel)

    def for_data(self, shape: tuple[int, ...]) -> Blur:
        """Unless its shape was given, the kernel is cut to the size of the data."""
        super().for_data(shape)
        reach = [min(r, n // 2) for r, n in zip(self._reach, shape, strict=True)]
        return self if self._is_sized or self._is_fitted or reach == self._reach else self._reaching(reach)

    def _reaching(self, reach: list[int]) -> "Widefield":
        blur = copy.copy(self)
        blur._reach, blur._is_fitted, blur._kept = reach, True, None
        return blur

    @property
    def _is_compact(self) -> bool:
        """Whether the kernel's natural size holds nearly all of the light."""
        return False

    def whole(self, shape: tuple[int, ...]) -> Blur:
        if self.ndim != 3 or self._is_sized or self.priors or self._is_compact:
            return self
        planes = shape[0] - 1
        radius = self._spread(planes * self._voxel[0])
        reach = [min(n - 1, math.ceil(radius / s)) for n, s in zip(shape[1:], self._voxel[1:], strict=True)]
        room = _LARGEST_WHOLE // (2 * planes + 1)
        narrow = min(*reach, (math.isqrt(room) - 1) // 2)
        reach = [planes, *(min(r, (room // (2 * narrow + 1) - 1) // 2) for r in reach)]
        return self if self._is_fitted and reach == self._reach else self._reaching(reach)

    def _spread(self, height: float) -> float:
        """The radius that holds about 99 % of the light of the planes within `height` of the focus."""
        given = self.parameters
        sideways = given["na"] * np.sqrt(np.linspace(0, _HELD, 200))
        slope = sideways / np.sqrt(given["immersion_index"] ** 2 - sideways**2)
        landing = height * slope
        if "depth" in given:
            # A mismatch makes each ray miss the focus. Those that graze the coverslip carry little light.
            travels = sideways**2 < _HELD * given["sample_index"] ** 2
            inside = sideways[travels] / np.sqrt(given["sample_index"] ** 2 - sideways[travels] ** 2)
            missed = given["depth"] * inside - self._focus("wavelength") * slope[travels]
            landing = np.quantile(landing[travels] + np.abs(missed), _HELD)
        return math.hypot(np.max(landing), REACH / self._v_per_length("wavelength"))

    def at_depth(self, offset: float) -> Blur | None:
        given = self.parameters
        if self.ndim != 3 or self.priors or "depth" not in given:
            return None
        if given["sample_index"] == given["immersion_index"]:
            return None
        if offset == 0:
            return self
        focus = self._focus("wavelength") + offset * self._voxel[0]

        def beyond(depth: float) -> float:
            return self._lying_at(depth)._focus("wavelength") - focus

        if beyond(0.0) >= 0:
            return self._lying_at(0.0)
        deepest = max(focus, given["wavelength"])
        while beyond(deepest) < 0:
            deepest *= 2
        return self._lying_at(optimize.brentq(beyond, 0, deepest, xtol=given["wavelength"] / 100))

    def _lying_at(self, depth: float) -> "Widefield":
        blur = copy.copy(self)
        blur.parameters, blur._sizes = self.parameters | {"depth": depth}, self._sizes | {"depth": depth}
        blur._kept = None
        return blur

    def at(self, values: Mapping[str, Any]) -> Parametric:
        return super().at(values) if self.priors else self

    def on(self, grid: Grid) -> Array:
        transfer = grid.transfer(self.kernel())
        return transfer if "depth" in self.parameters else transfer.real

    def extent(self, ndim: int) -> tuple[int, ...]:
        return tuple(2 * r + 1 for r in self._reach) if self.priors else super().extent(ndim)

    def kernel(self, ndim: int = 2) -> Array:
        if self._kept is not None:
            return self._kept.copy()
        kernel = super().kernel(self.ndim)
        self._kept = kernel.copy() if namespace(kernel) is np else None
        return kernel

    def _v_per_length(self, colour: str, largest: bool = False) -> Any:
        if largest:
            return 2 * math.pi * self._sizes["na"] / self._least[colour]
        return 2 * math.pi * self.parameters["na"] / self.parameters[colour]

    def _pupil(self, colour: str, rho: np.ndarray) -> tuple[Array, Array]:
        """The field at the radii `rho` of the pupil, and the phase that a unit of defocus takes from it."""
        given, xp = self.parameters, namespace(*self.parameters.values())
        if "immersion_index" not in given:
            return xp.ones(len(rho)), xp.zeros(len(rho))
        k, sideways = 2 * math.pi / given[colour], (given["na"] * rho) ** 2
        defocus = k * xp.sqrt(given["immersion_index"] ** 2 - sideways)
        if "depth" not in given:
            return xp.ones(len(rho)), defocus
        # Rays that are too steep for the sample's index fade with depth instead of travelling.
        square = given["sample_index"] ** 2 - sideways
        path, fading = (given["depth"] * xp.sqrt(xp.maximum(s, _GRAZING)) for s in (square, -square))
        return xp.exp(k * (1j * path - fading)), defocus

    def _rings(self, colour: str, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Radii across the pupil and their areas, enough for a point at this `length` from the focus."""
        mismatched = "depth" in self._sizes
        # About one point for each radian that the integrand turns through.
        turning = self._v_per_length(colour, True) * (
            length + (self._focus_shifts()[-1] if mismatched else 0)
        )
        # Squaring crowds the points towards the rim, where the phase changes fastest.
        points, weights = gauss_points((_KINKED if mismatched else _SMOOTH) + math.ceil(turning))
        return 1 - points**2, (1 - points**2) * points * weights

    def _focus(self, colour: str, rings: tuple[np.ndarray, np.ndarray] | None = None) -> Any:
        """The defocus at which the axis is brightest. A mismatch moves it."""
        if "depth" not in self.parameters:
            return 0.0
        (rho, area), shifts = rings or self._rings(colour, 0.0), self._focus_shifts()
        field, defocus = self._pupil(colour, rho)
        xp = namespace(field, defocus)
        on_axis = xp.abs(xp.exp(-1j * shifts[:, None] * defocus) @ (field * area)) ** 2
        weights = (on_axis / on_axis.max()) ** _SHARPNESS
        return weights @ shifts / weights.sum()

    def _focus_shifts(self) -> np.ndarray:
        """Where the focus may be. Paraxial rays put it at ``depth n_i / n_s``, and steep ones further off."""
        most, least = self._sizes, self._least
        furthest = most["depth"] * max(1.0, most["immersion_index"] / least["sample_index"]) ** 3
        return np.arange(-4 * most["wavelength"], furthest + 4 * most["wavelength"], least["wavelength"] / 8)

    def _intensity(self, colour: str, radius: float) -> Array:
        """A table of the pattern out to `radius`, with a row for each plane."""
        z, per_length = self._heights(), self._v_per_length(colour, largest=True)
        v = table_radii(radius * per_length)
        rho, area = rings = self._rings(colour, v[-1] / per_length + z[-1])
        field, defocus = self._pupil(colour, rho)
        xp = namespace(field, defocus)
        pupil = field * area * xp.exp(-1j * (self._focus(colour, rings) + z[:, None]) * defocus)
        parts = np.array_split(v, math.ceil(len(v) * len(rho) / _BLOCK))
        bessels = (special.j0(np.outer(rho, part)) for part in parts)
        return xp.concatenate([(pupil.real @ j) ** 2 + (pupil.imag @ j) ** 2 for j in bessels], axis=-1)

    def _heights(self) -> np.ndarray:
        """The planes to compute. Without a mismatch, those before the focus mirror those after it."""
        last = self._reach[0] if self.ndim == 3 else 0
        return np.arange(-last if "depth" in self.parameters else 0, last + 1) * self._voxel[0]

    def _table(self, radius: float) -> Array:
        """The PSF over the optical radius of the emitted light."""
        return self._intensity("wavelength", radius)

    def _weights(self, ndim: int) -> Array:
        offsets(self._reach)
        reach, pixel = self._reach[-2:], self._voxel[-2:]
        table = self._table(math.hypot(*((r + 1) * side for r, side in zip(reach, pixel, strict=True))))
        per_length = self._v_per_length("wavelength")
        planes = on_pixels(
            lambda distance: looked_up(table, per_length * distance),
            reach,
            pixel,
            sum(self._v_per_length(c, True) for c in ("wavelength", "excitation") if c in self.parameters),
        )
        if self.ndim == 2:
            return planes[0]
        return planes if "depth" in self.parameters else mirrored(planes, 0)


class Confocal(Widefield):
    """The exciting spot, times the share of the emitted spot that passes the pinhole."""

    @property
    def _share(self) -> float:
        """Its reach over a camera's. The smaller the pinhole, the more it rejects of what is out of focus."""
        return min(1.0, (1 + self._sizes["pinhole"]) / 4)

    @property
    def _is_compact(self) -> bool:
        return self._share < 1

    def _natural_reach(self) -> list[int]:
        return [math.ceil(self._share * reach) for reach in super()._natural_reach()]

    def _table(self, radius: float) -> Array:
        per_length, hole = self._v_per_length("wavelength", True), FIRST_RING * self._sizes["pinhole"]
        emitted = self._intensity("wavelength", radius + hole / per_length)
        xp, v = namespace(emitted, *self.parameters.values()), table_radii(radius * per_length)
        points, weights = gauss_points(6 + math.ceil(hole))
        angles = np.pi * (np.arange(len(points)) + 0.5)[:, None] / len(points)
        passed = 0.0
        for point, weight in zip(points, weights, strict=True):
            ring = FIRST_RING * self.parameters["pinhole"] * point
            distance = xp.hypot(v - ring * np.cos(angles), ring * np.sin(angles))
            passed = passed + point * weight * looked_up(emitted, distance).sum(axis=1)
        ratio = self.parameters["wavelength"] / self.parameters["excitation"]
        return passed * looked_up(self._intensity("excitation", radius), ratio * v)


def widefield(
    na: Any,
    wavelength: Any,
    voxel_size: Any,
    immersion_index: Any = None,
    *,
    sample_index: Any = None,
    depth: Any = None,
    shape: Any = None,
) -> Blur:
    """A widefield microscope: ``h(r, z) = |int_0^1 J0(k NA rho r) exp(i k W) rho d rho|^2``.

    Here ``k = 2 pi / wavelength``, and ``W = depth sqrt(n_s^2 - NA^2 rho^2) - z sqrt(n_i^2 - NA^2 rho^2)`` is
    the optical path. Give all lengths in one unit. All but `voxel_size` and `shape` may be priors.

    Parameters
    ----------
    na
        The objective's numerical aperture.
    wavelength
        That of the emitted light, in vacuum.
    voxel_size
        ``(z, y, x)`` for a stack, measured in the sample. ``(y, x)`` or one number gives the plane in focus.
    immersion_index
        ``n_i``: 1 for air, 1.33 for water, 1.515 for oil. A stack needs it.
    sample_index, depth
        ``n_s``, and how far below the coverslip the object lies. They add spherical aberration, for planes
        that go deeper as their number rises.
    shape
        The kernel's odd sides. By default it reaches to where the PSF is faint, and at most the data's size.
    """
    media = {"immersion_index": immersion_index, "sample_index": sample_index, "depth": depth}
    return Widefield(voxel_size, shape, **_stated(na=na, wavelength=wavelength), **media)


def confocal(
    na: Any,
    wavelength: Any,
    voxel_size: Any,
    immersion_index: Any = None,
    *,
    excitation: Any,
    pinhole: Any = 1.0,
    sample_index: Any = None,
    depth: Any = None,
    shape: Any = None,
) -> Blur:
    """A confocal microscope: ``h = h_excitation (h_emission * pinhole)``, with each ``h`` as in `widefield`.

    Parameters
    ----------
    excitation
        The laser's wavelength.
    pinhole
        Its diameter in Airy units, of which one is ``1.22 wavelength / na`` in the sample.
    """
    stated = _stated(na=na, wavelength=wavelength, excitation=excitation, pinhole=pinhole)
    media = {"immersion_index": immersion_index, "sample_index": sample_index, "depth": depth}
    return Confocal(voxel_size, shape, **stated, **media)


def _stated(**parameters: Any) -> dict[str, Any]:
    """The parameters, which None cannot stand for."""
    return {name: one if is_prior(one) else positive_number(one, name) for name, one in parameters.items()}
