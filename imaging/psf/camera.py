"""The kernel of a widefield microscope, on which those of the other microscopes build."""

import copy
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from ..arrays import Array, namespace, positive_number, whole_number
from ..fourier import Grid
from .blur import Blur
from .parametric import Parametric, offsets
from .pupil import Pupil, rings
from .radial import FIRST_RING, REACH, filled_in, looked_up, mirrored, on_pixels, table_radii

#: A stack's PSF reaches this many times as far as the first dark point on the axis, where it has fallen to
#: 0.3 % of its peak. `whole` goes further.
_DEPTHS = 6.0
#: Sideways it reaches as far as the rays through this share of the pupil's radius do, and at least this far
#: in optical units.
_CONE, _LEAST_REACH = 0.8, 24.0
#: The first dark ring's radius in pixels. Beyond these bounds, the lengths were given in different units.
_PLAUSIBLE = (0.01, 100.0)
#: The fewest points across the pupil, and the same where the critical angle may put a kink in it.
_SMOOTH, _KINKED = 32, 400
#: A whole kernel holds the rays that carry this share of the light, unless it would then have more samples
#: than this, which take 256 MB.
_HELD, _LARGEST_WHOLE = 0.99, 1 << 25
#: A unit of aberration is so many waves, or a depth over which the two media differ by so many wavelengths.
_WAVES, _MISMATCH = 0.3, 5.0
#: An aperture that is varied stays under this share of the immersion's index.
_STEEPEST = 0.99


class Widefield(Parametric):
    """The image of a point on a camera, through focus if the voxels have three sides."""

    #: Whether the kernel's size has been chosen for some data, and stays.
    _is_fitted = False
    _name = "widefield"
    #: The parameter that holds the wavelength of the pattern, and those of all the factors of the PSF.
    _colour = "wavelength"
    _factors: tuple[str, ...] = ("wavelength",)
    voxel_size: tuple[float, ...]

    def __init__(self, voxel_size: Any, shape: Any, vectorial: bool | None, **parameters: Any) -> None:
        sides = [voxel_size] * 2 if np.ndim(voxel_size) == 0 else list(voxel_size)
        if len(sides) not in (2, 3):
            raise ValueError(f"voxel_size must be a number, (y, x) or (z, y, x), not {voxel_size!r}")
        self.voxel_size = tuple(positive_number(side, "voxel_size") for side in sides)
        super().__init__(**{name: value for name, value in parameters.items() if value is not None})
        if not (vectorial is None or isinstance(vectorial, bool | np.bool_)):
            raise TypeError(f"vectorial must be True or False, not {vectorial!r}")
        self.vectorial = "immersion_index" in self.parameters if vectorial is None else bool(vectorial)
        self._check()
        self._is_sized, self._kept = shape is not None, None
        self._reach = self._natural_reach() if shape is None else self._given_reach(shape)

    def __repr__(self) -> str:
        is_chosen = not self.vectorial and "immersion_index" in self.parameters
        return f"{self._name}({self._listed()}{', vectorial=False' * is_chosen})"

    def _check(self) -> None:
        least, most = self._least, self._sizes
        if ("depth" in most) != ("sample_index" in most):
            raise ValueError("sample_index and depth go together: the aberration grows with the depth")
        if "immersion_index" not in most and (self.ndim == 3 or "depth" in most or self.vectorial):
            raise ValueError("this PSF needs immersion_index: 1 for air, 1.33 for water, 1.515 for oil")
        if most["na"] >= least.get("immersion_index", math.inf):
            raise ValueError(
                f"the NA, {most['na']:g}, must be below the immersion index, {least['immersion_index']:g}"
            )
        for name in most.keys() & {"wavelength", "excitation"}:
            ring = FIRST_RING / (2 * math.pi) * most[name] / most["na"] / self.voxel_size[-1]
            if not _PLAUSIBLE[0] < ring < _PLAUSIBLE[1]:
                raise ValueError(
                    f"with {name}={most[name]:g} and pixels of {self.voxel_size[-1]:g}, the PSF would be"
                    f" {ring:.2g} pixels wide: give all lengths in one unit, such as micrometres"
                )

    def _given_reach(self, shape: Any) -> list[int]:
        sides = [whole_number(side, "shape", 1) for side in np.ravel(shape).tolist()]
        if len(sides) != self.ndim or not all(side % 2 for side in sides):
            raise ValueError(f"shape needs an odd number for each of {self.ndim} axes, not {shape!r}")
        return [side // 2 for side in sides]

    def _natural_reach(self) -> list[int]:
        na, wavelength = (self._least["na"] + self._sizes["na"]) / 2, self._sizes[self._colour]
        radius = (REACH if self.ndim == 2 else _LEAST_REACH) * wavelength / (2 * math.pi * na)
        lengths = [radius] * 2
        if self.ndim == 3:
            index = self._sizes["immersion_index"]
            height = self._height(wavelength / (index - math.sqrt(index**2 - na**2)))
            lengths = [height] + [max(radius, height * math.tan(math.asin(_CONE * na / index)))] * 2
        return [math.ceil(length / side) for length, side in zip(lengths, self.voxel_size, strict=True)]

    def _height(self, dark: float) -> float:
        """How far the kernel reaches along the axis, whose first dark point is at `dark`."""
        return _DEPTHS * dark

    @property
    def ndim(self) -> int:
        return len(self.voxel_size)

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
        radius = self._spread(planes * self.voxel_size[0])
        reach = [
            min(n - 1, math.ceil(radius / s)) for n, s in zip(shape[1:], self.voxel_size[1:], strict=True)
        ]
        room = _LARGEST_WHOLE // (2 * planes + 1)
        narrow = min(*reach, (math.isqrt(room) - 1) // 2)
        reach = [planes, *(min(r, (room // (2 * narrow + 1) - 1) // 2) for r in reach)]
        return self if self._is_fitted and reach == self._reach else self._reaching(reach)

    def _spread(self, height: float) -> float:
        """The radius that holds 97 to 99 % of the light of the planes within `height` of the focus."""
        given = self.parameters
        sideways = given["na"] * self._radii_holding(np.linspace(0, _HELD, 200))
        slope = sideways / np.sqrt(given["immersion_index"] ** 2 - sideways**2)
        landing = height * slope
        if "depth" in given:
            # A mismatch makes each ray miss the focus. Those that graze the coverslip carry little light.
            travels = sideways**2 < _HELD * given["sample_index"] ** 2
            inside = sideways[travels] / np.sqrt(given["sample_index"] ** 2 - sideways[travels] ** 2)
            missed = given["depth"] * inside - self._focus(self._colour) * slope[travels]
            landing = np.quantile(landing[travels] + np.abs(missed), _HELD)
        return math.hypot(np.max(landing), REACH / self._v_per_length(self._colour))

    def _radii_holding(self, shares: np.ndarray) -> np.ndarray:
        """The radii of the pupil within which these shares of the light pass."""
        if not self.vectorial:
            return np.sqrt(shares)
        pupil = self._pupil(self._colour, 0.0)
        light = pupil.light()[::-1]
        return np.interp(shares, (np.cumsum(light) - light / 2) / light.sum(), pupil.rho[::-1])

    def at_depth(self, offset: float) -> Blur | None:
        given = self.parameters
        if self.ndim != 3 or self.priors or "depth" not in given:
            return None
        if given["sample_index"] == given["immersion_index"]:
            return None
        if offset == 0:
            return self
        focus = self._focus(self._colour) + offset * self.voxel_size[0]

        def beyond(depth: float) -> float:
            return self._with(depth=depth)._focus(self._colour) - focus

        if beyond(0.0) >= 0:
            return self._with(depth=0.0)
        deepest = max(focus, given[self._colour])
        while beyond(deepest) < 0:
            deepest *= 2
        return self._with(depth=optimize.brentq(beyond, 0, deepest, xtol=given[self._colour] / 100))

    def with_rim_loss(self, loss: float) -> Blur | None:
        return None if "rim_loss" in self.parameters or self._is_sized else self._with(rim_loss=loss)

    def varied(self, size: float = 1.0, turn: float = 0.0, aberration: float = 0.0) -> Blur | None:
        if turn:
            return None
        given, most = self.parameters, _STEEPEST * self.parameters.get("immersion_index", math.inf)
        numbers = {"na": min(given["na"] / size, max(most, given["na"]))}
        if "depth" in given and (mismatch := abs(given["sample_index"] - given["immersion_index"])):
            numbers["depth"] = max(
                given["depth"] + aberration * _MISMATCH * given[self._colour] / mismatch, 0.0
            )
        elif aberration:
            numbers["spherical"] = given.get("spherical", 0.0) + _WAVES * aberration
        return self._with(**numbers)

    @property
    def _is_even(self) -> bool:
        """Whether the planes before the focus mirror those after it."""
        return not self.parameters.keys() & {"depth", "spherical"}

    def _with(self, **numbers: float) -> "Widefield":
        blur = copy.copy(self)
        blur.parameters, blur._sizes, blur._kept = self.parameters | numbers, self._sizes | numbers, None
        blur._least = self._least | numbers
        return blur

    def at(self, values: Mapping[str, Any]) -> Parametric:
        return super().at(values) if self.priors else self

    def on(self, grid: Grid) -> Array:
        transfer = grid.transfer(self.kernel())
        return transfer.real if self._is_even else transfer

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

    def _pupil(self, colour: str, length: float) -> Pupil:
        """With enough rings for a point at this `length` from the focus."""
        mismatched = "depth" in self._sizes
        # About one point for each radian that the integrand turns through.
        turning = self._v_per_length(colour, True) * (
            length + (self._focus_shifts()[-1] if mismatched else 0)
        )
        rho, area = rings((_KINKED if mismatched else _SMOOTH) + math.ceil(turning), self._kink())
        return Pupil.lit(self.parameters, self.parameters[colour], rho, area, self.vectorial)

    def _kink(self) -> float:
        """The pupil's radius at the critical angle, for the vectorial model. It is 1 if that is not fixed."""
        most, least = self._sizes, self._least
        if (
            not self.vectorial
            or "depth" not in most
            or any(most[n] != least[n] for n in ("na", "sample_index"))
        ):
            return 1.0
        return min(1.0, most["sample_index"] / most["na"])

    def _focus(self, colour: str, pupil: Pupil | None = None) -> Any:
        """The defocus at which the axis is brightest. A mismatch moves it."""
        if "depth" not in self.parameters:
            return 0.0
        return (pupil or self._pupil(colour, 0.0)).focus(self._focus_shifts())

    def _focus_shifts(self) -> np.ndarray:
        """Where the focus may be. Paraxial rays put it at ``depth n_i / n_s``, and steep ones further off."""
        most, least = self._sizes, self._least
        furthest = most["depth"] * max(1.0, most["immersion_index"] / least["sample_index"]) ** 3
        margin = 4 * most[self._colour]
        return np.arange(-margin, furthest + margin, least[self._colour] / 8)

    def _intensity(self, colour: str, radius: float) -> Array:
        """A table of the pattern out to `radius`, with a row for each plane."""
        z, per_length = self._heights(), self._v_per_length(colour, largest=True)
        v = table_radii(radius * per_length)
        pupil = self._pupil(colour, v[-1] / per_length + z[-1])
        pattern = functools.partial(pupil.intensity, self._focus(colour, pupil) + z)
        # Three terms at every radius would take three times as long as the scalar one.
        return filled_in(pattern, v) if self.vectorial else pattern(v)

    def _heights(self) -> np.ndarray:
        """The planes to compute."""
        last = self._reach[0] if self.ndim == 3 else 0
        return np.arange(0 if self._is_even else -last, last + 1) * self.voxel_size[0]

    def _table(self, radius: float) -> Array:
        """The PSF over the optical radius of its `_colour`."""
        return self._intensity(self._colour, radius)

    def _weights(self, ndim: int) -> Array:
        offsets(self._reach)
        reach, pixel = self._reach[-2:], self.voxel_size[-2:]
        table = self._table(math.hypot(*((r + 1) * side for r, side in zip(reach, pixel, strict=True))))
        per_length = self._v_per_length(self._colour)
        planes = on_pixels(
            lambda distance: looked_up(table, per_length * distance),
            reach,
            pixel,
            sum(self._v_per_length(c, True) for c in self._factors),
        )
        if self.ndim == 2:
            return planes[0]
        return mirrored(planes, 0) if self._is_even else planes
