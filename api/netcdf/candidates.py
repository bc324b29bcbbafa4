"""One candidate's chains, pointwise likelihood, spectrum and predictive check as groups."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..evidence.predictive import PredictiveCheck
from ..evidence.terms import Terms
from .container import Groups, details, group, variable_names
from .records import ModelRecord

_SPECTRUM = ["data", "image", "noise", "model"]
_CHECK = ("p_shape", "p_peak", "peak_frequency", "peak_ratio")
#: The axes of each field of `Terms`.
_TERMS = {"kept": ("draw",), "scores": ("chain", "draw", "factor"), "loadings": ("factor", "observation")}


def _pack_draws(draws: dict[str, np.ndarray]) -> Any:
    names, variables = variable_names(draws, ("chain", "draw", "model")), {}
    for name, values in draws.items():
        own = [f"{names[name]}_dim_{k}" for k in range(values.ndim - 2)]
        variables[names[name]] = (["chain", "draw", *own], values)
    chains, length = next(iter(draws.values())).shape[:2]
    return group(variables, {"chain": np.arange(chains), "draw": np.arange(length)}, names=names)


def pack_candidate(result: ModelRecord, where: str) -> Groups:
    """The groups at and below `where`; none for a candidate that is only a row of the table."""
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    about: dict[str, Any] = {"chains": bool(result.draws)}
    if result.running is not None:
        variables["running"] = ("draws", result.running.to_numpy())
        coords["draws"] = result.running.index.to_numpy()
    if result.spectrum is not None:
        variables["spectrum"] = (("frequency", "part"), result.spectrum[_SPECTRUM].to_numpy())
        coords |= {"frequency": result.spectrum.index.to_numpy(), "part": _SPECTRUM}
    if result.predictive is not None:
        check = result.predictive
        variables["whitened"] = ([f"nu_{axis}" for axis in range(check.whitened.ndim)], check.whitened)
        about["predictive"] = {name: getattr(check, name) for name in _CHECK}
    groups = {where: group(variables, coords, **about)} if variables or result.draws else {}
    if result.terms is not None:
        arrays = result.terms._asdict().items()
        groups[f"{where}/terms"] = group(
            {name: (_TERMS.get(name, "observation"), one) for name, one in arrays}
        )
    return groups | ({f"{where}/posterior": _pack_draws(result.draws)} if result.draws else {})


def unpack_candidate(row: ModelRecord, groups: Groups, where: str) -> ModelRecord:
    """`row` with what `pack_candidate` kept of it."""
    dataset = groups[where]
    about = details(dataset)
    found: dict[str, Any] = {}
    if about["chains"]:
        posterior = groups[f"{where}/posterior"]
        found["draws"] = {name: posterior[kept].values for name, kept in details(posterior)["names"].items()}
    if (terms := groups.get(f"{where}/terms")) is not None:
        found["terms"] = Terms(*(terms[name].values for name in Terms._fields))
    if "running" in dataset:
        found["running"] = pd.Series(
            dataset["running"].values, pd.Index(dataset["draws"].values, name="draws")
        )
    if "spectrum" in dataset:
        frequency = pd.Index(dataset["frequency"].values, name="frequency")
        found["spectrum"] = pd.DataFrame(dataset["spectrum"].values, frequency, _SPECTRUM)
    if check := about.get("predictive"):
        found["predictive"] = PredictiveCheck(
            name=row.name,
            p_shape=check["p_shape"],
            p_peak=check["p_peak"],
            peak_frequency=tuple(check["peak_frequency"]),
            peak_ratio=check["peak_ratio"],
            whitened=dataset["whitened"].values,
        )
    return replace(row, **found)
