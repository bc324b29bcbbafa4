"""Models beyond the paper's hierarchy: telling them apart, and checking that they have an evidence."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from ..imaging import Blur
from .distribution import Stationary
from .frame import Frame
from .running import ModelError, Site, Trace, run, uncompiled
from .structure import some_value
from .zoo import Hierarchy, Model

#: The most latent values: a 48 x 48 image, or two of 32 x 32, and their parameters.
MOST_UNKNOWNS = 2500


@dataclass(frozen=True, eq=False)
class UnderNuts:
    """A model function that `compare` does not try to read; see `under_nuts`."""

    model: Model

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.model(*args, **kwargs)


def under_nuts(model: Model) -> Model:
    """The same model, marked so that `compare` samples it with NUTS and anneals to find its evidence.

    That is slow, and for small images only, but the model may have any structure.
    """
    if not callable(model):
        raise TypeError(f"under_nuts takes one model function, not {type(model).__name__}")
    return UnderNuts(model)


def _stand_in(site: Site) -> Any:
    """A value of the site's own shape, which `some_value` does not give to the fields."""
    return np.broadcast_to(some_value(site | {"name": ""}), site["fn"].shape(site["kwargs"]["sample_shape"]))


def sites_of(model: Model, frame: Frame, y: np.ndarray) -> Trace:
    """The model's sites on these data, at some values within their supports."""
    with jax.enable_x64(True), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return run(uncompiled(model), frame, y, _stand_in)


def _layers(distribution: Any) -> Iterator[Any]:
    """A distribution, and those that it wraps."""
    while distribution is not None:
        yield distribution
        distribution = getattr(distribution, "base_dist", None)


def needs_nuts(model: Model, blur: Blur, y: np.ndarray) -> bool:
    """Whether a model is marked so, or has a site ``x`` or ``y`` that is plainly not a stationary field."""
    if isinstance(model, UnderNuts) or type(model) is Hierarchy:
        return isinstance(model, UnderNuts)
    try:
        trace = sites_of(model, Frame(y.shape, blur), y)
    except Exception:  # reading it as the paper's hierarchy will say what is wrong
        return False
    return any(
        not any(isinstance(one, Stationary) for one in _layers(trace[name].get("fn")))
        for name in trace.keys() & {"x", "y"}
    )


def _is_masked(site: Site) -> bool:
    return any(isinstance(one, dist.MaskedDistribution) for one in _layers(site["fn"]))


def _is_improper(site: Site) -> bool:
    """A prior whose constant is unknown cannot be drawn from either, which is how it shows."""
    *_, base = _layers(site["fn"])
    undrawn = type(base).sample is dist.Distribution.sample or isinstance(base, dist.ImproperUniform)
    return undrawn or _is_masked(site)


def latent_sites(trace: Trace) -> list[str]:
    """The names of the sites that are sampled. Refuses a model with no evidence, or that is too large."""
    sampled = {name: site for name, site in trace.items() if site["type"] == "sample"}
    latent = [name for name, site in sampled.items() if not site["is_observed"]]
    for name, site in sampled.items():
        if isinstance(site["fn"], dist.Unit) or site["scale"] is not None:
            raise ModelError(
                f"{name!r} is a factor or is scaled, which leaves the evidence with no known normalisation"
            )
        if name in latent and site.get("pinned"):
            raise ModelError(
                f"{name!r} is substituted, but NUTS would sample it: write its value in its place"
            )
        if name in latent and site["fn"].support.is_discrete:
            raise ModelError(
                f"{name!r} is discrete, and NUTS cannot sample it: sum it out, as a Mixture does"
            )
        if name in latent and _is_improper(site):
            raise ModelError(
                f"the prior of {name!r} is improper or has no known normalisation, so there is no evidence:"
                " give it a proper distribution that can be sampled"
            )
    if len(latent) in (0, len(sampled)):
        raise ModelError("it needs a site that is observed and one that is not")
    if (size := sum(np.size(sampled[name]["value"]) for name in latent)) > MOST_UNKNOWNS:
        raise ModelError(
            f"it has {size} unknowns, but an evidence under NUTS is limited to {MOST_UNKNOWNS}, such as a"
            " 48 x 48 image and its parameters: crop the image"
        )
    return latent


def check_observes(trace: Trace, frame: Frame, y: np.ndarray) -> None:
    """Refuse a model whose evidence would be that of other data than `y`, and so not comparable."""
    forms = [np.sort(form, None) for form in (y, frame.fourier(y))]
    for name, site in trace.items():
        if site["type"] != "sample" or not site["is_observed"] or np.size(site["value"]) != y.size:
            continue
        values = np.sort(np.asarray(site["value"], float), None)
        if _is_masked(site) or not any(np.allclose(values, one, 0, 1e-6 * np.ptp(one)) for one in forms):
            continue
        with jax.enable_x64(True):
            if not np.all(site["fn"].support(site["value"])):
                *_, base = _layers(site["fn"])
                raise ModelError(f"the data have values that {name!r}, a {type(base).__name__}, cannot take")
        return
    raise ModelError("no site observes all the data unchanged, with obs=y or obs=frame.fourier(y)")
