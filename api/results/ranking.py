"""From fits and their estimates to a `Comparison`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..evidence import METHODS, Estimate, probabilities
from ..imaging import Periodogram
from ..imaging.psf.parametric import Gaussian
from ..inference import Fit
from ..inference.gibbs.diagnostics import convergence
from ..inference.likelihood.marginal import Marginal, Sums, with_gammas
from ..restoring.noise.colour import Verdict
from . import flags
from .comparison import Comparison
from .model_result import ModelResult

#: A candidate matters if, by any estimate and within its error, it is this many nats from the best or fewer.
_MATTERS = 5.0
#: An estimate is taken to lie within this many standard errors of the truth.
_ERRORS = 3
#: A model with less weight than this has no part in a restoration.
_UNUSED = 0.01


class Entry(NamedTuple):
    """A candidate after its estimator has run."""

    fit: Fit
    estimate: Estimate
    r_hat: float
    ess: float

    @staticmethod
    def diagnosed(fit: Fit, estimate: Estimate) -> "Entry":
        """With the diagnostics of its chains, and the sites that follow from their draws."""
        if not estimate.draws:
            return Entry(fit, estimate, np.nan, np.nan)
        candidate, shape = fit.candidate, estimate.draws["gamma_x"].shape
        rows = {name: draws.reshape(-1, *draws.shape[2:]) for name, draws in estimate.draws.items()}
        draws = {
            name: values.reshape(*shape, *values.shape[1:])
            for name, values in candidate.completed(rows).items()
            if name in rows or name not in candidate.structure.fixed
        }
        sampled = {name: draws[name] for name in candidate.sampled}
        return Entry(fit, replace(estimate, draws=draws), *convergence(sampled))


def _medians(fit: Fit, estimate: Estimate) -> dict[str, Any]:
    """Medians, since the mean of a gamma on a plateau is set by the prior's far end."""

    def values_at(marginal: Marginal, points: np.ndarray, sums: Sums) -> dict[str, np.ndarray]:
        gammas = marginal.gammas(sums, marginal.modal_log_gamma_e(sums))
        return fit.candidate.completed(with_gammas(marginal.parameters.values(points), gammas))

    if estimate.draws:
        found = {name: np.median(draws, axis=(0, 1)) for name, draws in estimate.draws.items()}
    elif "screened" in estimate.flags:
        marginal, point = fit.current_best
        values = values_at(marginal, point[None], marginal.sums(point[None]))
        found = {name: value[0] for name, value in values.items()}
    else:
        posterior = fit.weighted_points
        values = values_at(fit.marginal, posterior.points, posterior.sums)
        found = {
            name: np.apply_along_axis(posterior.quantile, 0, value, 0.5) for name, value in values.items()
        }
    found |= fit.candidate.structure.fixed
    return {name: value if np.ndim(value) else float(value) for name, value in found.items()}


def _flags(entry: Entry, tie: bool, passed_over: bool, kind: str, several_blurs: bool) -> tuple[str, ...]:
    """The flags that a candidate earns by itself, then those that depend on the rest of the comparison."""
    found, blur = flags.flags_of(*entry), entry.fit.candidate.blur
    if tie:
        found.append("tie")
    if passed_over:
        found.append("mimics scene")
    if kind != "evidence":
        found.append(kind)
    if isinstance(blur, Gaussian) and (several_blurs or blur.priors):
        found.append("smooth scene")
    return tuple(found)


def _result(
    entry: Entry, parts: dict[str, str], probability: float, marks: tuple[str, ...], data: Periodogram
) -> ModelResult:
    fit, estimate, candidate = entry.fit, entry.estimate, entry.fit.candidate
    reference = estimate.log_evidence if "screened" in estimate.flags else fit.weighted_points.log_evidence
    blur, running = candidate.blur, None
    if blur.priors:
        blur = blur.at(candidate.parameters.at(fit.current_best[1]))
    if estimate.running is not None:
        counts, values = estimate.running
        running = pd.Series(values, pd.Index(counts.astype(int), name="draws"))
    return ModelResult(
        name=candidate.name,
        parts=parts,
        log_evidence=float(estimate.log_evidence),
        error=float(estimate.error),
        probability=float(probability),
        parameters=_medians(fit, estimate),
        flags=marks,
        psf=blur,
        draws=estimate.draws,
        running=running,
        reference=float(reference),
        live=(fit, data),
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


def _could_matter(
    log_evidence: np.ndarray, errors: np.ndarray, references: np.ndarray, log_prior: np.ndarray
) -> np.ndarray:
    """Which candidates may be near the best, by their estimate or by quadrature."""
    highest = np.maximum(log_evidence + _ERRORS * np.nan_to_num(errors, posinf=0), references) + log_prior
    return highest > min(np.max(log_evidence + log_prior), np.max(references + log_prior)) - _MATTERS


def rank(
    entries: Sequence[Entry],
    parts: Sequence[dict[str, str]],
    log_prior: np.ndarray,
    data: Periodogram,
    settings: dict[str, Any],
    verdict: Verdict,
    restoring: bool,
) -> Comparison:
    """Build the table, with its flags, and the warnings that they call for: of the ranking, or if `restoring`
    of the models that the `verdict` uses."""
    names = [entry.fit.candidate.name for entry in entries]
    log_evidence, errors = np.transpose([(e.estimate.log_evidence, e.estimate.error) for e in entries])
    probability, kind = probabilities(log_evidence, log_prior), METHODS[settings["method"]].kind
    several_blurs = len({named["blur"] for named in parts}) > 1
    standing = log_evidence + log_prior
    passed_over = (standing > standing[verdict.weights.argmax()] + _MATTERS) & (verdict.weights < _UNUSED)
    marks = [
        _flags(entry, tie, passed, kind, several_blurs)
        for entry, tie, passed in zip(entries, flags.tied(standing, errors), passed_over, strict=True)
    ]
    results = [
        _result(entry, named, share, marked, data)
        for entry, named, share, marked in zip(entries, parts, probability, marks, strict=True)
    ]
    references = np.array([result.reference for result in results])

    index = pd.Index(names, name="model")
    table = pd.DataFrame(list(map(_row, entries, results)), index)
    if log_prior.min() < log_prior.max() or verdict.quiet is not None:
        table.insert(2, "log_prior", log_prior)
    order = np.lexsort((-references, -standing))

    could_matter = _could_matter(log_evidence, errors, references, log_prior)
    if restoring and verdict.quiet is not None:
        probability, could_matter = verdict.weights, verdict.weights > _UNUSED
    warnings = flags.messages(names, marks, probability, could_matter, not restoring)
    return Comparison(table.iloc[order], results, settings, warnings, pd.Series(log_prior, index))
