"""A `Comparison` as groups."""

import math

import numpy as np
import pandas as pd

from ..comparison import Comparison
from ..model_result import ModelResult
from .blurs import pack_blur, unpack_blur
from .candidates import pack_candidate, unpack_candidate
from .container import Groups, details, group, variable_names

#: Spectra are computed for saving until they have covered this many samples, which takes a few seconds.
_SPECTRUM_BUDGET = 1 << 24


def _compute_what_needs_the_models(comparison: Comparison) -> None:
    """Fill the caches that cannot be filled after loading."""
    affordable = max(_SPECTRUM_BUDGET // math.prod(comparison.settings["shape"]), 1)
    for rank, result in enumerate(comparison.values()):
        if result.live is None:
            continue
        if rank == 0:
            _ = result.predictive
        if rank == 0 or (rank < affordable and "screened" not in result.flags):
            _ = result.spectrum


def pack_comparison(comparison: Comparison, where: str) -> Groups:
    """The table at `where`, and the candidates and their blurs below it."""
    _compute_what_needs_the_models(comparison)
    names, shape = list(comparison), tuple(comparison.settings["shape"])
    groups: Groups = {}
    blurs: dict[int, str] = {}  # candidates share their blur, which may be as large as the image
    models = []
    for rank, result in enumerate(comparison.values()):
        if id(result.psf) not in blurs:
            blurs[id(result.psf)] = f"psf_{len(blurs)}"
            groups[f"{where}/{blurs[id(result.psf)]}"] = pack_blur(result.psf, shape)
        own = pack_candidate(result, f"{where}/model_{rank}")
        groups |= own
        models.append(
            {
                "name": result.name,
                "parts": result.parts,
                "flags": result.flags,
                "parameters": result.parameters,
                "psf": blurs[id(result.psf)],
                "group": f"model_{rank}" if own else None,
                "position": list(comparison.log_prior.index).index(result.name),
            }
        )
    table = comparison.table.loc[names].select_dtypes("number").rename(columns=str)
    columns = variable_names(table.columns, ("model", "flags", "log_prior", "reference"))
    variables = {columns[name]: ("model", table[name].to_numpy(float)) for name in columns} | {
        "flags": ("model", np.array([", ".join(result.flags) for result in comparison.values()], object)),
        "log_prior": ("model", comparison.log_prior.loc[names].to_numpy(float)),
        "reference": ("model", np.array([result.reference for result in comparison.values()])),
    }
    # For readers of the file only: the exact names are in the description.
    labels = [name.encode(errors="backslashreplace").decode().replace("\0", r"\x00") for name in names]
    about = {"settings": comparison.settings, "warnings": comparison.warnings, "columns": columns}
    return {where: group(variables, {"model": np.array(labels, object)}, **about, models=models)} | groups


def unpack_comparison(groups: Groups, where: str) -> Comparison:
    """The inverse of `pack_comparison`."""
    dataset = groups[where]
    about = details(dataset)
    models = about["models"]
    blurs = {name: unpack_blur(groups[f"{where}/{name}"]) for name in {model["psf"] for model in models}}
    results = []
    for rank, model in enumerate(models):
        result = ModelResult(
            name=model["name"],
            parts=model["parts"],
            log_evidence=float(dataset["log_evidence"].values[rank]),
            error=float(dataset["error"].values[rank]),
            probability=float(dataset["probability"].values[rank]),
            parameters={n: np.array(v) if isinstance(v, list) else v for n, v in model["parameters"].items()},
            flags=tuple(model["flags"]),
            psf=blurs[model["psf"]],
            draws={},
            running=None,
            reference=float(dataset["reference"].values[rank]),
        )
        if model["group"]:
            unpack_candidate(result, groups, f"{where}/{model['group']}")
        results.append(result)
    index = pd.Index([result.name for result in results], name="model")
    table = pd.DataFrame({name: dataset[kept].values for name, kept in about["columns"].items()}, index)
    table["flags"] = [", ".join(result.flags) for result in results]
    log_prior = pd.Series(dataset["log_prior"].values, index).iloc[
        np.argsort([m["position"] for m in models])
    ]
    settings = about["settings"] | {"shape": tuple(about["settings"]["shape"])}
    return Comparison(table, results, settings, about["warnings"], log_prior)
