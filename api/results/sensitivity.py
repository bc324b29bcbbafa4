"""A comparison's ranking under other priors."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..evidence import probabilities
from ..evidence.equal_terms import gain_on_equal_terms
from ..evidence.flags import listed
from ..imaging.arrays import positive_number
from ..imaging.finding import Finding
from ..imaging.warning import warn
from ..inference import Fit
from ..models import Candidate, GammaPrior
from .model_result import ModelResult

#: A model is shown if it has this probability under some prior.
_SHOWN = 0.01


def _fits(results: Mapping[str, ModelResult], need: str) -> dict[str, Fit]:
    """Those of the rows that have one. If none has, as after loading, the first row's error is raised."""
    live = [name for name, result in results.items() if result.live] or list(results)
    return {name: results[name].fitted(need)[0] for name in live}


def _varied(candidate: Candidate) -> bool:
    """Under heavy tails, another prior would need other chains."""
    return bool(candidate.prior_x or candidate.prior_e) and not candidate.heavy


def _not_varied(priors: Mapping[str, list[str]], left_out: list[str]) -> list[Finding]:
    """Names the `priors` of each model that stayed as they were, and the models that were `left_out`."""
    sites = list(dict.fromkeys(site for names in priors.values() for site in names))
    parts = [f"the priors of {', '.join(sites)} (in {listed(list(priors))}) were not varied"] * bool(sites)
    parts += [f"{listed(left_out)}, without a Gaussian fit, had to be left out"] * bool(left_out)
    return [Finding("priors_not_varied", "; ".join(parts), priors=dict(priors), models=left_out)] * bool(
        parts
    )


def _noted(table: pd.DataFrame, findings: list[Finding]) -> pd.DataFrame:
    table.attrs["not_varied"] = findings[0].values["priors"] if findings else {}
    warn(*findings)
    return table


def prior_sensitivity(
    results: Mapping[str, ModelResult], log_prior: pd.Series, alphas: Iterable[float], betas: Iterable[float]
) -> pd.DataFrame:
    """See `Comparison.prior_sensitivity`."""
    live = _fits(results, "the prior sensitivity")
    fits = {name: fit for name, fit in live.items() if "screened" not in results[name].flags}
    varied = [name for name, fit in fits.items() if _varied(fit.candidate)]
    pairs = pd.MultiIndex.from_product([list(alphas), list(betas)], names=["alpha", "beta"])
    rows = []
    for alpha, beta in pairs:
        prior = GammaPrior(positive_number(alpha, "alpha"), positive_number(beta, "beta"))
        evidences = {name: results[name].reference for name in fits}
        for name in varied:
            fit = fits[name]
            other = fit.explore(fit.marginal.with_prior(prior))
            evidences[name] += other.log_evidence - fit.weighted_points.log_evidence
        rows.append(probabilities(list(evidences.values()), log_prior[list(fits)].to_numpy()))
    table = pd.DataFrame(rows, pairs, list(fits))
    leading = table.loc[:, (table.max() > _SHOWN) | (np.arange(len(fits)) < 2)]
    kept = {
        name: list(f.candidate.priors if name in varied else f.candidate.sampled) for name, f in fits.items()
    }
    kept = {name: sites for name, sites in kept.items() if sites}
    findings = _not_varied(kept, [name for name in results if name not in live])
    if not varied:
        findings = [
            one.about("no prior was varied, since no Gaussian model has a Gamma prior on a precision: ")
            for one in findings
        ]
        findings = findings or [
            Finding("priors_not_varied", "no prior was varied: these models have none", priors={}, models=[])
        ]
    return _noted(pd.concat([table.idxmax(axis=1).rename("best"), leading], axis=1), findings)


def equal_terms(results: Mapping[str, ModelResult], log_prior: pd.Series, seed: int) -> pd.DataFrame:
    """See `Comparison.equal_terms`."""
    names, rows = list(_fits(results, "the ranking on equal terms")), []
    for result in map(results.__getitem__, names):
        gain = gain_on_equal_terms(*result.fitted("it"), "screened" in result.flags, seed)
        rows.append((result.reference + gain, 0.0 - gain))
    table = pd.DataFrame(rows, pd.Index(names, name="model"), ["log_evidence", "advantage"])
    standing = table["log_evidence"] + log_prior[names]
    table.insert(1, "probability", probabilities(standing))
    warn(*_not_varied({}, [name for name in results if name not in names]))
    return table.loc[standing.sort_values(ascending=False, kind="stable").index]
