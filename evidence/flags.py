"""What can be wrong with a row of the table, and when the user must be told."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ..imaging import Finding
from ..imaging.wording import either, for_python
from ..inference import Fit
from ..inference.gibbs.diagnostics import LEAST_ESS, WORST_R_HAT
from .edges import EdgeError
from .estimate import Estimate

_QUADRATURE = either("use method='quadrature'", "use --method quadrature")
_RAISE_DRAWS = either("raise draws", "raise --draws")
# With learned shapes, a chain that sticks or disagrees may have met a mode that quadrature lacks.
_IF_FIXED = "; for Gaussian tails and no learned shape, " + _QUADRATURE
_MEANINGS = {
    "r_hat": f"the chains disagree (R-hat above {WORST_R_HAT}): " + _RAISE_DRAWS + _IF_FIXED,
    "ess": f"the chains are worth under {LEAST_ESS} draws: " + _RAISE_DRAWS + _IF_FIXED,
    "disagrees": "Chib's estimate and quadrature disagree beyond the stated error, and either may have lost"
    " a mode: compare other seeds" + _IF_FIXED,
    "unsettled": "its chains did not settle, so the evidence may be wrong by more than its error: "
    + _RAISE_DRAWS,
    "lost mode": "the posterior may have modes that were left out, so the evidence may be too low: narrow the"
    " priors until one mode is left",
    "few draws": "the integral over the learned parameters rests on few draws: its error may be larger",
    "no mode": "the search for the learned parameters did not converge, so the evidence may be too low",
    "out of range": "the posterior outruns the range of float64, so the evidence is only a lower bound",
    "unresolved": "its spectrum spans more than dense algebra resolves, so its lowest part was raised",
    "tie": "the ranking at the top is within the Monte Carlo error, or that of open edges, which "
    + either("method='exact'", "--method exact")
    + " removes for one small image",
    "inseparable": "the data cannot separate image from noise, so the prior sets the level of one of them",
    "smooth scene": "a Gaussian blur and a smooth scene look alike, so the width rests on the scene's model",
    "mimics scene": "its noise may be the scene's detail, so deconvolve passes it over despite its evidence",
    "not gaussian": "the posterior is far from Gaussian, so Laplace's approximation is poor",
    "nuts": "not the paper's hierarchy: sampled by NUTS, with an evidence by annealing",
    "divergences": "NUTS diverged, so it may have missed a part of the posterior",
    "several modes": "the posterior has several modes, and the parameters are those of the heaviest",
    "screened": "far behind the best model, so its evidence was only approximated",
    "never visited": "the chain never entered this model: see probability_high",
    "approximation": "an approximation of unknown error",
    "criterion": "a criterion, not an evidence: its probability is only a weight",
}
#: The entries of the table's ``flags`` column, and what each means.
FLAGS = {flag: for_python(meaning) for flag, meaning in _MEANINGS.items()}
_FAULTS = (
    "r_hat",
    "ess",
    "disagrees",
    "unsettled",
    "few draws",
    "no mode",
    "lost mode",
    "out of range",
    "unresolved",
    "not gaussian",
)
#: The flags that make a finding, whose code has an underscore for each space.
WARNED_OF = (*_FAULTS, "tie", "mimics scene", "inseparable", "smooth scene")

#: The signal-to-noise ratio counts as undetermined if its 90 % interval spans more than this, in log scale.
_UNDETERMINED = math.log(100)
_LISTED = 4
#: Two estimates disagree if they are this many standard errors apart, and are tied within the second number.
_APART, _TIED = 4, 2
#: What only weakens a model's meaning is told of if such models hold this much of the probability.
_WEIGHTY = 0.25


def flags_of(fit: Fit, estimate: Estimate, r_hat: float, ess: float) -> list[str]:
    """The flags that a candidate earns by itself."""
    if "screened" in estimate.flags:
        return list(estimate.flags)
    posterior = estimate.posterior(fit)[1]
    gap = abs(estimate.log_evidence - posterior.log_evidence)
    earned = {
        "r_hat": r_hat > WORST_R_HAT,
        "ess": ess < LEAST_ESS,
        "disagrees": estimate.running is not None
        and gap > _APART * math.hypot(estimate.error, posterior.error),
        "no mode": not fit.converged,
        "lost mode": not fit.complete,
        "several modes": fit.main_mode(posterior) is not None,
        "out of range": math.isinf(posterior.error),
        "inseparable": np.ptp(posterior.quantile(posterior.sums.snr, np.array([0.05, 0.95]))) > _UNDETERMINED,
    }
    if fit.candidate.heavy:  # the fit is its twin's, whose evidence counts but whose posterior does not
        earned |= {"several modes": False, "inseparable": False}
    return [*estimate.flags, *(flag for flag, applies in earned.items() if applies)]


def tied(log_posterior: np.ndarray, errors: np.ndarray, edges: EdgeError) -> np.ndarray:
    """Which candidates cannot be told from the best, within both kinds of error; the best too, if any."""
    best = log_posterior.argmax()
    behind = log_posterior[best] - log_posterior + edges.expected
    close = behind <= _TIED * np.hypot(np.hypot(errors, errors[best]), edges.scatter)
    return close & np.isfinite(errors) & (np.count_nonzero(close & np.isfinite(errors)) > 1)


def listed(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def flag_findings(
    names: Sequence[str],
    flags: Sequence[Sequence[str]],
    probability: np.ndarray,
    could_matter: np.ndarray,
    harmless: Collection[str],
) -> list[Finding]:
    """One for each kind of trouble among the candidates that matter, unless its flag is `harmless`."""
    found = []
    for flag in WARNED_OF:
        flagged = np.array([flag in row and flag not in harmless for row in flags])
        if flag in ("inseparable", "smooth scene") and probability[flagged].sum() < _WEIGHTY:
            continue
        if concerned := [names[k] for k in np.argsort(-probability) if flagged[k] and could_matter[k]]:
            words = f"{listed(concerned)}: " + _MEANINGS[flag]
            found.append(Finding(flag.replace(" ", "_"), words, models=concerned))
    return found
