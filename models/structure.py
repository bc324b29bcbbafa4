"""What a model function declares, found by running it with different values and comparing the traces."""

import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist

from ..imaging.finding import Finding
from .distribution import Stationary, StationaryStudent
from .frame import PsdError
from .precision import GAMMAS, Precision, conjugate_prior
from .psd import Frequencies
from .running import Experiment, ModelError, Probe, Site, Trace, prior_of, run, uncompiled
from .zoo import Model, built_in

_FIELDS = tuple(GAMMAS.values())
_OR_NUTS = ". On a small image, compare takes it as under_nuts(model)"


class Structure(NamedTuple):
    """A model, as read."""

    #: The function to run.
    model: Model
    precisions: dict[str, Precision]
    #: The priors of the parameters that are learned, but for precisions with a conjugate one.
    priors: dict[str, Any]
    #: The priors of the precisions that are sampled.
    gamma_priors: dict[str, Any]
    #: The values that the model gives to sites itself, and precisions that are constant.
    fixed: dict[str, Any]
    #: The parameters whose priors depend on others, and the fixed sites whose density counts.
    dependent: tuple[str, ...] = ()
    conditioned: tuple[str, ...] = ()
    #: The deterministic sites that follow from the parameters alone.
    derived: tuple[str, ...] = ()
    #: The sites whose distributions are computed from the data.
    using_data: tuple[str, ...] = ()
    #: What its author may not expect.
    remarks: tuple[Finding, ...] = ()
    #: Whether the image has heavy tails, and whether the noise has.
    heavy: tuple[bool, ...] = (False, False)


def some_value(site: Site, variant: int = 0) -> Any:
    """Some value within a prior's support, found without drawing, which would have JAX compile."""
    prior, rng = prior_of(site), np.random.default_rng([variant, zlib.crc32(site["name"].encode())])
    if site["name"] in _FIELDS:
        return np.float64(rng.uniform(0.5, 2))
    shape, support = prior.shape(), prior.support
    if support.is_discrete:
        return support.feasible_like(np.zeros(shape))
    while type(support) is dist.constraints.independent:
        support = support.base_constraint
    if support.event_dim:
        transform = dist.biject_to(support)
        return np.asarray(transform(rng.uniform(-1, 1, transform.inverse_shape(shape))))
    # Round values would hide a parameter that multiplies a precision or shifts a mean.
    share = rng.uniform(0.1, 0.4, shape) + 0.5 * variant
    low, high = (getattr(support, bound, None) for bound in ("lower_bound", "upper_bound"))
    if low is not None and np.all(np.isfinite(low)):
        return low + share * (1 if high is None else np.where(np.isfinite(high), high - low, 1))
    if high is not None and np.all(np.isfinite(high)):
        return high - share
    return getattr(prior, "loc", 0.5) + (share - 0.5) * getattr(prior, "scale", 1.0)


def _same(first: Any, second: Any) -> bool:
    first, second = jax.tree.leaves(first), jax.tree.leaves(second)
    return len(first) == len(second) and all(
        a is b or (np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-6, atol=0, equal_nan=True))
        for a, b in zip(first, second, strict=True)
    )


def _of_type(trace: Trace, kind: str) -> Trace:
    return {name: site for name, site in trace.items() if site["type"] == kind}


def _check_sites(trace: Trace) -> None:
    sampled = _of_type(trace, "sample")
    if absent := [name for name in _FIELDS if name not in sampled]:
        raise ModelError(
            f"it has no sample site named {', '.join(absent)}: a model declares gamma_x, gamma_e, x and y."
            " To make a model from a PSD function, use zoo(image=..., noise=...)"
            + _OR_NUTS
            * ("y" in sampled)
        )
    if sampled["x"]["pinned"] or not sampled["y"]["is_observed"]:
        raise ModelError("x must be left free, and y be observed with obs=frame.fourier(y)")
    for name, site in sampled.items():
        if isinstance(site["fn"], dist.Unit):
            raise ModelError(f"{name!r} is a factor, which leaves the evidence with no known normalisation")
        if site["scale"] is not None:
            raise ModelError(f"the site {name!r} is scaled, which the Gibbs conditionals cannot follow")
    for gamma, name in GAMMAS.items():
        field = trace[name]["fn"]
        if not isinstance(field, Stationary):
            raise ModelError(
                f"{name} must be a StationaryGaussian or a StationaryStudent, not {type(field).__name__}"
            )
        if np.ndim(field.df):
            raise ModelError(f"the df of {name} must be one number, but has shape {np.shape(field.df)}")
        if np.ndim(field.precision) or not 0 < field.precision < np.inf:
            raise ModelError(f"the precision of {name} must be one positive number, not {field.precision}")
        if gamma in trace and not _same(field.precision, trace[gamma]["value"]):
            raise ModelError("the precision of x must be gamma_x itself, and that of y gamma_e" + _OR_NUTS)
    if np.any(trace["x"]["fn"].loc) or not _same(trace["y"]["fn"].loc, Probe.GAIN * trace["x"]["value"]):
        raise ModelError("x must have mean 0, and y must have mean frame.blur(x)" + _OR_NUTS)


def _changes(first: Trace, second: Trace) -> set[str]:
    """The priors, spectra and precisions that differ between two runs."""
    if first.keys() != second.keys():
        raise ModelError(f"it has the site {min(first.keys() ^ second.keys())!r} only in some calls")
    others = _of_type(first, "sample").keys() - _FIELDS
    found = {name for name in others if not _same(first[name]["fn"], second[name]["fn"])}
    for name in _FIELDS:
        one, other = first[name]["fn"], second[name]["fn"]
        found |= set() if _same((one.log_psd, one.df), (other.log_psd, other.df)) else {name}
        found |= set() if _same(one.precision, other.precision) else {f"precision of {name}"}
    return found


class _Reader:
    """Runs a model with one of two values for each site."""

    def __init__(self, model: Model, nu: Frequencies, experiment: Experiment) -> None:
        self.model, self.nu, self.experiment = model, nu, experiment

    def __call__(
        self, changed: Callable[[str], bool] = lambda name: False, experiment: Experiment | None = None
    ) -> Trace:
        experiment = experiment or self.experiment
        probe = Probe(self.nu, experiment)
        try:
            with np.errstate(all="ignore"):
                trace = run(self.model, probe, experiment.y, lambda s: some_value(s, changed(s["name"])))
        except PsdError as error:
            raise ModelError(f"one of its PSDs {error}") from None
        except Exception as error:
            raise ModelError(
                f"calling it as model(frame, y) raised {type(error).__name__}: {error}. A model is a NumPyro"
                " function of (frame, y=None), and a PSD a function of nu, with one array for each axis"
            ) from error
        _check_sites(trace)
        if not _same(trace["y"]["value"], experiment.coefficients):
            raise ModelError("the observation must be obs=frame.fourier(y), unchanged")
        return trace


def _samples_under_jit(model: Model, nu: Frequencies, experiment: Experiment, plain: Trace) -> bool:
    def value(site: Site) -> Any:
        # Raising here leaves nothing in the cache of the user's function.
        if isinstance(jax.lax.neg(0.0), jax.core.Tracer):
            raise ModelError(site["name"])
        return plain[site["name"]]["value"]

    try:
        with np.errstate(all="ignore"):
            return run(model, Probe(nu, experiment), experiment.y, value).keys() != plain.keys()
    except Exception:  # it runs without jit, so jit is the cause
        return True


def _deterministic(base: Trace, others: list[Trace]) -> tuple[tuple[str, ...], list[Finding]]:
    """The deterministic sites that are the same in all these runs, and a remark on the rest."""
    names = [name for name in _of_type(base, "deterministic") if name not in GAMMAS]
    kept = tuple(n for n in names if all(_same(base[n]["value"], other[n]["value"]) for other in others))
    words = "the deterministic site {!r} depends on x or on nu, so it is left out of the results"
    return kept, [
        Finding("site_left_out", words.format(name), site=name) for name in names if name not in kept
    ]


def _precisions(
    free: Trace, by_gamma: Mapping[str, set[str]], by_shapes: set[str], by_data: set[str]
) -> dict[str, Precision]:
    """Both precisions, from what changes with each sampled one, with the parameters and with the data."""
    tied = {gamma for gamma, changes in by_gamma.items() if changes - {f"precision of {GAMMAS[gamma]}"}}
    found = {}
    for gamma in GAMMAS:
        dependent = any(gamma in changes for changes in (by_shapes, *by_gamma.values()))
        alone = gamma in free and not dependent and gamma not in tied
        absolute = gamma in by_data or (dependent and by_data) or (tied and len(by_gamma) < len(GAMMAS))
        found[gamma] = Precision(
            conjugate_prior(free[gamma]["fn"]) if alone else None, gamma in free and not absolute
        )
    return found


def _heavy(trace: Trace) -> tuple[bool, ...]:
    return tuple(isinstance(trace[name]["fn"], StationaryStudent) for name in _FIELDS)


def read_structure(model: Model, nu: Frequencies, experiment: Experiment) -> Structure:
    """Read the model at the frequencies `nu`, and refuse what is not the paper's hierarchy."""
    if built_in(model):
        trace = _Reader(model, nu, experiment)()
        priors = {name: prior_of(site) for name, site in trace.items() if name not in _FIELDS}
        of_gammas = {name: priors.pop(name) for name in GAMMAS}
        precisions = {name: Precision(conjugate_prior(prior), True) for name, prior in of_gammas.items()}
        return Structure(model, precisions, priors, of_gammas, {}, heavy=_heavy(trace))

    read = _Reader(uncompiled(model), nu, experiment)
    base = read()
    if not _samples_under_jit(model, nu, experiment, base):
        read.model = model
    sampled = {name: site for name, site in _of_type(base, "sample").items() if name not in _FIELDS}
    free = {name: site for name, site in sampled.items() if not site["pinned"]}
    other_image = read(lambda name: name == "x")
    if by_image := _changes(base, other_image):
        raise ModelError(
            f"{min(by_image)!r} depends on x, or is not the same in every call. For several images of one"
            " scene, pass a list of Exposure(y, psf)" + _OR_NUTS
        )
    by_gamma = {gamma: _changes(base, read(gamma.__eq__)) for gamma in GAMMAS if gamma in free}
    for changes in by_gamma.values():
        if changes & set(_FIELDS):
            raise ModelError(
                "a PSD depends on gamma_x or gamma_e, so the conditionals are not closed forms" + _OR_NUTS
            )
        if shapes := changes & free.keys() - GAMMAS.keys():
            raise ModelError(
                f"the prior of {min(shapes)!r} depends on another site that is a precision" + _OR_NUTS
            )
    by_shapes = _changes(base, read(lambda name: name not in (*GAMMAS, "x")))
    assert experiment.y is not None
    other_data = Experiment(experiment.shape, experiment.blur, 1.5 * experiment.y)
    by_data = _changes(base, read(experiment=other_data))

    precisions, varying = _precisions(free, by_gamma, by_shapes, by_data), by_shapes.union(*by_gamma.values())
    conjugate = [gamma for gamma, precision in precisions.items() if precision.conjugate]
    fixed = {name: site["value"] for name, site in sampled.items() if site["pinned"]}
    fixed |= {g: base[f]["fn"].precision for g, f in GAMMAS.items() if f"precision of {f}" not in varying}
    elsewhere = _Reader(read.model, tuple(0.9 * n for n in nu), experiment)
    derived, remarks = _deterministic(base, [other_image, elsewhere()])
    words = "{!r} is a numpyro.param, which is not learned and keeps its first value: give it a prior"
    remarks += [
        Finding("parameter_not_learned", words.format(name), site=name)
        for name, site in _of_type(base, "param").items()
        if not site["pinned"]
    ]
    return Structure(
        read.model,
        precisions,
        {name: prior_of(site) for name, site in free.items() if name not in conjugate},
        {name: free[name]["fn"] for name in by_gamma},
        {name: np.asarray(value, float) for name, value in fixed.items()},
        tuple(name for name in free if name in varying),
        tuple(name for name, site in sampled.items() if site["is_observed"]),
        derived,
        tuple(sorted(by_data)),
        tuple(remarks),
        _heavy(base),
    )
