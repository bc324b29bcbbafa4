"""Blurs given by a formula, whose parameters are numbers or NumPyro priors."""

import copy
import functools
import math
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, finite_number, namespace, positive_number
from ..fourier import Grid
from .blur import Blur

# No kernel of this many samples is a blur that data could undo; it is a slip of the unit.
_LARGEST_KERNEL = 1 << 27
_MAY_BE_ZERO, _SIGNED = ("obstruction", "depth", "rim_loss"), ("angle", "spherical")
#: The names of the parameters that are lengths begin so.
_LENGTHS = ("sigma", "radius", "length", "fwhm", "width")
#: A Moffat profile is cut off at this many times its width. With beta = 2.5, that leaves out under 0.1 %.
_MOFFAT_REACH = 10


def is_prior(value: Any) -> bool:
    """Whether `value` is a NumPyro distribution, told without importing NumPyro."""
    return hasattr(value, "log_prob") and hasattr(value, "support")


def _largest(value: Any) -> float:
    """A parameter's value, or the largest that its prior is likely to take."""
    if not is_prior(value):
        return float(value)
    bound = getattr(value.support, "upper_bound", None)
    return float(value.mean + 4 * value.variance**0.5 if bound is None else bound)


def _smallest(value: Any) -> float:
    """A positive parameter's value, or the smallest that its prior is likely to take."""
    if not is_prior(value):
        return float(value)
    bound = float(getattr(value.support, "lower_bound", 0))
    return bound or float(max(value.mean - 4 * value.variance**0.5, value.mean / 4))


def offsets(reach: list[int]) -> tuple[np.ndarray, ...]:
    if math.prod(2 * r + 1 for r in reach) > _LARGEST_KERNEL:
        raise ValueError(f"the blur would reach {max(reach)} pixels from its centre: sizes are in pixels")
    return tuple(np.meshgrid(*[np.arange(-r, r + 1.0) for r in reach], indexing="ij", sparse=True))


class Parametric(Blur):
    """A blur with named parameters."""

    def __init__(self, **parameters: Any) -> None:
        self.parameters = {name: self._checked(name, value) for name, value in parameters.items()}
        # Fixed here, so that the kernel keeps its shape whatever values are learned.
        self._sizes = {name: _largest(value) for name, value in self.parameters.items()}
        self._least = {
            name: _smallest(value) for name, value in self.parameters.items() if name not in _SIGNED
        }
        for name, size in self._sizes.items():
            if not np.isfinite(size):
                raise ValueError(f"the prior of the blur's {name} needs an upper bound or a finite variance")

    @staticmethod
    def _checked(name: str, value: Any) -> Any:
        what = f"the blur's {name}"
        if not is_prior(value):
            is_free = name in _SIGNED or (name in _MAY_BE_ZERO and finite_number(value, what) == 0)
            return finite_number(value, what) if is_free else positive_number(value, what)
        if value.shape() or (name not in _SIGNED and getattr(value.support, "lower_bound", -1) < 0):
            raise ValueError(f"the prior of {what} must be over one positive number, like dist.Uniform(1, 8)")
        return value

    def __repr__(self) -> str:
        return f"{type(self).__name__.lower()}({self._listed()})"

    def _listed(self) -> str:
        shown = (f"{n}={'learned' if is_prior(v) else format(v, '.4g')}" for n, v in self.parameters.items())
        return ", ".join(shown)

    @property
    def priors(self) -> dict[str, Any]:
        return {f"blur_{name}": value for name, value in self.parameters.items() if is_prior(value)}

    def at(self, values: Mapping[str, Any]) -> "Parametric":
        blur = copy.copy(self)
        blur.parameters = {n: values[f"blur_{n}"] if is_prior(v) else v for n, v in self.parameters.items()}
        return blur

    def varied(self, size: float = 1.0, turn: float = 0.0, aberration: float = 0.0) -> Blur | None:
        if aberration or (turn and "angle" not in self.parameters):
            return None
        numbers = {n: v * size if n.startswith(_LENGTHS) else v for n, v in self.parameters.items()}
        return type(self)(**numbers | ({"angle": numbers["angle"] + turn} if turn else {}))

    def on(self, grid: Grid) -> Array:
        return grid.transfer(self.kernel(grid.ndim)).real  # these kernels are even

    def extent(self, ndim: int) -> tuple[int, ...]:
        if not self.priors:
            return super().extent(ndim)
        largest = self.at({f"blur_{name}": size for name, size in self._sizes.items()} | {"blur_angle": 0.0})
        return (max(largest.extent(ndim)),) * ndim

    def kernel(self, ndim: int = 2) -> Array:
        if self.priors:
            raise ValueError(f"{self!r} has no kernel until it is learned: see the result's .psf")
        weights = self._weights(ndim)
        return weights / weights.sum()

    def _weights(self, ndim: int) -> Array:
        raise NotImplementedError


class Identity(Parametric):
    """No blur."""

    def _weights(self, ndim: int) -> Array:
        return np.ones((1,) * ndim)


class Gaussian(Parametric):
    """A sampled Gaussian, with one width for all axes or one for each."""

    @property
    def ndim(self) -> int | None:
        return None if "sigma" in self.parameters else len(self.parameters)

    def _weights(self, ndim: int) -> Array:
        names = list(self.parameters) if self.ndim else ["sigma"] * ndim
        places = offsets([math.ceil(6 * self._sizes[name]) for name in names])
        xp = namespace(*self.parameters.values())
        factors = (xp.exp(-0.5 * (x / self.parameters[n]) ** 2) for x, n in zip(places, names, strict=True))
        return functools.reduce(operator.mul, factors)


class Disk(Parametric):
    """A ball, each pixel weighted by the share of it that lies inside."""

    def _weights(self, ndim: int) -> Array:
        radius, reach = self.parameters["radius"], math.ceil(self._sizes["radius"] + 0.5)
        offsets([reach] * ndim)
        width = 2 * reach + 1
        fine = int(np.clip((1 << 22) ** (1 / ndim) // width, 1, 8)) | 1
        axis = (np.arange(width * fine) - (width * fine - 1) / 2) / fine
        distance = np.sqrt(sum(x**2 for x in np.meshgrid(*[axis] * ndim, indexing="ij", sparse=True)))
        inside = namespace(radius).clip((radius - distance) * fine + 0.5, 0.0, 1.0)
        return inside.reshape((width, fine) * ndim).sum(axis=tuple(range(1, 2 * ndim, 2)))


class Moffat(Parametric):
    """A sampled Moffat profile."""

    def _weights(self, ndim: int) -> Array:
        fwhm, beta = self.parameters["fwhm"], self.parameters["beta"]
        squared = sum(x**2 for x in offsets([math.ceil(_MOFFAT_REACH * self._sizes["fwhm"])] * ndim))
        return (1 + (2 ** (1 / beta) - 1) * 4 / fwhm**2 * squared) ** -beta


class Motion(Parametric):
    """A straight, anti-aliased line one pixel wide."""

    @property
    def ndim(self) -> int:
        return 2

    def _weights(self, ndim: int) -> Array:
        length, angle = self.parameters["length"], self.parameters["angle"] * (math.pi / 180)
        xp = namespace(length, angle)
        down, right = offsets([math.ceil(self._sizes["length"] / 2 + 0.5)] * 2)
        along = right * xp.cos(angle) - down * xp.sin(angle)
        across = right * xp.sin(angle) + down * xp.cos(angle)
        return xp.clip(1 - xp.abs(across), 0, 1) * xp.clip((length + 1) / 2 - xp.abs(along), 0, 1)


class Sinc(Parametric):
    """The paper's blur, defined by its transfer function."""

    def on(self, grid: Grid) -> Array:
        width = self.parameters["width"]
        return functools.reduce(operator.mul, (namespace(width).sinc(width * nu) for nu in grid.nu))

    def _weights(self, ndim: int) -> Array:
        grid = Grid(tuple(x.size for x in offsets([math.ceil(self._sizes["width"]) + 8] * ndim)))
        return np.fft.fftshift(grid.lags(self.on(grid)))
