"""The PSFs of fluorescence microscopes, from the numbers of their optics."""

import math
from typing import Any

import numpy as np

from ..arrays import Array, namespace, positive_number
from .blur import Blur
from .camera import Widefield
from .parametric import is_prior
from .radial import FIRST_RING, gauss_points, looked_up, table_radii

#: A Gaussian beam's thickness at half maximum, over ``wavelength / NA``, with the NA where it falls to e^-2.
_WAIST = math.sqrt(2 * math.log(2)) / math.pi
#: A light sheet's kernel reaches this many thicknesses from its middle, which holds 99.8 % of the light.
_THICKNESSES = 1.3
#: A sheet's thickness in wavelengths. Beyond these bounds, the lengths were given in different units.
_PLAUSIBLE_SHEET = (0.1, 500.0)


class Confocal(Widefield):
    """The exciting spot, times the share of the emitted spot that passes the pinhole."""

    _name, _factors = "confocal", ("wavelength", "excitation")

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


class LightSheet(Widefield):
    """The image of a point on a camera, times the Gaussian profile of the sheet that lights it."""

    _name = "light_sheet"

    def _check(self) -> None:
        super()._check()
        most, least = self._sizes, self._least
        index = least.get("sample_index", least.get("immersion_index", math.inf))
        if most.get("sheet_na", 0) >= index:
            raise ValueError(f"sheet_na, {most['sheet_na']:g}, must be below the medium's index, {index:g}")
        waves = most.get("thickness", most["wavelength"]) / most["wavelength"]
        if not _PLAUSIBLE_SHEET[0] < waves < _PLAUSIBLE_SHEET[1]:
            raise ValueError(
                f"with thickness={most['thickness']:g}, the sheet would be {waves:.2g} wavelengths thick:"
                " give all lengths in one unit, such as micrometres"
            )

    @property
    def _is_compact(self) -> bool:
        return True

    def _height(self, dark: float) -> float:
        # Every plane of the camera's PSF holds the same light, so the sheet alone ends the kernel.
        return _THICKNESSES * _thickness(self._sizes, self._least)

    def _table(self, radius: float) -> Array:
        thickness = _thickness(self.parameters, self.parameters)
        sheet = namespace(thickness).exp(-math.log(2) * (2 * self._heights() / thickness) ** 2)
        return sheet[:, None] * super()._table(radius)


def _thickness(lengths: dict[str, Any], apertures: dict[str, Any]) -> Any:
    """A sheet's thickness. The largest lengths and the least apertures give the most that priors allow."""
    if "thickness" in lengths:
        return lengths["thickness"]
    return _WAIST * lengths["excitation"] / apertures["sheet_na"]


class TwoPhoton(Widefield):
    """The square of the exciting spot. All of the emitted light is collected, so its colour has no part."""

    _name, _colour, _factors = "two_photon", "excitation", ("excitation", "excitation")

    @property
    def _is_compact(self) -> bool:
        return True

    def _natural_reach(self) -> list[int]:
        # The square fades sooner, as a confocal PSF does.
        return [math.ceil(reach / 2) for reach in super()._natural_reach()]

    def _table(self, radius: float) -> Array:
        return super()._table(radius) ** 2


def widefield(
    na: Any,
    wavelength: Any,
    voxel_size: Any,
    immersion_index: Any = None,
    *,
    sample_index: Any = None,
    depth: Any = None,
    shape: Any = None,
    vectorial: bool | None = None,
    rim_loss: Any = None,
    spherical: Any = None,
) -> Blur:
    """A widefield microscope: ``h(r, z) = sum_m |int_0^1 a_m Jm(k NA rho r) exp(i k W) rho d rho|^2``.

    Here ``k = 2 pi / wavelength``, and ``W = depth sqrt(n_s^2 - NA^2 rho^2) - z sqrt(n_i^2 - NA^2 rho^2)`` is
    the optical path. The amplitudes ``a_0``, ``a_1`` and ``a_2`` are those of dipoles that turn freely. Give
    all lengths in one unit. All numbers but `voxel_size` and `shape` may be priors.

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
    vectorial
        Whether to allow for polarisation, which widens the PSF at a high NA. That is the default if
        `immersion_index` is given. False gives the scalar model, with ``a_0 = 1`` and no other term.
    rim_loss
        Real objectives pass less light near their rim: the amplitudes fall by ``exp(-rim_loss rho^8)``.
        Unless it is given, `deconvolve` takes it from a stack's haze.
    spherical
        Spherical aberration of any other cause, such as a wrong coverslip: the root mean square in waves of
        Zernike's term. It may have either sign.
    """
    media = {"immersion_index": immersion_index, "sample_index": sample_index, "depth": depth}
    stated = _stated(na=na, wavelength=wavelength)
    return Widefield(voxel_size, shape, vectorial, **stated, **media, rim_loss=rim_loss, spherical=spherical)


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
    vectorial: bool | None = None,
    spherical: Any = None,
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
    return Confocal(voxel_size, shape, vectorial, **stated, **media, spherical=spherical)


def light_sheet(
    na: Any,
    wavelength: Any,
    voxel_size: Any,
    immersion_index: Any = None,
    *,
    thickness: Any = None,
    sheet_na: Any = None,
    excitation: Any = None,
    sample_index: Any = None,
    depth: Any = None,
    shape: Any = None,
    vectorial: bool | None = None,
    spherical: Any = None,
) -> Blur:
    """A light-sheet microscope: ``h = h_emission 2^(-(2 z / thickness)^2)``, the first as in `widefield`.

    The sheet lies in the plane of focus, and is equally thick across the field. `na` and `immersion_index`
    are those of the objective that detects.

    Parameters
    ----------
    thickness
        The full width of the sheet's intensity at half its maximum.
    sheet_na, excitation
        In place of `thickness`: the NA at which the illuminating beam falls to ``e^-2``, and its wavelength.
        They give the waist of a Gaussian beam, ``thickness = 0.375 excitation / sheet_na``.
    """
    sheet = {"thickness": thickness, "sheet_na": sheet_na, "excitation": excitation}
    given = [name for name, value in sheet.items() if value is not None]
    if given not in (["thickness"], ["sheet_na", "excitation"]):
        raise ValueError(
            "a light sheet needs either thickness, or both sheet_na and excitation, but it was given"
            f" {' and '.join(given) or 'none of them'}"
        )
    media = {"immersion_index": immersion_index, "sample_index": sample_index, "depth": depth}
    return LightSheet(
        voxel_size,
        shape,
        vectorial,
        **_stated(na=na, wavelength=wavelength),
        **sheet,
        **media,
        spherical=spherical,
    )


def two_photon(
    na: Any,
    excitation: Any,
    voxel_size: Any,
    immersion_index: Any = None,
    *,
    sample_index: Any = None,
    depth: Any = None,
    shape: Any = None,
    vectorial: bool | None = None,
    spherical: Any = None,
) -> Blur:
    """A two-photon microscope without a pinhole: ``h = h_excitation^2``, with that ``h`` as in `widefield`.

    Parameters
    ----------
    na
        That which the laser fills.
    excitation
        The laser's own wavelength, such as 0.92 micrometres.
    """
    media = {"immersion_index": immersion_index, "sample_index": sample_index, "depth": depth}
    return TwoPhoton(
        voxel_size, shape, vectorial, **_stated(na=na, excitation=excitation), **media, spherical=spherical
    )


def _stated(**parameters: Any) -> dict[str, Any]:
    """The parameters, which None cannot stand for."""
    return {name: one if is_prior(one) else positive_number(one, name) for name, one in parameters.items()}
