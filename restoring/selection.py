"""Comparing the stationary models on one frame, or on replicates."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..evidence import METHODS, log_model_prior, probabilities
from ..evidence.doubts import doubts, remarks
from ..evidence.estimation import Entry, estimate
from ..evidence.flags import flag_findings
from ..evidence.penalty import penalty
from ..evidence.ranking import UNUSED, Ranking
from ..evidence.settings import Settings
from ..evidence.tails import NO_TAILS, check_method, with_tails
from ..imaging import Blur, Finding, Observation
from ..imaging.accuracy import FULL, Accuracy
from ..imaging.observation import check_pixels
from ..imaging.progress import stage
from ..imaging.psf.free import Free
from ..imaging.replicates import observe_all
from ..imaging.wording import either
from ..inference import Fit
from ..inference.fitting.candidates import fit_candidates
from ..inference.fitting.weighted_points import log_sum_exp
from ..inference.image.hypothesis import Wiener, best_spectra
from ..inference.image.missing import impute
from ..inference.seeds import generator
from ..models import Candidate, Model, ModelError
from ..models.audit import audit
from ..models.general import UnderNuts, needs_nuts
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


class Groundwork(NamedTuple):
    """What does not depend on the models: the blurs once learned, what is told of them, and each image."""

    blurs: Mapping[str, Blur]
    findings: list[Finding]
    observations: list[Observation]


class Selection(NamedTuple):
    """The models' ranking, their data, and which of them a restoration uses."""

    ranking: Ranking
    observation: Observation
    verdict: Verdict
    #: The observation's values, with the missing ones imputed.
    filled: np.ndarray
    findings: list[Finding]
    #: What lets more models join: this, and each fit by name as its first stage left it.
    groundwork: Groundwork | None = None
    begun: Mapping[str, Fit] = {}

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


def _read(name: str, model: Model, blur: Blur, observation: Observation, y: np.ndarray | None) -> Candidate:
    try:
        if not isinstance(model, UnderNuts):
            audit(candidate := Candidate(name, model, blur, observation.grid, observation.standardized, y))
            return candidate
    except ModelError:
        if y is None or not needs_nuts(model, blur, y):
            raise
    raise ModelError(
        f"model {name!r} is refused: it is not the paper's hierarchy, so it runs only under NUTS, on one"
        " small image. There, compare(y, psf, models={name: model})[name].draws is its posterior"
    )


def crossed(
    blurs: Mapping[str, Blur],
    models: Mapping[str, Model],
    values: np.ndarray,
    observation: Observation,
    tails: bool = False,
    known: Iterable[Candidate] = (),
) -> tuple[list[Candidate], list[dict[str, str]]]:
    """Every model under every blur, and each one's labels. Heavy `tails` must be allowed.

    The candidates that are `known` are not read again.
    """
    candidates, labels, read = [], [], {candidate.name: candidate for candidate in known}
    y = None if all(map(built_in, models.values())) else without_gaps(values)
    for blur_name, blur in blurs.items():
        for model_name, model in models.items():
            name = f"{blur_name}/{model_name}" if blur_name else model_name
            candidates.append(read.get(name) or _read(name, model, blur, observation, y))
            if candidates[-1].heavy and not tails:
                raise candidates[-1].refusal(NO_TAILS)
            image, _, noise = model_name.rpartition("/")
            labels.append({"blur": blur_name or repr(blur), "image": image or model_name, "noise": noise})
    if len({candidate.name for candidate in candidates}) < len(candidates):
        raise ValueError(
            "two candidates would get the same 'blur/model' name: take '/' out of the PSFs' names"
        )
    return candidates, labels


def _groundwork(
    images: Sequence[np.ndarray], blurs: Mapping[str, Blur], settings: Settings, accuracy: Accuracy
) -> Groundwork:
    check_pixels(images[0])
    is_fitted = any(isinstance(blur, Free) for blur in blurs.values())
    if len(images) > 1 and is_fitted:
        raise ValueError("a free kernel is learned from one image: learn it there, and pass it as the PSF")
    for name, value in ("sampler", "numpyro"), ("method", "exact"):
        if len(images) > 1 and getattr(settings, name) == value:
            given = either(f"{name}={value!r}", f"--{name} {value}")
            raise ValueError(given + " works on one image: leave it out for replicates")
    blurs, of_learning = learned(images[0], blurs)
    findings = [one.about(f"PSF {name!r}: " * bool(name)) for name in blurs for one in blurs[name].findings()]
    observations = observe_all(images, blurs.values(), settings.boundary, settings.standardize, accuracy)
    return Groundwork(blurs, findings + of_learning + [_FITTED_FIRST] * is_fitted, observations)


def _forked(fit: Fit) -> Fit:
    """A copy that can go on by itself. A fit's later stages replace its attributes, and change none."""
    fork = copy.copy(fit)
    vars(fork).update(
        {n: copy.deepcopy(v) for n, v in vars(fit).items() if isinstance(v, np.random.Generator)}
    )
    return fork


def _still_to_run(
    arriving: Iterable[Fit], done: Mapping[str, Entry], method: str, begun: dict[str, Fit]
) -> Iterator[Fit]:
    """The fits that the estimator needs, given those that are `done`. A copy of each is left in `begun`."""
    for fit in arriving:
        begun[name := fit.candidate.name] = _forked(fit)
        if name not in done or method == "auto":  # how far that takes a fit depends on its rivals
            yield fit
        elif METHODS[method].together:
            yield done[name].fit


def select(
    values: np.ndarray,
    blurs: Mapping[str, Blur],
    models: Mapping[str, Model],
    model_prior: Any,
    settings: Settings,
    restoring: bool = False,
    accuracy: Accuracy = FULL,
    tails: bool = False,
    replicates: Sequence[np.ndarray] = (),
    earlier: Selection | None = None,
) -> Selection:
    """Compare `models` on one frame, whose missing pixels are NaN, and on any further `replicates`.

    The findings are about the ranking, or if `restoring` about the models that are used. An `earlier`
    selection among the first of these models spares their work, and does not change the result.
    """
    groundwork = (earlier.groundwork if earlier else None) or _groundwork(
        [values, *replicates], blurs, settings, accuracy
    )
    blurs, of_blurs, observations = groundwork
    observation, known = observations[0], [fit.candidate for fit in earlier.ranking.fits] if earlier else []
    for candidate in known:
        candidate.check_unchanged()
    candidates, labels = crossed(blurs, models, values, observation, tails, known)
    check_method(settings, candidates)
    for candidate in candidates:
        if replicates and (sites := candidate.structure.using_data):
            raise candidate.refusal(
                f"it computes {sites[0]!r} from y, but replicates share it: give it numbers"
            )
    if len(blurs) > 1 and isinstance(model_prior, Mapping) and model_prior.keys() <= models.keys():
        model_prior = np.tile(np.exp(log_model_prior(list(models), model_prior)), len(blurs))
    log_prior = log_model_prior([candidate.name for candidate in candidates], model_prior)

    has_gaps = any(one.missing.any() for one in observations)
    seed, progress = settings.seed, stage("missing pixels", 0.5) if has_gaps else iter
    (filled, *_), data, imputed = impute(candidates, observations, seed, progress, accuracy)
    # A new model that leads fills the gaps in its own way, and then the others have new data.
    if earlier and not np.array_equal(earlier.ranking.data.power, data.power):
        earlier = None
    done = {entry.fit.candidate.name: entry for entry in earlier.ranking.entries} if earlier else {}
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
        begun={name: _forked(fit) for name, fit in earlier.begun.items()} if earlier else None,
    )
    begun: dict[str, Fit] = {}
    arriving = arriving if restoring else _still_to_run(arriving, done, settings.method, begun)
    entries = estimate(
        arriving,
        data,
        log_prior,
        settings,
        stage("models", 0.5 if restoring else 0.9, len(candidates)),
        observation,
    )
    # Under "auto" a twin is estimated again, but what its tails have added is kept.
    entries = [one for one in entries if not (one.fit.candidate.heavy and one.fit.candidate.name in done)]
    entries = with_tails(entries, data, observations, settings, images=restoring)
    done |= {entry.fit.candidate.name: entry for entry in entries}
    entries = [done[candidate.name] for candidate in candidates]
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
    gappiest = max(observations, key=lambda one: np.count_nonzero(one.missing)) if has_gaps else observation
    findings += of_blurs + remarks(candidates) + doubts(ranking, gappiest, imputed)
    return Selection(ranking, observation, verdict, filled, findings, groundwork, begun)
