"""Running a model function to see what it declares, and refusing what the samplers cannot handle."""

import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers

from ..imaging.arrays import Array
from .distribution import StationaryGaussian
from .frame import Frame, PsdError, log_psd
from .psd import Frequencies, PsdFunction
from .zoo import Model

CORE_SITES = ("gamma_x", "gamma_e", "x", "y")

#: NumPyro keeps one stack of handlers for the whole process.
HANDLER_LOCK = threading.RLock()


class ModelError(ValueError):
    """A model cannot be used; the message names it and says why."""


class GammaPrior(NamedTuple):
    """Shape and rate."""

    alpha: float
    beta: float


class Probe(Frame):
    """A frame that evaluates the PSDs at any frequencies, and whose blur is a recognisable stand-in."""

    GAIN = 0.37

    def __init__(self, nu: Frequencies) -> None:
        self._nu, self.shape = nu, np.broadcast_shapes(*(n.shape for n in nu))

    @property
    def nu(self) -> Frequencies:
        return self._nu

    def log_psd(self, psd: PsdFunction) -> Array:
        return log_psd(psd, self._nu)

    def blur(self, x: Array) -> Array:
        return self.GAIN * x

    def fourier(self, image: Any) -> Array:
        return image


def sites(model: Model, frame: Frame, values: Mapping[str, Any], y: Any = 0.0) -> dict[str, Any]:
    """The model's sample sites when it runs with `values`. Any other site is drawn from its prior."""

    def value(site: dict[str, Any]) -> Any:
        if site["type"] != "sample" or site["is_observed"] or site["name"] in values:
            return values.get(site["name"])
        return _typical(site["fn"].expand_by(site["kwargs"].get("sample_shape", ())))

    with HANDLER_LOCK:
        trace = handlers.trace(handlers.substitute(model, substitute_fn=value)).get_trace(frame, y)
    return {name: site for name, site in trace.items() if site["type"] == "sample"}


def _typical(prior: Any) -> Any:
    """Some value within a prior's support, found without drawing, which would have JAX compile."""
    low, high = (getattr(prior.support, bound, None) for bound in ("lower_bound", "upper_bound"))
    if prior.support.is_discrete or prior.event_shape:
        return prior.support.feasible_like(np.zeros(prior.shape()))
    # Round values would hide a parameter that multiplies a precision or shifts a mean.
    if low is None:
        inside = 0.43 if high is None else high - 0.77
    else:
        inside = low + 0.77 if high is None else 0.57 * low + 0.43 * high
    return np.broadcast_to(inside, prior.shape())


def _gamma_prior(name: str, prior: Any) -> GammaPrior:
    if not isinstance(prior, dist.Gamma | dist.Exponential) or prior.shape():
        raise ModelError(
            f"{name} has a {type(prior).__name__} prior of shape {prior.shape()}, but the Gibbs conditionals"
            " need the conjugate one: a scalar dist.Gamma"
        )
    return GammaPrior(float(getattr(prior, "concentration", 1.0)), float(prior.rate))


def _same(first: Any, second: Any) -> bool:
    pairs = zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True)
    return all(a is b or np.allclose(a, b, rtol=1e-6, atol=0, equal_nan=True) for a, b in pairs)


def _check_sites(trace: dict[str, Any]) -> None:
    if absent := [name for name in CORE_SITES if name not in trace]:
        raise ModelError(
            f"it has no sample site named {', '.join(absent)}: a model declares {', '.join(CORE_SITES)}."
            " To make a model from a PSD function, use zoo(image=..., noise=...)"
        )
    for name, site in trace.items():
        if site["is_observed"] != (name == "y"):
            raise ModelError(f"y must be the one observed site, with no factor beside it, but see {name!r}")
        if site["scale"] is not None:
            raise ModelError(f"the site {name!r} is scaled, which the Gibbs conditionals cannot follow")
    for name in ("x", "y"):
        if not isinstance(trace[name]["fn"], StationaryGaussian):
            raise ModelError(f"{name} must be a StationaryGaussian, not {type(trace[name]['fn']).__name__}")


def read_structure(model: Model, nu: Frequencies) -> tuple[GammaPrior, GammaPrior, dict[str, Any]]:
    """The priors of ``gamma_x``, of ``gamma_e`` and of the shape parameters, once the hierarchy is checked.

    The model runs with different values in turn, and what must not depend on them is compared.
    """
    probe = Probe(nu)
    settings = [{"gamma_x": 1.7, "gamma_e": 2.9, "x": 0.6}, {"gamma_x": 0.4, "gamma_e": 5.3, "x": -1.9}]
    try:
        traces = [sites(model, probe, values, np.float64(0.8)) for values in settings]
    except PsdError as error:
        raise ModelError(f"one of its PSDs {error}") from None
    except Exception as error:
        raise ModelError(
            f"calling it as model(frame, y) raised {type(error).__name__}: {error}. A model is a NumPyro"
            " function of (frame, y=None), and a PSD a function of nu, with one array per axis of the data"
        ) from error
    _check_sites(traces[0])
    for values, trace in zip(settings, traces, strict=True):
        image, data = trace["x"]["fn"], trace["y"]["fn"]
        if not (_same(image.precision, values["gamma_x"]) and _same(data.precision, values["gamma_e"])):
            raise ModelError("the precision of x must be gamma_x itself, and that of y gamma_e")
        if np.any(image.loc) or not _same(data.loc, Probe.GAIN * values["x"]):
            raise ModelError("x must have mean 0, and y must have mean frame.blur(x)")
        if not _same(trace["y"]["value"], 0.8):
            raise ModelError("the observation must be obs=frame.fourier(y), unchanged")
    first, second = traces
    if not all(_same(first[name]["fn"].log_psd, second[name]["fn"].log_psd) for name in ("x", "y")):
        raise ModelError(
            "a PSD depends on gamma_x, gamma_e or x, so the conditionals are not the closed forms"
        )
    shapes = [name for name in first if name not in CORE_SITES]
    if shapes:
        nudged = {name: first[name]["value"] * 1.001 + 1e-6 for name in shapes}
        second = sites(model, probe, settings[1] | nudged)
    for name in ("gamma_x", "gamma_e", *shapes):
        if not _same(first[name]["fn"], second[name]["fn"]):
            raise ModelError(f"the prior of {name!r} depends on another site: give it a fixed prior")
    priors = {n: first[n]["fn"].expand_by(first[n]["kwargs"].get("sample_shape", ())) for n in shapes}
    return (
        _gamma_prior("gamma_x", first["gamma_x"]["fn"]),
        _gamma_prior("gamma_e", first["gamma_e"]["fn"]),
        priors,
    )
