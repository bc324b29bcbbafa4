"""The rows of models that ran under NUTS, and their place among the others."""

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..evidence import Estimate, probabilities
from ..evidence.edges import EdgeError
from ..evidence.flags import WARNED_OF, flag_findings, listed, tied
from ..evidence.nuts_runs import FEW_ELEMENTS, faults
from ..evidence.ranking import could_matter
from ..imaging import Blur, Finding
from ..models.precision import GAMMAS
from .comparison import Comparison
from .model_result import ModelResult

_OF_FLAGS = {flag.replace(" ", "_") for flag in WARNED_OF}


def _result(name: str, estimate: Estimate, blur: Blur) -> ModelResult:
    medians = {
        site: np.median(draws, axis=(0, 1)) if draws.ndim > 2 else float(np.median(draws))
        for site, draws in estimate.draws.items()
        if draws[0, 0].size <= FEW_ELEMENTS
    }
    image, _, noise = name.rpartition("/")
    return ModelResult(
        name=name,
        parts={"blur": repr(blur), "image": image or name, "noise": noise},
        log_evidence=float(estimate.log_evidence),
        error=float(estimate.error),
        probability=np.nan,
        parameters=medians,
        flags=("nuts", *estimate.flags),
        psf=blur.at(medians) if blur.priors and blur.priors.keys() <= medians.keys() else blur,
        draws=estimate.draws,
        running=None,
        reference=float(estimate.log_evidence),
    )


def _row(result: ModelResult, estimate: Estimate) -> dict[str, float]:
    gammas = {name: result.parameters.get(name, np.nan) for name in GAMMAS}
    numbers = {"log_evidence": result.log_evidence, "error": result.error, "probability": np.nan}
    return (
        numbers | {name: np.nan if np.ndim(one) else one for name, one in gammas.items()} | estimate.columns
    )


def _findings(estimates: Mapping[str, Estimate]) -> list[Finding]:
    """A run that went wrong may be off by any amount, so its faults are told wherever it stands."""
    names = list(estimates)
    words = (
        f"{listed(names)}: sampled by NUTS, with an evidence by annealing. It is for periodic edges and the"
        " data's own units, and counts only the modes that the chains found"
    )
    return [Finding("under_nuts", words, models=names)] + [
        one.about(f"{name}: ", models=[name]) for name in names for one in faults(estimates[name])
    ]


def with_nuts_rows(
    others: Comparison | None,
    estimates: Mapping[str, Estimate],
    blur: Blur,
    log_prior: pd.Series,
    settings: dict,
) -> Comparison:
    """One comparison of all the models in `log_prior`, from that of the `others` and these `estimates`."""
    own = {name: _result(name, one, blur) for name, one in estimates.items()}
    results = [
        own[name] if others is None or name in own else copy.copy(others[name]) for name in log_prior.index
    ]
    rows = {name: _row(own[name], one) for name, one in estimates.items()}
    if others is not None:
        rows |= others.table.drop(columns=["flags", "log_prior"], errors="ignore").T.to_dict()
    table = pd.DataFrame([rows[name] for name in log_prior.index], log_prior.index)
    evidence, errors, prior = (
        table["log_evidence"].to_numpy(),
        table["error"].to_numpy(),
        log_prior.to_numpy(),
    )
    if not np.isfinite(np.max(evidence + prior)):
        raise ValueError("annealing met densities that are not finite, so no model has an evidence")
    shares = probabilities(evidence, prior)
    ties = tied(evidence + prior, errors, EdgeError(*np.zeros((2, len(errors)))))
    for result, share, is_tied in zip(results, shares.tolist(), ties, strict=True):
        result.probability = share
        result.flags = (*(flag for flag in result.flags if flag != "tie"), *["tie"] * int(is_tied))
    table = table.assign(probability=shares, flags=[", ".join(result.flags) for result in results])
    if log_prior.nunique() > 1:
        table.insert(2, "log_prior", prior)

    # What is told of flags depends on the rows' places, which have changed.
    references = np.array([result.reference for result in results])
    flags = [[flag for flag in one.flags if one.name not in own or flag == "tie"] for one in results]
    found = flag_findings(
        list(table.index), flags, shares, could_matter(evidence, errors, references, prior), ()
    )
    found += [one for one in (others.findings if others else []) if one.code not in _OF_FLAGS]
    order = np.argsort(-evidence - prior, kind="stable")
    return Comparison(table.iloc[order], results, settings, _findings(estimates) + found, log_prior)
