"""Comparing the stationary models on one frame."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..evidence import log_model_prior, probabilities
from ..evidence.doubts import doubts, remarks
from ..evidence.estimation import estimate
from ..evidence.flags import flag_findings
from ..evidence.penalty import penalty
from ..evidence.ranking import UNUSED, Ranking
from ..evidence.settings import Settings
from ..evidence.tails import NO_TAILS, check_method, with_tails
from ..imaging import Blur, Finding, Observation, observe
from ..imaging.accuracy import FULL, Accuracy
from ..imaging.observation import check_pixels
from ..imaging.progress import stage
from ..imaging.psf.free import Free
from ..inference.fitting.candidates import fit_candidates
from ..inference.fitting.weighted_points import log_sum_exp
from ..inference.image.hypothesis import Wiener, best_spectra
from ..inference.image.missing import impute
from ..inference.seeds import generator
from ..models import Candidate, Model
from ..models.audit import audit
from ..models.zoo import built_in
from .blind.learning import learned
from .measurement import filled as without_gaps
from .noise.colour import Verdict, judge_noise
from .psf_check.check import Misfit, psf_misfit

_FITTED_FIRST = Finding(
    "kernel_fitted_first",
    "a free kernel was fitted to these data and then taken as known, so its models' evidence is too high"
    " beside that of any other blur",
)


class Selection(NamedTuple):
    """The models' ranking, their data, and which of them a restoration uses."""

    ranking: Ranking
    observation: Observation
    verdict: Verdict
    #: The observation's values, with the missing ones imputed.
    filled: np.ndarray
    findings: list[Finding]

    @property
    def wiener(self) -> Wiener:
        """The spectra of the model with the most weight."""
        return best_spectra(self.ranking.fits[self.ranking.used])

    def misfit(self) -> Misfit | None:
        """What is wrong with the blur, if it was given outright."""
        blur = self.ranking.fits[self.ranking.used].candidate.blur
        if len(self.ranking.by_blur) > 1 or blur.priors or blur.errors:
            return None
        return psf_misfit(self.filled, blur)


def crossed(
    blurs: Mapping[str, Blur],
    models: Mapping[str, Model],
    values: np.ndarray,
    observation: Observation,
    tails: bool = False,
) -> tuple[list[Candidate], list[dict[str, str]]]:
    """Every model under every blur, and each one's labels. Heavy `tails` must be allowed."""
    candidates, labels = [], []
    y = None if all(map(built_in, models.values())) else without_gaps(values)
    for blur_name, blur in blurs.items():
        for model_name, model in models.items():
            name = f"{blur_name}/{model_name}" if blur_name else model_name
            candidates.append(Candidate(name, model, blur, observation.grid, observation.standardized, y))
            audit(candidates[-1])
            if candidates[-1].heavy and not tails:
                raise candidates[-1].refusal(NO_TAILS)
            image, _, noise = model_name.rpartition("/")
            labels.append({"blur": blur_name or repr(blur), "image": image or model_name, "noise": noise})
    if len({candidate.name for candidate in candidates}) < len(candidates):
        raise ValueError(
            "two candidates would get the same 'blur/model' name: take '/' out of the PSFs' names"
        )
    return candidates, labels


def select(
    values: np.ndarray,
    blurs: Mapping[str, Blur],
    models: Mapping[str, Model],
    model_prior: Any,
    settings: Settings,
    restoring: bool = False,
    accuracy: Accuracy = FULL,
    tails: bool = False,
) -> Selection:
    """Compare `models` on one frame, whose missing pixels are NaN.

    The findings are about the ranking, or if `restoring` about the models that are used.
    """
    check_pixels(values)
    fitted = [name for name, blur in blurs.items() if isinstance(blur, Free)]
    blurs, of_learning = learned(values, blurs)
    observation = observe(values, blurs.values(), settings.boundary, settings.standardize, accuracy=accuracy)
    candidates, labels = crossed(blurs, models, values, observation, tails)
    check_method(settings, candidates)
    if len(blurs) > 1 and isinstance(model_prior, Mapping) and model_prior.keys() <= models.keys():
        model_prior = np.tile(np.exp(log_model_prior(list(models), model_prior)), len(blurs))
    log_prior = log_model_prior([candidate.name for candidate in candidates], model_prior)

    seed, progress = settings.seed, stage("missing pixels", 0.5) if observation.missing.any() else iter
    filled, data, imputed = impute(candidates, observation, seed, progress, accuracy)
    if model_prior is None:
        log_prior = log_prior - [penalty(candidate.blur.handicap, data) for candidate in candidates]
    log_prior = log_prior - log_sum_exp(log_prior)

    arriving = fit_candidates(
        candidates,
        observation,
        data,
        thorough=settings.method != "auto",
        seed=seed,
        filled=filled,
        accuracy=accuracy,
    )
    entries = estimate(
        arriving, data, log_prior, settings, stage("models", 0.5 if restoring else 0.9, len(candidates))
    )
    entries = with_tails(entries, data, [observation], settings, images=restoring)
    fits, estimates = [entry.fit for entry in entries], [entry.estimate for entry in entries]
    log_evidence = [one.log_evidence for one in estimates]
    if not np.isfinite(np.max(log_evidence + log_prior)):
        raise ValueError(
            "no model can have produced these data: their spectra are zero where the data have power"
        )
    if model_prior is None and any(candidate.handicap for candidate in candidates):
        verdict = judge_noise(
            fits, estimates, log_prior, observation, data, generator(seed, "noise"), accuracy
        )
        entries = [
            entry._replace(estimate=one) for entry, one in zip(entries, verdict.estimates, strict=True)
        ]
    else:
        verdict = Verdict(probabilities(log_evidence, log_prior), np.zeros(len(fits)), estimates)

    ranking = Ranking(entries, labels, log_prior, verdict.weights, data, settings)
    shares, could_matter = ranking.probability, ranking.could_matter()
    if restoring and verdict.quiet is not None:
        shares, could_matter = verdict.weights, verdict.weights > UNUSED
    # A single filter has the most probable spectra, however few the draws.
    harmless = ["tie", "mimics scene"] * restoring + ["few draws"] * (accuracy.filters == 1)
    findings = flag_findings(ranking.names, ranking.flags, shares, could_matter, harmless)
    findings += [
        one.about(f"PSF {name!r}: " * bool(name)) for name in blurs for one in blurs[name].findings()
    ]
    findings += remarks(candidates) + doubts(ranking, observation, imputed) + of_learning
    findings += [_FITTED_FIRST] * bool(fitted)
    return Selection(ranking, observation, verdict, filled, findings)
