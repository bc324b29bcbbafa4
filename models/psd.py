"""Power spectral densities.

A PSD is any function of ``nu``, a tuple with one broadcastable array of frequencies per axis, in cycles
per sample. The ones here take a number or a NumPyro prior for each parameter, and also have a method
``log``, which the package uses because a narrow Gauss underflows.
"""

import math
from typing import Any

import numpyro.distributions as dist

from ..imaging.arrays import Array, finite_number, positive_number
from ..imaging.psf.parametric import is_prior
from .formula import Frequencies as Frequencies
from .formula import Psd
from .formula import PsdFunction as PsdFunction
from .measured import measured, table

__all__ = [
    "Psd",
    "filtered",
    "flexible",
    "gauss",
    "laplace",
    "leaked",
    "lorentz",
    "matern",
    "measured",
    "smoothed",
    "table",
    "white",
]
#: Keep the share of a frequency that lies off the axes finite at 0, and its logarithm finite on them. With
#: the shift, that logarithm runs from about -2.3 on the axes to 0.7 on the diagonals.
_NEAR_ZERO, _ON_AXIS, _SHIFT = 1e-5, 0.05, 0.7


def _positive(value: Any, name: str) -> Any:
    return value if is_prior(value) else positive_number(value, name)


def _real(value: Any, name: str) -> Any:
    return value if is_prior(value) else finite_number(value, name)


def _white(xp: Any, nu: Frequencies) -> Array:
    return sum(0.0 * n for n in nu)


def _lorentz(xp: Any, nu: Frequencies, omega: Array) -> Array:
    return -sum(xp.log(math.sqrt(math.pi) * omega * (1 + (n / omega) ** 2)) for n in nu)


def _gauss(xp: Any, nu: Frequencies, omega: Array) -> Array:
    return -sum(0.5 * (n / omega) ** 2 + xp.log(math.sqrt(2 * math.pi) * omega) for n in nu)


def _laplace(xp: Any, nu: Frequencies, omega: Array) -> Array:
    return -sum(xp.abs(n) / omega + xp.log(2 * omega) for n in nu)


def white() -> Psd:
    """``s = 1``."""
    return Psd(_white)


def lorentz(omega: Any = 0.1) -> Psd:
    """``s = 1 / (pi omega^2 (1 + (nu_h / omega)^2) (1 + (nu_v / omega)^2))``, one factor per axis."""
    return Psd(_lorentz, {"omega": _positive(omega, "omega")})


def gauss(omega: Any = 0.1) -> Psd:
    """``s = exp(-(nu_h^2 + nu_v^2) / (2 omega^2)) / (2 pi omega^2)``, one factor per axis."""
    return Psd(_gauss, {"omega": _positive(omega, "omega")})


def laplace(omega: Any = 0.1) -> Psd:
    """``s = exp(-(|nu_h| + |nu_v|) / omega) / (4 omega^2)``, one factor per axis."""
    return Psd(_laplace, {"omega": _positive(omega, "omega")})


def _squared_radius(
    xp: Any, nu: Frequencies, stretch: Array = 0, shear: Array = 0, depth: Array = 0
) -> Array:
    """``|nu|^2`` in a metric stretched and sheared in the last two axes, and scaled along a third."""
    if len(nu) == 1:
        return nu[0] ** 2
    factor = xp.exp(stretch)
    plane = (factor * nu[-1] + shear * nu[-2]) ** 2 + (nu[-2] / factor) ** 2
    return plane + sum((xp.exp(depth) * n) ** 2 for n in nu[:-2])


def _matern(xp: Any, nu: Frequencies, slope: Array, knee: Array, **metric: Array) -> Array:
    return -0.5 * slope * xp.log(knee**2 + _squared_radius(xp, nu, **metric))


def matern(slope: Any = None, knee: Any = None, *, anisotropic: bool = True) -> Psd:
    """``s = (knee^2 + |nu|^2)^(-slope / 2)``: a power law that levels off below ``knee``.

    Parameters left at None are learned. With `anisotropic`, so is the metric in which ``|nu|`` is taken.
    """
    parameters = {
        "slope": dist.LogNormal(0.9, 0.5) if slope is None else _real(slope, "slope"),
        "knee": dist.LogNormal(-4.5, 1.5) if knee is None else _positive(knee, "knee"),
    }
    return Psd(_matern, parameters | (_metric_priors() if anisotropic else {}))


def _metric_priors() -> dict[str, Any]:
    return {"stretch": dist.Normal(0.0, 0.3), "shear": dist.Normal(0.0, 0.4), "depth": dist.Normal(0.0, 1.0)}


def _flexible(
    xp: Any, nu: Frequencies, slope: Array, knee: Array, rolloff: Array, cross: Array = 0, **metric: Array
) -> Array:
    radius = xp.sqrt(_squared_radius(xp, nu, **metric) + knee**2)
    log = -slope * xp.log(radius) - rolloff * radius
    if len(nu) == 1:
        return log
    off_axis = (
        xp.log(xp.abs(2 * nu[-1] * nu[-2]) / (nu[-1] ** 2 + nu[-2] ** 2 + _NEAR_ZERO) + _ON_AXIS) + _SHIFT
    )
    return log - cross * off_axis


def flexible() -> Psd:
    """A learned, anisotropic `matern` times ``exp(-rolloff |nu|)``, with more or less power on the axes.

    Lenses soften fine detail, and horizontal and vertical edges put a ``cross`` in the spectrum. The
    rolloff cannot be negative: a spectrum that could rise again would take the noise for detail.
    """
    extra = {"rolloff": dist.Uniform(0.0, 30.0), "cross": dist.Normal(0.0, 0.5)}
    return Psd(_flexible, matern().parameters | extra)


def _smoothed(
    xp: Any, nu: Frequencies, omega: Array, floor: Array, stretch: Array = 0, depth: Array = 0
) -> Array:
    widths = [omega * xp.exp(log) for log in (depth, stretch, -stretch)][-len(nu) :]
    # The second term is the nearest alias: a filter on pixels has a periodic response.
    response = math.prod(
        xp.exp(-((n / width) ** 2) / 4) + xp.exp(-(((1 - xp.abs(n)) / width) ** 2) / 4)
        for n, width in zip(nu, widths, strict=True)
    )
    return xp.log(floor + response**2)


def smoothed(omega: Any = None, floor: Any = None, *, anisotropic: bool = True) -> Psd:
    """White noise smoothed by a Gaussian filter on the pixels, over a white floor: ``floor + |g(nu)|^2``.

    Away from the highest frequencies ``|g|^2 = exp(-|nu|^2 / (2 omega^2))``. Parameters left at None are
    learned. With `anisotropic`, so are the factors by which the axes' bandwidths differ from `omega`.
    """
    parameters = {
        "omega": dist.LogUniform(0.05, 0.4) if omega is None else _positive(omega, "omega"),
        "floor": dist.LogNormal(-5.0, 4.0) if floor is None else _positive(floor, "floor"),
    }
    per_axis = {"stretch": dist.Normal(0.0, 0.3), "depth": dist.Normal(0.0, 0.5)}
    return Psd(_smoothed, parameters | (per_axis if anisotropic else {}))


def _filtered(xp: Any, nu: Frequencies, floor: Array, **per_axis: Array) -> Array:
    log = 0.0
    for n, axis in zip(nu[::-1], "xyz", strict=False):
        pole, order = per_axis[f"pole_{axis}"], per_axis[f"order_{axis}"]
        log = log - order / pole * xp.log1p(4 * pole / (1 - pole) ** 2 * xp.sin(math.pi * n) ** 2)
    return xp.logaddexp(log, xp.log(floor))


def filtered() -> Psd:
    """White noise through a learned filter along each axis, ``|1 - pole z|^(-2 order / pole)``, over a floor.

    A positive pole gives autoregressive noise, as from a slow amplifier; a pole near -1 gives a moving
    average, as from interpolation; and a negative order gives sharpened noise.
    """
    parameters = {"floor": dist.LogUniform(1e-7, 0.3)}
    for axis in "xyz":
        parameters |= {f"pole_{axis}": dist.Uniform(-0.99, 0.81), f"order_{axis}": dist.Normal(0.5, 1.0)}
    return Psd(_filtered, parameters)


def _leaked(xp: Any, nu: Frequencies, leak: Array) -> Array:
    return _white(xp, nu) - xp.log1p(4 * leak / (1 - leak) ** 2 * xp.sin(math.pi * nu[-1]) ** 2)


def leaked(leak: Any = None) -> Psd:
    """White noise of which each pixel passes the share `leak` to the next along the last axis.

    That is a scanning microscope's, whose amplifier is slower than its scan. At None, `leak` is learned.
    """
    return Psd(_leaked, {"leak": dist.Uniform(0.0, 0.6) if leak is None else _positive(leak, "leak")})
