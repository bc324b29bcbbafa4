"""Holding what was read from a user's model against NumPyro's own ``log_density``, on the real data."""

import math
import operator
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpyro.infer.util import log_density

from ..imaging.fourier import hartley
from .candidate import Candidate
from .frame import apply_transfer
from .interpreting import in_numpy
from .precision import GAMMAS
from .running import HANDLER_LOCK, Trace, given, log_prob, run
from .student import log_student

#: A constant that was made in float32 agrees to about this.
_TOLERANCE = 1e-5
#: Coordinates, and values of the conjugate precisions, that are not round and were not used in reading.
_COORDINATES, _GAMMAS = (-0.83, 1.27), {"gamma_x": 6.1, "gamma_e": 37.0}


def _close(first: np.ndarray | float, second: np.ndarray | float) -> bool:
    return np.allclose(first, second, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)


def _log_prior(trace: Trace, names: list[str]) -> float:
    return sum(float(np.sum(log_prob(trace[name]["fn"], trace[name]["value"]))) for name in names)


def _disagreement(
    candidate: Candidate, point: np.ndarray, evaluate: Callable[[Callable[[], Any]], Any]
) -> str | None:
    """The first part of the model that is not what the estimators take it for."""
    structure, frame, y = candidate.structure, candidate.experiment.frame, candidate.experiment.y
    values = _GAMMAS | candidate.parameters.at(point)
    values = {name: value for name, value in values.items() if name in candidate.sampled}
    x = np.random.default_rng(0).standard_normal(frame.shape)
    pinned = evaluate(lambda: run(structure.model, frame, y, given(values | {"x": x})))
    if names := [name for name in values if pinned[name]["pinned"]]:
        return f"{names[0]!r} (to fix a parameter of the blur, give the blur that number)"
    with HANDLER_LOCK:
        total, trace = evaluate(lambda: log_density(structure.model, (frame, y), {}, values | {"x": x}))

    read, expected = evaluate(lambda: candidate.trace(frame.nu, values)), 0.0
    blurred = apply_transfer(frame.grid.expand(frame.psf.at(values).on(frame.grid)), x)
    for name, value, mean in (("x", x, 0.0), ("y", candidate.experiment.coefficients, blurred)):
        ours, theirs = read[name]["fn"], trace[name]["fn"]
        log_variance = frame.grid.expand(np.asarray(ours.log_psd)) - math.log(ours.precision)
        if not _close(log_variance, np.asarray(theirs.log_psd) - math.log(theirs.precision)):
            return f"the spectrum of {name}"
        if not (_close(mean, theirs.loc) and _close(value, trace[name]["value"])):
            return f"the mean or the value of {name}"
        if not _close(1 / ours.df, 1 / theirs.df):
            return f"the df of {name}"
        whitened = hartley((value - mean) * np.exp(-log_variance / 2))
        expected += np.sum(log_student(whitened, 1 / float(ours.df)) - log_variance / 2)
    for name in (*values, *structure.conditioned):
        anew = name in (*structure.dependent, *structure.conditioned)
        site = read[name] if anew else {"fn": candidate.sampled[name], "value": values[name]}
        if not _close(_log_prior({name: site}, [name]), _log_prior(trace, [name])):
            return f"the prior of {name!r}"
    counted = [
        name for name, site in trace.items() if site["type"] == "sample" and name not in GAMMAS.values()
    ]
    if unknown := set(counted) - {*values, *structure.conditioned, *structure.fixed}:
        return f"the site {min(unknown)!r}"
    expected += _log_prior(trace, counted)
    return None if not np.isfinite(expected) or _close(expected, float(total)) else "the total"


def _plainly_agrees(candidate: Candidate, point: np.ndarray) -> bool:
    """Whether it does with nothing compiled. Not every model can be run so, and only JAX may refuse one."""
    try:
        return _disagreement(candidate, point, in_numpy) is None
    except Exception:
        return False


def audit(candidate: Candidate, point: np.ndarray | None = None) -> None:
    """Refuse a user's model if, at `point` or else at two points of its prior, it is not as it was read."""
    if not candidate.from_user:
        return
    size = candidate.parameters.size
    for where in [np.full(size, u) for u in _COORDINATES[: 1 + bool(size)]] if point is None else [point]:
        try:
            with jax.enable_x64(True), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                part = not _plainly_agrees(candidate, where) and _disagreement(
                    candidate, where, operator.call
                )
        except Exception as error:
            raise candidate.refusal(
                f"NumPyro's log_density of it raised {type(error).__name__} on these data: {error}"
            ) from error
        if part:
            raise candidate.refusal(
                f"NumPyro's log_density disagrees with what was read of {part}. A PSD must follow from its"
                " argument nu, and a model must give the same distributions in every call"
            )
