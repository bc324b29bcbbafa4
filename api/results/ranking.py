"""From a ranking of the candidates to a `Comparison`."""

from typing import Any

import numpy as np
import pandas as pd

from ..evidence import Estimate
from ..evidence.estimation import Entry
from ..evidence.ranking import Ranking
from ..inference import Fit
from ..inference.likelihood.marginal import Marginal, Sums, with_gammas
from ..restoring.haze.splitting import Core
from ..restoring.selection import Selection
from .comparison import Comparison
from .model_result import ModelResult


def _medians(fit: Fit, estimate: Estimate) -> dict[str, Any]:
    """Medians, since the mean of a gamma on a plateau is set by the prior's far end.

    Of several modes they describe the heaviest, since the medians of all may lie where there is no mass.
    """

    def values_at(marginal: Marginal, points: np.ndarray, sums: Sums) -> dict[str, np.ndarray]:
        gammas = marginal.gammas(sums, marginal.modal_log_gamma_e(sums))
        return fit.candidate.completed(with_gammas(marginal.parameters.values(points), gammas))

    screened = "screened" in estimate.flags
    main = None if screened or fit.candidate.heavy else fit.main_mode(estimate.posterior(fit)[1])
    if estimate.draws and main is None:
        found = {name: np.median(draws, axis=(0, 1)) for name, draws in estimate.draws.items()}
    elif screened:
        marginal, point = fit.current_best
        values = values_at(marginal, point[None], marginal.sums(point[None]))
        found = {name: value[0] for name, value in values.items()}
    else:
        marginal, posterior = estimate.posterior(fit)
        posterior = main or posterior
        values = values_at(marginal, posterior.points, posterior.sums)
        found = {
            name: np.apply_along_axis(posterior.quantile, 0, value, 0.5) for name, value in values.items()
        }
    found |= fit.candidate.structure.fixed
    return {name: value if np.ndim(value) else float(value) for name, value in found.items()}


def _result(ranking: Ranking, k: int) -> ModelResult:
    fit, estimate, *_ = ranking.entries[k]
    running = None
    if estimate.running is not None:
        counts, values = estimate.running
        running = pd.Series(values, pd.Index(counts.astype(int), name="draws"))
    return ModelResult(
        name=fit.candidate.name,
        parts=ranking.labels[k],
        log_evidence=float(estimate.log_evidence),
        error=float(ranking.errors[k]),
        probability=float(ranking.probability[k]),
        parameters=_medians(fit, estimate),
        flags=ranking.flags[k],
        psf=blur.given if isinstance(blur := ranking.blur(k), Core) else blur,
        draws=estimate.draws,
        running=running,
        reference=float(ranking.references[k]),
        live=(fit, ranking.data),
        statistics=estimate.statistics,
    )


def _row(entry: Entry, result: ModelResult) -> dict[str, Any]:
    return (
        {"log_evidence": result.log_evidence, "error": result.error, "probability": result.probability}
        | entry.estimate.columns
        | {name: result.parameters[name] for name in ("gamma_x", "gamma_e")}
        | ({"r_hat": entry.r_hat, "ess": entry.ess} if result.draws else {})
        | {"flags": ", ".join(result.flags)}
    )


def comparison_of(selection: Selection) -> Comparison:
    """The table, and each model's result."""
    ranking, observation = selection.ranking, selection.observation
    results = [_result(ranking, k) for k in range(len(ranking.entries))]
    log_prior = pd.Series(ranking.log_prior, pd.Index(ranking.names, name="model"))
    table = pd.DataFrame(list(map(_row, ranking.entries, results)), log_prior.index)
    if log_prior.min() < log_prior.max() or selection.verdict.quiet is not None:
        table.insert(2, "log_prior", ranking.log_prior)
    if not np.array_equal(
        table["error"], own := [one.estimate.error for one in ranking.entries], equal_nan=True
    ):
        table.insert(len(table.columns) - 1, "numerical_error", own)
    facts = {"shape": observation.values.shape, "missing": int(observation.missing.sum())}
    comparison = Comparison(
        table.iloc[ranking.order], results, ranking.settings.as_dict() | facts, selection.findings, log_prior
    )
    comparison.settle_users_models()
    return comparison
