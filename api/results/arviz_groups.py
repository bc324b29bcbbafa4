"""The groups of `ModelResult.idata` beside the posterior. Their arrays are computed when first read."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from ..evidence.pointwise import Pointwise
from ..imaging import Periodogram
from ..inference.gibbs.diagnostics import posterior_dataset
from ..inference.likelihood.marginal import log_unit
from ..inference.seeds import generator
from ..models import Candidate
from ..models.precision import GAMMAS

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
            trace, logs = candidate.trace(data.grid.nu, values), candidate.on_grid(values)
            means = [data.log_unit(np.exp(log - log.max())) + log.max() for log in logs]
            units = [
                log_unit(candidate, data, *pair) - 2 * data.log_scale
                for pair in zip(GAMMAS, means, strict=True)
            ]
        gammas = [conjugate.get(name, trace[field]["fn"].precision) for name, field in GAMMAS.items()]
        with np.errstate(over="ignore", invalid="ignore"):
            rows.append(values | dict(zip(GAMMAS, np.nan_to_num(gammas * np.exp(units)), strict=True)))
    found = candidate.completed({name: np.array([row[name] for row in rows]) for name in rows[0]})
    return {name: found[name][None] for name in names}


def groups(
    candidate: Candidate, data: Periodogram, draws: Arrays, statistics: Callable[[], Arrays] | None
) -> dict[str, xr.Dataset]:
    """The groups by their names in ArviZ. The observed variable ``y`` is the log10 of the periodogram."""
    pointwise = Pointwise(candidate, data, draws)
    chains, _, size = pointwise.shape
    coords = {"frequency": np.arange(size)}
    about = {"long_name": "log10 of the periodogram"}
    by_draw = xr.Dataset(
        {"y": (("chain", "draw", "frequency"), np.broadcast_to(0.0, pointwise.shape))},
        {"chain": np.arange(chains), "draw": pointwise.kept} | coords,
    )
    of_prior = {name: np.broadcast_to(0.0, (1, _PRIOR_DRAWS, *one.shape[2:])) for name, one in draws.items()}
    constants = {"radius": ("frequency", pointwise.radius), "freedom": ("frequency", pointwise.freedom)}
    found = {
        "observed_data": xr.Dataset({"y": ("frequency", pointwise.observed(), about)}, coords),
        "constant_data": xr.Dataset(constants, coords),
        "log_likelihood": _later(lambda: {"y": pointwise.log_likelihood()}, by_draw),
        "posterior_predictive": _later(
            lambda: {"y": pointwise.predicted(generator(0, "predicted"))}, by_draw
        ),
        "prior": _later(lambda: _prior(candidate, data, list(draws)), posterior_dataset(of_prior)),
    }
    if statistics is not None:
        form = posterior_dataset(dict.fromkeys(_STATISTICS, draws["gamma_x"]))
        found["sample_stats"] = _later(statistics, form)
    return found
