"""From fits and their estimates to a `Comparison`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import flags
from .comparison import Comparison
from .evidence import METHODS, Estimate, probabilities
from .imaging import Periodogram
from .imaging.parametric import Gaussian
from .inference import Fit
from .inference.diagnostics import convergence
from .model_result import ModelResult

#: A candidate matters if, by any estimate and within its error, it is this many nats from the best or fewer.
_MATTERS = 5.0


class Entry(NamedTuple):
    """A candidate after its estimator has run."""

    fit: Fit
    estimate: Estimate
    r_hat: float
    ess: float

    @staticmethod
    def diagnosed(fit: Fit, estimate: Estimate) -> "Entry":
        return Entry(fit, estimate, *(convergence(estimate.draws) if estimate.draws else (np.nan, np.nan)))


def _medians(fit: Fit, estimate: Estimate) -> dict[str, Any]:
    """Medians, since the mean of a gamma on a plateau is set by the prior's far end."""
    if estimate.draws:
        found = {name: np.median(draws, axis=(0, 1)) for name, draws in estimate.draws.items()}
    elif "screened" in estimate.flags:
        marginal, point = fit.so_far
        sums = marginal.sums(point[None])
        gammas = marginal.gammas(sums, marginal.modal_log_gamma_e(sums))
        found = {name: value[0] for name, value in gammas.items()} | marginal.parameters.at(point)
    else:
        marginal, cloud = fit.marginal, fit.cloud
        values = marginal.gammas(
            cloud.sums, marginal.modal_log_gamma_e(cloud.sums)
        ) | marginal.parameters.values(cloud.points)
        found = {name: np.apply_along_axis(cloud.quantile, 0, value, 0.5) for name, value in values.items()}
    return {name: value if np.ndim(value) else float(value) for name, value in found.items()}


def rank(
    entries: Sequence[Entry],
    parts: Sequence[dict[str, str]],
    log_prior: np.ndarray,
    data: Periodogram,
    settings: dict[str, Any],
    warn_of_ties: bool,
) -> Comparison:
    """Build the table, with its flags, and the warnings that they call for."""
    names = [entry.fit.candidate.name for entry in entries]
    log_evidence, errors = np.transpose([(e.estimate.log_evidence, e.estimate.error) for e in entries])
    if not np.isfinite(np.max(log_evidence + log_prior)):
        raise ValueError(
            "no model can have produced these data: their spectra are zero where the data have power"
        )
    probability, kind = probabilities(log_evidence, log_prior), METHODS[settings["method"]].kind
    several_blurs = len({named["blur"] for named in parts}) > 1
    results, rows, marks, references = [], [], [], []
    for (fit, estimate, r_hat, ess), named, share, tie in zip(
        entries, parts, probability, flags.tied(log_evidence + log_prior, errors), strict=True
    ):
        marks.append(
            flags.flags_of(fit, estimate, r_hat, ess)
            + ["tie"] * int(tie)
            + [kind] * (kind != "evidence")
            + ["smooth scene"]
            * (
                isinstance(fit.candidate.blur, Gaussian)
                and (several_blurs or bool(fit.candidate.blur.priors))
            )
        )
        references.append(estimate.log_evidence if "screened" in estimate.flags else fit.cloud.log_evidence)
        medians, candidate, running = _medians(fit, estimate), fit.candidate, estimate.running
        result = ModelResult(
            name=candidate.name,
            parts=named,
            log_evidence=float(estimate.log_evidence),
            error=float(estimate.error),
            probability=float(share),
            parameters=medians,
            flags=tuple(marks[-1]),
            psf=candidate.blur.at(candidate.parameters.at(fit.so_far[1]))
            if candidate.blur.priors
            else candidate.blur,
            draws=estimate.draws,
            running=None
            if running is None
            else pd.Series(running[1], pd.Index(running[0].astype(int), name="draws")),
            reference=float(references[-1]),
            live=(fit, data),
        )
        results.append(result)
        rows.append(
            {"log_evidence": result.log_evidence, "error": result.error, "probability": result.probability}
            | estimate.columns
            | {"gamma_x": medians["gamma_x"], "gamma_e": medians["gamma_e"]}
            | ({"r_hat": r_hat, "ess": ess} if estimate.draws else {})
            | {"flags": ", ".join(marks[-1])}
        )
    index = pd.Index(names, name="model")
    order = np.lexsort((-np.array(references), -(log_evidence + log_prior)))
    highest = np.maximum(log_evidence + 3 * np.nan_to_num(errors, posinf=0), references) + log_prior
    could_matter = highest > min(np.max(log_evidence + log_prior), np.max(references + log_prior)) - _MATTERS
    table = pd.DataFrame(rows, index)
    if log_prior.min() < log_prior.max():
        table.insert(2, "log_prior", log_prior)
    warnings = flags.messages(names, marks, probability, could_matter, warn_of_ties)
    return Comparison(table.iloc[order], results, settings, warnings, pd.Series(log_prior, index))
