"""Which model do the data support?"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .estimation import estimate
from .evidence import log_model_prior, probabilities
from .evidence.penalty import penalty
from .imaging import Blur, Observation, observe
from .imaging.arrays import truth_value
from .imaging.observation import check_pixels, pixels
from .imaging.threads import ONE_BLAS_THREAD
from .imaging.warning import warn
from .inference import Fit
from .inference.fitting.candidates import fit_candidates
from .inference.fitting.weighted_points import log_sum_exp
from .inference.image.hypothesis import Hypothesis
from .inference.image.missing import impute
from .inference.seeds import generator
from .models import Candidate, Model, paper_zoo
from .models.audit import audit
from .models.zoo import built_in
from .progress import Bar
from .restoring.noise.colour import Verdict, judge_noise
from .restoring.problem import filled as without_gaps
from .restoring.psf_check.check import Misfit, psf_misfit
from .restoring.screening.findings import examine
from .results.comparison import Comparison
from .results.doubts import doubts, remarks
from .results.flags import FLAGS
from .results.ranking import rank
from .settings import Settings, checked_blurs, checked_models

#: The share of the progress bar for imputing, if pixels are missing.
_IMPUTING = 0.7


class Selection(NamedTuple):
    """A comparison, its data, and the weights that a restoration gives the `fits`, in their order."""

    comparison: Comparison
    observation: Observation
    fits: list[Fit]
    verdict: Verdict
    #: The observation's values, with the missing ones imputed.
    filled: np.ndarray

    def misfit(self) -> Misfit | None:
        """What is wrong with the blur, if it was given outright."""
        fit = self.fits[int(self.verdict.weights.argmax())]
        if len(self.comparison.by_blur) > 1 or fit.candidate.blur.priors:
            return None
        noise = Hypothesis.at(fit.candidate, *fit.current_best).wiener().noise
        return psf_misfit(self.observation, self.filled, fit.candidate.blur, noise)


def _cross(
    blurs: Mapping[str, Blur], models: Mapping[str, Model], values: np.ndarray, observation: Observation
) -> tuple[list[Candidate], list[dict[str, str]]]:
    """Every model under every blur, and the names of each one's parts."""
    candidates, parts = [], []
    y = None if all(map(built_in, models.values())) else without_gaps(values)
    for blur_name, blur in blurs.items():
        for model_name, model in models.items():
            name = f"{blur_name}/{model_name}" if blur_name else model_name
            candidates.append(Candidate(name, model, blur, observation.grid, observation.standardized, y))
            audit(candidates[-1])
            image, _, noise = model_name.rpartition("/")
            parts.append({"blur": blur_name or repr(blur), "image": image or model_name, "noise": noise})
    if len({candidate.name for candidate in candidates}) < len(candidates):
        raise ValueError(
            "two candidates would get the same 'blur/model' name: take '/' out of the PSFs' names"
        )
    return candidates, parts


def select(
    values: np.ndarray,
    blurs: Mapping[str, Blur],
    models: Mapping[str, Model],
    model_prior: Any,
    settings: Settings,
    bar: Bar,
    restoring: bool = False,
    hasty: bool = False,
) -> Selection:
    """Compare `models` on one channel, whose missing pixels are NaN. Warnings are recorded, not issued."""
    check_pixels(values)
    observation = observe(values, blurs.values(), settings.boundary, settings.standardize, hasty)
    candidates, parts = _cross(blurs, models, values, observation)
    if len(blurs) > 1 and isinstance(model_prior, Mapping) and model_prior.keys() <= models.keys():
        model_prior = np.tile(np.exp(log_model_prior(list(models), model_prior)), len(blurs))
    log_prior = log_model_prior([candidate.name for candidate in candidates], model_prior)

    seed, gaps = settings.seed, _IMPUTING * observation.missing.any()
    filled, data, imputed = impute(candidates, observation, seed, bar.stage("missing pixels", gaps))
    if model_prior is None:
        log_prior = log_prior - [penalty(candidate.blur.handicap, data) for candidate in candidates]
    log_prior = log_prior - log_sum_exp(log_prior)

    arriving = fit_candidates(
        candidates, observation, data, thorough=settings.method != "auto", seed=seed, filled=filled
    )
    entries = estimate(arriving, data, log_prior, settings, bar.stage("models", 1 - gaps, len(candidates)))
    fits, estimates = [entry.fit for entry in entries], [entry.estimate for entry in entries]
    log_evidence = [one.log_evidence for one in estimates]
    if not np.isfinite(np.max(log_evidence + log_prior)):
        raise ValueError(
            "no model can have produced these data: their spectra are zero where the data have power"
        )
    if model_prior is None and any(candidate.handicap for candidate in candidates):
        verdict = judge_noise(fits, estimates, log_prior, observation, data, generator(seed, "noise"))
        entries = [
            entry._replace(estimate=one) for entry, one in zip(entries, verdict.estimates, strict=True)
        ]
    else:
        verdict = Verdict(probabilities(log_evidence, log_prior), np.zeros(len(fits)), estimates)

    facts = {"shape": values.shape, "missing": int(observation.missing.sum())}
    comparison = rank(entries, parts, log_prior, data, settings.as_dict() | facts, verdict, restoring)
    if hasty:  # only the most probable spectra are used
        comparison.warnings = [line for line in comparison.warnings if not line.endswith(FLAGS["few draws"])]
    comparison.warnings += [
        f"PSF {name!r}: " * bool(name) + doubt for name in blurs for doubt in blurs[name].doubts()
    ]
    comparison.warnings += remarks(candidates) + doubts(comparison, observation, data, imputed)
    comparison.settle_users_models()
    return Selection(comparison, observation, fits, verdict, filled)


def compare(
    y: Any,
    psf: Any,
    *,
    models: Mapping[str, Model] | None = None,
    method: str = "chib",
    boundary: str = "open",
    standardize: bool = True,
    mask: Any = None,
    model_prior: Any = None,
    draws: int = 2500,
    chains: int = 4,
    seed: int = 0,
    progress: bool | None = None,
    sweep: str = "collapsed",
    screen: bool = True,
    check_psf: bool = True,
    sampler: str = "fast",
) -> Comparison:
    """Rank models ``M`` of ``y = Hx + e`` by ``p(M | y)``, proportional to ``p(y | M) p(M)``.

    Parameters
    ----------
    y
        The blurred, noisy data, with 1 to 3 dimensions. NaN and masked pixels are missing.
    psf
        ``H``: a kernel array with its origin at ``size // 2``, or a blur from `deconvzoo.psf`. A dict of
        them by name is crossed with the models, and ``"auto"`` stands for ``psf.auto()``.
    models
        Model functions by name; `paper_zoo` by default.
    method
        How ``p(y | M)`` is found: ``"chib"``, ``"quadrature"``, ``"auto"``, ``"rjmcmc"`` or
        ``"laplace"``; or a criterion in its place: ``"wbic"``, ``"bic"`` or ``"aic"``.
    boundary
        ``"open"`` if the scene goes on beyond the frame; ``"periodic"`` for the paper's circulant model.
    standardize
        If True the mean is unknown, and the gamma priors apply to data and PSDs scaled to unit variance,
        so that units do not matter. If False, the paper's zero-mean model with everything as given.
    mask
        True where a pixel is missing.
    model_prior
        ``p(M)``: a weight for each model, by name or in order. Equal by default, but see `psf.auto`.
    draws, chains
        The draws in each chain, and the number of chains.
    seed
        The same seed gives the same result.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or notebook.
    sweep
        ``"paper"`` runs the paper's plain Gibbs sweep, without the move that makes chains mix.
    screen
        Whether to warn of hot, dead, filled-in and saturated pixels. They are used all the same.
    check_psf
        Whether to warn if the data are sharper than the PSF allows.
    sampler
        What runs the chains of ``method="chib"``. ``"fast"`` sweeps over bins of frequencies, with proposals
        from a fit of the posterior. ``"numpyro"`` runs `Gibbs` on every frequency under
        ``numpyro.infer.MCMC``, from dispersed starts and with no fit: a far slower, independent check.

    Returns
    -------
    Comparison
        The ranking, and each model's chains.

    Warns
    -----
    DeconvzooWarning
        Once, if the estimate of a candidate that matters cannot be trusted.
    """
    settings = Settings(method, boundary, standardize, draws, chains, sweep, seed, sampler)
    zoo = checked_models(paper_zoo() if models is None else models)
    check_pixels(values := pixels(y, mask))
    blurs = checked_blurs(psf, values.shape)
    unfit = examine(values, blurs.values(), truth_value(screen, "screen")).counts.left_in()
    with ONE_BLAS_THREAD, Bar(progress) as bar:
        selection = select(values, blurs, zoo, model_prior, settings, bar)
    misfit = selection.misfit() if truth_value(check_psf, "check_psf") and not unfit else None
    comparison = selection.comparison
    comparison.warnings += unfit + ([misfit.words] if misfit else [])
    if comparison.warnings:
        warn("; ".join(comparison.warnings))
    return comparison
