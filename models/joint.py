"""Parameters whose prior is not a product of fixed one-dimensional ones.

Their coordinates are those in which NumPyro would sample them, centred and scaled by draws from the prior.
There the prior is only roughly a standard normal, and `log_weight` makes up the difference.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from scipy import special

from ..imaging.arrays import Array
from .parameters import QUANTILES, Parameters, PriorError, elementwise, proper
from .precision import GAMMAS
from .running import Rows, Site, Trace, log_prob, prior_of
from .structure import Structure

#: Draws that centre and scale the coordinates, which they need do only roughly.
_PILOT = 64
#: Within this, the exponential of a coordinate neither overflows nor is zero.
_LARGEST = 600.0
#: The step of the differences that give the prior's curvature, and the least curvature that is believed.
_STEP, _LEAST_CURVATURE = 0.01, 0.3


def _bounds(support: Any) -> tuple[Array | None, Array | None] | None:
    """The finite ends of a support, if it is a product of intervals."""
    while type(support) is dist.constraints.independent:
        support = support.base_constraint
    if support.event_dim:
        return None
    ends = (getattr(support, name, None) for name in ("lower_bound", "upper_bound"))
    low, high = (None if end is None or np.isinf(end).all() else np.asarray(end) for end in ends)
    return low, high


@jax.jit
def _transformed(transform: Any, free: Array) -> tuple[Array, Array]:
    value = transform(free)
    return value, transform.log_abs_det_jacobian(free, value)


def _onto(support: Any, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`numpyro.distributions.biject_to` and its log Jacobian; for intervals, with nothing to compile."""
    if (bounds := _bounds(support)) is None:
        value, log_jacobian = _transformed(dist.biject_to(support), free)
        return np.asarray(value), np.asarray(log_jacobian)
    (low, high), bounded = bounds, np.clip(free, -_LARGEST, _LARGEST)
    if low is None and high is None:
        return free, np.zeros_like(free)
    if low is None or high is None:
        value = high - np.exp(bounded) if low is None else low + np.exp(bounded)
        return value, np.where(free == bounded, free, -np.inf)
    log_jacobian = np.log(high - low) + special.log_expit(free) + special.log_expit(-free)
    return low + (high - low) * special.expit(free), log_jacobian


class _Scaling(NamedTuple):
    """``free = centre + root @ coordinates``, for one site whose free value has this `shape`."""

    centre: np.ndarray
    root: np.ndarray
    shape: tuple[int, ...]

    @staticmethod
    def of(draws: np.ndarray) -> "_Scaling":
        flat = np.clip(np.nan_to_num(draws.reshape(len(draws), -1)), -_LARGEST, _LARGEST)
        low, centre, high = np.quantile(flat, QUANTILES, axis=0)
        # Ranks give the correlation whatever the tails.
        scores = special.ndtri((flat.argsort(0).argsort(0) + 0.5) / len(flat))
        correlation = np.atleast_2d(np.corrcoef(scores.T)) + np.eye(len(centre)) / len(flat)
        return _Scaling(
            centre, ((high - low) / 2)[:, None] * np.linalg.cholesky(correlation), draws.shape[1:]
        )

    def free(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The free value for each row, and the log of its Jacobian over the standard normal's density."""
        normal = -0.5 * np.sum(coordinates**2 + math.log(2 * math.pi), axis=1)
        free = self.centre + coordinates @ self.root.T
        return free.reshape(-1, *self.shape), np.log(np.diag(self.root)).sum() - normal


def is_joint(structure: Structure) -> bool:
    """Whether the model needs `JointParameters`."""
    plain = all(elementwise(prior) for prior in structure.priors.values())
    return bool(structure.dependent or structure.conditioned) or not plain


class JointParameters(Parameters):
    """Parameters with multivariate priors or hyperpriors, or beside sites that are conditioned on.

    `run` runs the model with the given supply of values, and `priors` includes those of the blur.
    """

    def __init__(
        self, priors: Mapping[str, Any], structure: Structure, run: Callable[[Callable[[Site], Any]], Trace]
    ) -> None:
        self._priors, self._structure, self._run = priors, structure, run
        # The quantiles of a vague prior on a precision underflow.
        tied = [name for name in priors if name in GAMMAS and isinstance(priors[name], dist.Gamma)]
        scaled = [n for n in priors if n in (*structure.dependent, *tied) or not elementwise(priors[n])]
        super().__init__({name: prior for name, prior in priors.items() if name not in scaled})
        for name in scaled:
            if not proper(priors[name]):
                raise PriorError(f"{name!r} needs a proper, continuous prior")
        with jax.enable_x64(True):
            pilot = [
                self._drawn(key, {}) for key in jax.random.split(jax.random.key(0), _PILOT * bool(scaled))
            ]
            self._scalings = {name: _Scaling.of(np.array([_free(t[name]) for t in pilot])) for name in scaled}
        self.shapes = {name: tuple(prior.shape()) for name, prior in priors.items()}
        self.lay_out({n: self._scalings[n].shape if n in scaled else self.shapes[n] for n in priors})
        trial = np.linspace(-1, 1, 3 * self.size).reshape(3, self.size)
        self._in_model = Rows(self._read, self._outside(trial)[0])
        self._last: tuple[np.ndarray, dict[str, np.ndarray], np.ndarray] | None = None

    def _drawn(self, key: Array, values: Mapping[str, Any]) -> Trace:
        keys = dict(zip(self._priors, jax.random.split(key, len(self._priors)), strict=True))

        def value(site: Site) -> Any:
            name = site["name"]
            if name not in keys:
                return np.float64(1.0)
            return values[name] if name in values else np.asarray(_sampled(prior_of(site), keys[name]))

        return self._run(value)

    def draw(self, rng: np.random.Generator, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        with jax.enable_x64(True):
            trace = self._drawn(jax.random.key(rng.integers(1 << 31)), values)
        of_blur = Parameters({name: prior for name, prior in self._priors.items() if name not in trace})
        return of_blur.draw(rng, values) | {n: trace[n]["value"] for n in self._priors if n in trace}

    def _outside(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """What needs no run of the model: values, or free values for dependent sites, and their weight."""
        values, weight = super().values(points), np.zeros(len(points))
        for name, scaling in self._scalings.items():
            values[name], of_scaling = scaling.free(points[:, self.columns[name]])
            weight += of_scaling
            if name not in self._structure.dependent:
                with jax.enable_x64(True):
                    values[name], log_jacobian = _onto(self._priors[name].support, values[name])
                    terms = log_jacobian, np.asarray(log_prob(self._priors[name], values[name]))
                weight += sum(term.reshape(len(points), -1).sum(axis=1) for term in terms)
        return values, weight

    def _read(self, values: Mapping[str, Any]) -> list[Array]:
        """The values of the dependent sites, then the terms of the weight."""
        dependent, terms = self._structure.dependent, []

        def value(site: Site) -> Any:
            if site["name"] not in dependent:
                return values.get(site["name"], np.float64(1.0))
            found, log_jacobian = _onto(site["fn"].support, values[site["name"]])
            terms.append(log_jacobian)
            return found

        with jax.enable_x64(True):
            trace = self._run(value)
            counted = [trace[name] for name in (*dependent, *self._structure.conditioned)]
            terms += [log_prob(site["fn"], site["value"]) for site in counted]
        return [trace[name]["value"] for name in dependent] + terms

    def _mapped(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        last, dependent = self._last, self._structure.dependent
        if last is None or not np.array_equal(last[0], points):
            values, weight = self._outside(points)
            if dependent or self._structure.conditioned:
                found = self._in_model(values, len(points))
                values |= dict(zip(dependent, found, strict=False))
                weight += sum(term.reshape(len(points), -1).sum(axis=1) for term in found[len(dependent) :])
            self._last = last = points.copy(), values, np.where(np.isnan(weight), -np.inf, weight)
        return last[1], last[2]

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {name: self._mapped(points)[0][name] for name in self.columns}

    def log_weight(self, points: np.ndarray) -> np.ndarray:
        return self._mapped(points)[1]

    def curvature(self, point: np.ndarray) -> np.ndarray:
        steps = _STEP * np.eye(self.size + 1, self.size, -1)
        corners = point[: self.size] + (steps[:, None] + steps).reshape((self.size + 1) ** 2, self.size)
        weights = self.log_weight(corners).reshape(self.size + 1, -1)
        with np.errstate(invalid="ignore"):
            second = weights[1:, 1:] - weights[:1, 1:] - weights[1:, :1] + weights[0, 0]
        values, axes = np.linalg.eigh(
            np.eye(self.size) - np.nan_to_num(second, posinf=0, neginf=0) / _STEP**2
        )
        return (axes * np.maximum(values, _LEAST_CURVATURE)) @ axes.T


@jax.jit
def _sampled(prior: Any, key: Array) -> Array:
    return prior.sample(key)


def _free(site: Site) -> np.ndarray:
    return np.asarray(dist.biject_to(site["fn"].support).inv(site["value"]))
