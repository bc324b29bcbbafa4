"""A call of `compare` once its arguments are checked. It keeps its work, so that more models can join."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from .evidence import METHODS, Estimate, log_model_prior
from .evidence.nuts_runs import FEWEST_DRAWS, evidence_by_nuts
from .evidence.settings import Settings
from .exposure import Exposure
from .gathering import Axes, gathered
from .imaging import Blur, Finding
from .imaging.progress import Callback, span, stage
from .imaging.psf.free import Free
from .imaging.replicates import replicate_label
from .imaging.threads import ONE_BLAS_THREAD
from .imaging.warning import warn
from .imaging.wording import either
from .inference.seeds import generator
from .models import Frame, Model, ModelError, adaptive_zoo
from .models.general import check_observes, latent_sites, needs_nuts, sites_of
from .models.zoo import built_in
from .progress import watched
from .restoring.engine import fitted
from .restoring.measurement import filled
from .restoring.preparation import Facts
from .restoring.replicates import screened
from .restoring.selection import Selection, select
from .restoring.task import Task
from .results.comparison import Comparison
from .results.ranking import comparison_of
from .results.under_nuts import with_nuts_rows
from .settings import checked_models

_AS_WRITTEN: dict[str, Any] = {"boundary": "periodic", "standardize": False}


class Images(NamedTuple):
    """One image or several replicates, NaN where missing; their blurs; and what was found in taking them."""

    each: list[np.ndarray]
    blurs: dict[str, Blur]
    findings: Sequence[Finding] = ()


class Exposures(NamedTuple):
    each: list[Exposure]


def _jointly(each: list[Exposure], task: Task, screen: bool) -> Comparison:
    if task.settings.sampler != "fast":
        raise ValueError("sampler='numpyro' runs the model of one image: leave it out for several exposures")
    series, blurs, facts = gathered(
        each, Facts(screen=screen), Axes(), True, task.settings.boundary == "periodic"
    )
    # Each exposure's level of noise must not depend on the candidates.
    alone = replace(
        task, settings=replace(task.settings, method="auto"), models=adaptive_zoo(), model_prior=None
    )
    ((channel, found),) = fitted(series.whole(blurs, facts), task, alone)
    comparison = comparison_of(channel.selection)
    comparison.note(channel.findings + found)
    return comparison


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"model {name!r} is refused: " + str(error)) from error.__cause__
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ModelError(
            f"model {name!r} is refused: NUTS needs its gradient, so it must compute with jax.numpy, and not"
            " branch on what it samples"
        ) from error


def _check_for_nuts(model: Model, data: Images, settings: Settings, is_mixed: bool) -> None:
    """Refuse what has no evidence under NUTS, or none that can stand beside the other models'."""
    y, (blur, *more) = data.each[0], data.blurs.values()
    if len(data.each) > 1 or np.isnan(y).any():
        raise ModelError("it runs under NUTS, which takes one image with no missing pixels")
    if more or isinstance(blur, Free):
        raise ModelError(
            "it runs under NUTS, which takes one PSF: a kernel, or a formula that may have priors"
        )
    if METHODS[settings.method].kind == "criterion" or settings.method == "rjmcmc":
        raise ModelError(f"it runs under NUTS, which the method {settings.method!r} cannot: leave that out")
    if settings.draws * settings.chains < FEWEST_DRAWS:
        raise ModelError(f"it runs under NUTS, whose evidence needs {FEWEST_DRAWS} draws in all the chains")
    if is_mixed and replace(settings, **_AS_WRITTEN) != settings:
        raise ModelError(
            "it runs under NUTS as it is written, with periodic edges and in the data's own units. To compare"
            " it with stationary models, pass "
            + either("boundary='periodic', standardize=False", "--boundary periodic --no-standardize")
        )
    frame = Frame(y.shape, blur)
    try:
        trace = sites_of(model, frame, y)
    except Exception as error:
        raise ModelError(f"calling it as model(frame, y) raised {type(error).__name__}: {error}") from error
    latent_sites(trace)
    check_observes(trace, frame, y)


def _by_name(weights: Any) -> bool:
    return isinstance(weights, Mapping | pd.Series)


@dataclass
class Question:
    """The data and how to compare on them, with what has been found for the `models` so far."""

    data: Images | Exposures
    settings: Settings
    screen: bool
    check_psf: bool
    models: Mapping[str, Model] = field(default_factory=dict)
    model_prior: Any = None
    selection: Selection | None = None
    #: The estimates of the models that ran under NUTS.
    by_nuts: Mapping[str, Estimate] = field(default_factory=dict)
    #: The findings about the pixels and the PSF.
    doubts: list[Finding] = field(default_factory=list)

    def _stationary(self, data: Images, models: Mapping[str, Model], model_prior: Any) -> Comparison:
        (first, *others), earlier = data.each, self.selection
        if earlier is None:
            stage("screening", 0.05)
            self.doubts = screened(data.each, data.blurs.values(), self.screen)
        self.selection = select(
            first,
            data.blurs,
            models,
            model_prior,
            self.settings,
            tails=True,
            replicates=others,
            earlier=earlier,
        )
        comparison = comparison_of(self.selection)
        if others:
            missing = sum(int(np.count_nonzero(np.isnan(values))) for values in data.each)
            comparison.settings |= {"missing": missing, "replicates": len(data.each)}
        if earlier is None and self.check_psf and not self.doubts:
            stage("checking the PSF", 1.0)
            misfit, label = self.selection.misfit(), replicate_label(0) * bool(others)
            self.doubts = [misfit.finding().about(label)] if misfit else []
        comparison.note([*data.findings, *self.doubts])
        return comparison

    def _of_images(self, data: Images, new: Mapping[str, Model]) -> Comparison:
        y, blur, settings = data.each[0], next(iter(data.blurs.values())), self.settings
        theirs = [name for name, model in new.items() if not built_in(model)]
        waiting = [name for name in theirs if needs_nuts(new[name], blur, filled(y))]
        general = [*self.by_nuts, *waiting]
        stationary = {name: model for name, model in self.models.items() if name not in general}
        if not general:
            return self._stationary(data, stationary, self.model_prior)
        for name in general:
            with _naming(name):
                _check_for_nuts(self.models[name], data, settings, bool(stationary))
        names = pd.Index(list(self.models), name="model")
        log_prior, others = pd.Series(log_model_prior(list(names), self.model_prior), names), None
        if stationary:
            weights = np.exp(log_prior[list(stationary)].to_numpy())
            with span(0.1):
                given = None if self.model_prior is None or not weights.any() else weights
                others = self._stationary(data._replace(blurs={"": blur}), stationary, given)
        for k, name in enumerate(waiting):
            rng, frame = generator(settings.seed, "run", name), Frame(y.shape, blur)
            with _naming(name), span(1 / (len(waiting) - k)):
                found = evidence_by_nuts(new[name], frame, y.copy(), settings.sampling, rng)
            self.by_nuts = {**self.by_nuts, name: found}
        facts = settings.as_dict() | _AS_WRITTEN | {"shape": y.shape, "missing": 0}
        comparison = with_nuts_rows(others, self.by_nuts, blur, log_prior, facts)
        comparison.note([*data.findings, *blur.findings()])
        return comparison

    def answer(self, models: Any, model_prior: Any, progress: bool | Callback | None) -> Comparison:
        """The comparison of the models so far and these. This question stays as it is."""
        new = checked_models(models)
        if taken := [name for name in new if name in self.models]:
            raise ValueError(
                f"the comparison has a model named {taken[0]!r} already: give the new one another name"
            )
        if _by_name(model_prior) and _by_name(self.model_prior):
            model_prior = dict(self.model_prior) | dict(model_prior)
        model_prior = self.model_prior if model_prior is None else copy.copy(model_prior)
        wider = replace(self, models={**self.models, **new}, model_prior=model_prior)
        with ONE_BLAS_THREAD, watched(progress):
            if isinstance(self.data, Images):
                comparison = wider._of_images(self.data, new)
            else:
                task = Task(
                    self.settings, dict(wider.models), model_prior, adapt=False, check_psf=self.check_psf
                )
                comparison = _jointly(self.data.each, task, self.screen)
        comparison.extended = wider.answer
        warn(*comparison.findings)
        return comparison
