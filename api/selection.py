"""Which model do the data support?"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .estimation import estimate
from .evidence import log_model_prior
from .evidence.penalty import DefaultPenalty
from .imaging import Blur, Observation, observe
from .imaging.observation import check_pixels, pixels
from .imaging.warning import warn
from .inference import Fit
from .inference.fitting.candidates import fit_candidates
from .inference.fitting.weighted_points import log_sum_exp
from .inference.image.missing import impute
from .models import Candidate, Model, paper_zoo
from .progress import track
from .results.comparison import Comparison
from .results.doubts import doubts
from .results.ranking import rank
from .settings import Settings, checked_blurs, checked_models


def _cross(
    blurs: Mapping[str, Blur], models: Mapping[str, Model], observation: Observation
) -> tuple[list[Candidate], list[dict[str, str]]]:
    """Every model under every blur, and the names of each one's parts."""
    candidates, parts = [], []
    for blur_name, blur in blurs.items():
        for model_name, model in models.items():
            name = f"{blur_name}/{model_name}" if blur_name else model_name
            candidates.append(Candidate(name, model, blur, observation.grid, observation.standardized))
            image, _, noise = model_name.rpartition("/")
            parts.append({"blur": blur_name or repr(blur), "image": image or model_name, "noise": noise})
    if len({candidate.name for candidate in candidates}) < len(candidates):
        raise ValueError(
            "two candidates would get the same 'blur/model' name: take '/' out of the PSFs' names"
        )
    return candidates, parts


def select(
    values: np.ndarray,
    psf: Any,
    models: Mapping[str, Model],
    model_prior: Any,
    settings: Settings,
    progress: bool | None,
    warn_of_ties: bool = True,
) -> tuple[Comparison, Observation]:
    """Compare `models` on one channel, whose missing pixels are NaN. Warnings are recorded, not issued."""
    check_pixels(values)
    blurs = checked_blurs(psf, values.shape)
    observation = observe(values, blurs.values(), settings.boundary, settings.standardize)
    candidates, parts = _cross(blurs, models, observation)
    if len(blurs) > 1 and isinstance(model_prior, Mapping) and model_prior.keys() <= models.keys():
        model_prior = np.tile(np.exp(log_model_prior(list(models), model_prior)), len(blurs))
    given_prior = log_model_prior([candidate.name for candidate in candidates], model_prior)

    seed, penalty = settings.seed, DefaultPenalty()
    filled, data, imputed = impute(
        candidates, observation, penalty, seed, lambda rounds: track(rounds, "missing pixels", progress)
    )

    def prior_of(fits: list[Fit]) -> np.ndarray:
        logs = given_prior - (penalty.of_fits(fits, data) if model_prior is None else 0.0)
        return logs - log_sum_exp(logs)

    fits = fit_candidates(
        candidates, observation, data, penalty, thorough=settings.method != "auto", seed=seed, filled=filled
    )
    entries, log_prior = estimate(
        fits, prior_of, settings, lambda work: track(work, "models", progress, len(candidates))
    )

    facts = {"shape": values.shape, "missing": int(observation.missing.sum())}
    comparison = rank(entries, parts, log_prior, data, settings.as_dict() | facts, warn_of_ties)
    comparison.warnings += doubts(comparison, observation, data, imputed)
    return comparison, observation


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
        ``p(M)``: a weight for each model, by name or in order. Equal by default, but see `adaptive_zoo`.
    draws, chains
        The draws in each chain, and the number of chains.
    seed
        The same seed gives the same result.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or notebook.
    sweep
        ``"paper"`` runs the paper's plain Gibbs sweep, without the move that makes chains mix.

    Warns
    -----
    DeconvzooWarning
        Once, if the estimate of a candidate that matters cannot be trusted.
    """
    settings = Settings(method, boundary, standardize, draws, chains, sweep, seed)
    zoo = checked_models(paper_zoo() if models is None else models)
    comparison, _ = select(pixels(y, mask), psf, zoo, model_prior, settings, progress)
    if comparison.warnings:
        warn("; ".join(comparison.warnings))
    return comparison
