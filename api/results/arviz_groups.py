"""The groups of `ModelResult.idata` beside the posterior. Their arrays are computed when first read."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr
from xarray.core import indexing

from ..evidence.pointwise import Pointwise
from ..evidence.terms import Terms
from ..imaging import Periodogram
from ..inference.gibbs.diagnostics import posterior_dataset
from ..inference.likelihood.marginal import log_unit
from ..inference.seeds import generator
from ..models import Candidate
from ..models.precision import GAMMAS
from ..models.running import log_prob

Arrays = Mapping[str, np.ndarray]

_PRIOR_DRAWS = 500
_STATISTICS = ("lp", "acceptance_rate")


class _Later(xr.backends.BackendArray):
    """An array that is computed at its first use. A copy or a pickle of it holds the values."""

    def __init__(self, compute: Callable[[], np.ndarray], shape: tuple[int, ...]) -> None:
        self._values, self.shape, self.dtype = functools.cache(compute), shape, np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._values().__getitem__)

    def __reduce__(self) -> tuple[Any, ...]:
        return indexing.NumpyIndexingAdapter, (self._values(),)


def _later(compute: Callable[[], Arrays], like: xr.Dataset) -> xr.Dataset:
    """A dataset of the form of `like`, whose arrays all come from one call of `compute`."""
    once = functools.cache(compute)

    def variable(name: Any, form: xr.DataArray) -> xr.Variable:
        lazy = indexing.LazilyIndexedArray(_Later(lambda: once()[name], form.shape))
        return xr.Variable(form.dims, lazy, form.attrs)

    return xr.Dataset({name: variable(name, form) for name, form in like.data_vars.items()}, like.coords)


def _units(candidate: Candidate, data: Periodogram, values: Mapping[str, Any]) -> list[float]:
    """The logs of the factors that turn the gammas, as the model states them, into the data's units."""
    means = [data.log_unit(np.exp(log - log.max())) + log.max() for log in candidate.on_grid(values)]
    return [log_unit(candidate, data, *pair) - 2 * data.log_scale for pair in zip(GAMMAS, means, strict=True)]


def _prior(candidate: Candidate, data: Periodogram, names: list[str]) -> Arrays:
    """One chain of draws from the prior, with the gammas in the data's units as they are in the posterior."""
    candidate.check_unchanged()
    rng, rows, units = generator(0, "prior"), [], None
    for _ in range(_PRIOR_DRAWS):
        conjugate = {
            name: rng.gamma(one.conjugate.alpha) / one.conjugate.beta
            for name, one in candidate.structure.precisions.items()
            if one.conjugate
        }
        values = candidate.parameters.draw(rng, conjugate) | conjugate
        if units is None or candidate.parameters.size:
            trace, units = candidate.trace(data.grid.nu, values), _units(candidate, data, values)
        gammas = [conjugate.get(name, trace[field]["fn"].precision) for name, field in GAMMAS.items()]
        with np.errstate(over="ignore", invalid="ignore"):
            rows.append(values | dict(zip(GAMMAS, np.nan_to_num(gammas * np.exp(units)), strict=True)))
    found = candidate.completed({name: np.array([row[name] for row in rows]) for name in rows[0]})
    return {name: found[name][None] for name in names}


def _log_prior(candidate: Candidate, data: Periodogram, draws: Arrays) -> Arrays:
    """The log prior density of each site that was sampled, at its draws; of a gamma, in the data's units."""
    candidate.check_unchanged()
    shape = draws["gamma_x"].shape
    rows = {name: draws[name].reshape(-1, *draws[name].shape[2:]) for name in candidate.sampled}
    size, units, last = math.prod(shape), list[list[float]](), None
    for k in range(size):
        values = {name: rows[name][k] for name in candidate.priors}
        same = last is not None and all(np.array_equal(values[name], last[name]) for name in values)
        units.append(units[-1] if same else _units(candidate, data, values))
        last = values
    shifts = {name: unit for name, unit in zip(GAMMAS, np.transpose(units), strict=True) if name in rows}
    with np.errstate(divide="ignore", over="ignore"):
        rows |= {name: np.exp(np.log(rows[name]) - unit) for name, unit in shifts.items()}

    def density(name: str) -> np.ndarray:
        if name not in candidate.structure.dependent:
            return np.asarray(log_prob(candidate.sampled[name], rows[name]))
        traces = (candidate.trace(data.grid.nu, {n: v[k] for n, v in rows.items()}) for k in range(size))
        return np.array([log_prob(trace[name]["fn"], trace[name]["value"]) for trace in traces])

    with jax.enable_x64(True):
        sums = {name: density(name).reshape(size, -1).sum(axis=1) for name in rows}
    return {name: (total - shifts.get(name, 0.0)).reshape(shape) for name, total in sums.items()}


def _of_observations(source: Pointwise | Terms, observed: np.ndarray, chains: int) -> dict[str, xr.Dataset]:
    size = len(observed)
    coords, about = {"frequency": np.arange(size)}, {"long_name": "log10 of the periodogram"}
    by_draw = xr.Dataset(
        {"y": (("chain", "draw", "frequency"), np.broadcast_to(0.0, (chains, len(source.kept), size)))},
        {"chain": np.arange(chains), "draw": source.kept} | coords,
    )
    constants = {"radius": ("frequency", source.radius), "freedom": ("frequency", source.freedom)}
    return {
        "observed_data": xr.Dataset({"y": ("frequency", observed, about)}, coords),
        "constant_data": xr.Dataset(constants, coords),
        "log_likelihood": _later(lambda: {"y": source.log_likelihood()}, by_draw),
    }


def saved_groups(terms: Terms) -> dict[str, xr.Dataset]:
    """The groups that need no model function."""
    return _of_observations(terms, terms.observed, len(terms.scores))


def groups(
    candidate: Candidate, data: Periodogram, draws: Arrays, statistics: Callable[[], Arrays] | None
) -> dict[str, xr.Dataset]:
    """The groups by their names in ArviZ. The observed variable ``y`` is the log10 of the periodogram."""
    of_prior = {name: np.broadcast_to(0.0, (1, _PRIOR_DRAWS, *one.shape[2:])) for name, one in draws.items()}
    of_sites = posterior_dataset(dict.fromkeys(candidate.sampled, draws["gamma_x"]))
    prior = functools.cache(lambda: _prior(candidate, data, list(draws)))
    found = {
        "prior": _later(prior, posterior_dataset(of_prior)),
        "log_prior": _later(lambda: _log_prior(candidate, data, draws), of_sites),
    }
    if statistics is not None:
        form = posterior_dataset(
            dict.fromkeys(_STATISTICS[: 1 if candidate.heavy else None], draws["gamma_x"])
        )
        found["sample_stats"] = _later(statistics, form)
    if candidate.heavy:  # its frequencies are not independent, and have no likelihood of their own
        return found
    pointwise = Pointwise(candidate, data, draws)
    found |= _of_observations(pointwise, pointwise.observed(), pointwise.shape[0])
    before = found["observed_data"].expand_dims(chain=[0], draw=np.arange(_PRIOR_DRAWS))
    return found | {
        "posterior_predictive": _later(
            lambda: {"y": pointwise.predicted(generator(0, "predicted"))}, found["log_likelihood"]
        ),
        "prior_predictive": _later(
            lambda: {"y": Pointwise(candidate, data, prior()).predicted(generator(0, "predicted"))}, before
        ),
    }
