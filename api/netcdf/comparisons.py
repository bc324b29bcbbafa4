"""A comparison's record as groups."""

import numpy as np
import pandas as pd

from ..imaging.finding import from_keys, to_keys
from .blurs import pack_blur, unpack_blur
from .candidates import pack_candidate, unpack_candidate
from .container import Groups, details, group, variable_names
from .records import ComparisonRecord, ModelRecord


def pack_comparison(comparison: ComparisonRecord, where: str) -> Groups:
    """The table at `where`, and the candidates and their blurs below it."""
    names, shape = [result.name for result in comparison.models], tuple(comparison.settings["shape"])
    groups: Groups = {}
    blurs: dict[int, str] = {}  # candidates share their blur, which may be as large as the image
    models = []
    for rank, result in enumerate(comparison.models):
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
        "flags": ("model", np.array([", ".join(result.flags) for result in comparison.models], object)),
        "log_prior": ("model", comparison.log_prior.loc[names].to_numpy(float)),
        "reference": ("model", np.array([result.reference for result in comparison.models])),
    }
    # For readers of the file only: the exact names are in the description.
    labels = [name.encode(errors="backslashreplace").decode().replace("\0", r"\x00") for name in names]
    about = {"settings": comparison.settings, "columns": columns} | to_keys(comparison.findings)
    return {where: group(variables, {"model": np.array(labels, object)}, **about, models=models)} | groups


def unpack_comparison(groups: Groups, where: str) -> ComparisonRecord:
    """The inverse of `pack_comparison`."""
    dataset = groups[where]
    about = details(dataset)
    models = about["models"]
    blurs = {name: unpack_blur(groups[f"{where}/{name}"]) for name in {model["psf"] for model in models}}
    results = []
    for rank, model in enumerate(models):
        result = ModelRecord(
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
            result = unpack_candidate(result, groups, f"{where}/{model['group']}")
        results.append(result)
    index = pd.Index([result.name for result in results], name="model")
    table = pd.DataFrame({name: dataset[kept].values for name, kept in about["columns"].items()}, index)
    table["flags"] = [", ".join(result.flags) for result in results]
    log_prior = pd.Series(dataset["log_prior"].values, index).iloc[
        np.argsort([m["position"] for m in models])
    ]
    settings = about["settings"] | {"shape": tuple(about["settings"]["shape"])}
    return ComparisonRecord(table, results, settings, from_keys(about), log_prior)
