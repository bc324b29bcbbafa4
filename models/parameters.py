"""Learned parameters in coordinates where their prior is a standard normal."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from scipy import special

Quantile = Callable[[np.ndarray], np.ndarray]
#: A prior without a closed form is tabulated on this many points. They reach ``sinh`` of the next number
#: in its deviations, which are found from so many draws.
_POINTS, _REACH, _PILOT = 8001, 7, 512
#: The quantiles that lie one deviation below a Gaussian's centre, at it, and above it.
QUANTILES = (0.16, 0.5, 0.84)
#: Beyond this normal score a table's mass is lost in rounding.
_FURTHEST = 200


class PriorError(ValueError):
    """A parameter's prior is of a kind that cannot be integrated out."""


def _closed_form(prior: Any) -> Quantile | None:
    kind = type(prior)
    if kind in (dist.Normal, dist.LogNormal):
        loc, scale = np.asarray(prior.loc, float), np.asarray(prior.scale, float)
        return (lambda u: loc + scale * u) if kind is dist.Normal else (lambda u: np.exp(loc + scale * u))
    if kind in (dist.Uniform, dist.LogUniform):
        low, high = np.asarray(prior.low, float), np.asarray(prior.high, float)
        if kind is dist.Uniform:
            return lambda u: low + (high - low) * special.ndtr(u)
        return lambda u: low * (high / low) ** special.ndtr(u)
    return None


def _tabulated(prior: Any, shape: tuple[int, ...]) -> Quantile:
    """The quantile function of any continuous prior, from its density on a wide grid."""
    from scipy.interpolate import PchipInterpolator

    # The far ends of the grid round onto the support's bounds, which NumPyro warns of.
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore", category=UserWarning):
        transform = dist.biject_to(prior.support)
        free = np.asarray(transform.inv(prior.expand(shape).sample(jax.random.key(0), (_PILOT,))))
        low, centre, high = np.quantile(free, QUANTILES, axis=0, method="nearest")
        steps = np.linspace(-_REACH, _REACH, _POINTS).reshape(-1, *[1] * len(shape))
        free = centre + (high - low) / 2 * np.sinh(steps)
        values = transform(free)
        log_mass = np.asarray(prior.log_prob(values) + transform.log_abs_det_jacobian(free, values))
    log_mass = np.where(np.isfinite(log_mass), log_mass + np.log(np.cosh(steps)), -np.inf)
    curves = []
    for mass, value in zip(log_mass.reshape(_POINTS, -1).T, np.reshape(values, (_POINTS, -1)).T, strict=True):
        cells = np.logaddexp(mass[1:], mass[:-1])
        cells -= special.logsumexp(cells)
        below, above = np.logaddexp.accumulate(cells)[:-1], np.logaddexp.accumulate(cells[::-1])[-2::-1]
        score = np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))
        score, kept = np.unique(score, return_index=True)
        usable = (np.abs(score) < _FURTHEST) & np.isfinite(value[1:-1][kept])
        curves.append(PchipInterpolator(score[usable], value[1:-1][kept][usable]))

    def quantile(u: np.ndarray) -> np.ndarray:
        columns = u.reshape(len(u), -1).T
        values = [
            curve(np.clip(c, curve.x[0], curve.x[-1])) for curve, c in zip(curves, columns, strict=True)
        ]
        return np.stack(values, axis=-1).reshape(u.shape)

    return quantile


def _base(prior: Any) -> Any:
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    return prior


def elementwise(prior: Any) -> bool:
    """Whether the elements of a prior are independent."""
    return not _base(prior).event_shape


def proper(prior: Any) -> bool:
    """Whether a prior has a density that integrates to 1."""
    degenerate = isinstance(_base(prior), dist.ImproperUniform | dist.Delta | dist.MaskedDistribution)
    return not degenerate and not prior.support.is_discrete


class Parameters:
    """Maps points of a standard normal, one coordinate per scalar, to values of the parameters.

    In these coordinates every prior has the same scale and no bounds, which is all that the optimiser
    and the proposals need to know of it.
    """

    def __init__(self, priors: Mapping[str, Any]) -> None:
        self.shapes = {name: tuple(prior.shape()) for name, prior in priors.items()}
        self._quantiles: dict[str, Quantile] = {}
        for name, prior in priors.items():
            if prior.support.is_discrete:
                raise PriorError(f"{name!r} is discrete: make one candidate for each of its values")
            if not proper(prior) or not elementwise(prior):
                raise PriorError(
                    f"{name!r} needs a proper prior, like dist.Normal; handlers.substitute fixes it"
                )
            self._quantiles[name] = _closed_form(_base(prior)) or _tabulated(_base(prior), self.shapes[name])
        self.lay_out(self.shapes)

    def lay_out(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        """Give each parameter, in turn, a coordinate for each element of its shape."""
        self.columns: dict[str, slice] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.columns[name] = slice(self.size, self.size + math.prod(shape))
            self.size = self.columns[name].stop

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters at each row of `points`; further columns are ignored."""
        return {
            name: quantile(points[:, self.columns[name]].reshape(len(points), *self.shapes[name]))
            for name, quantile in self._quantiles.items()
        }

    def log_weight(self, points: np.ndarray) -> np.ndarray:
        """The log of the prior's density over the standard normal's, at each row."""
        return np.zeros(len(points))

    def curvature(self, point: np.ndarray) -> np.ndarray:
        """Minus the Hessian of the log prior at one point."""
        return np.eye(self.size)

    def draw(self, rng: np.random.Generator, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """One draw from the prior, given the `values` of some parameters."""
        return {name: values.get(name, one) for name, one in self.at(rng.standard_normal(self.size)).items()}

    def at(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters at one point."""
        return {name: value[0] for name, value in self.values(point[None]).items()}
