"""The restored image, with error bars."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .channels import split_channels
from .imaging.threads import ONE_BLAS_THREAD
from .imaging.warning import warn
from .inference import ImagePosterior
from .inference.image.averaging import components
from .inference.seeds import generator
from .models import Model, adaptive_zoo
from .priors import ImagePrior, stationary
from .progress import Bar
from .restoring.blend import Blend
from .restoring.channels import on_one_grid, scenes
from .restoring.choice import Score, restore, score_priors
from .restoring.extrapolation import extrapolation
from .restoring.noise.assumed import assume_noise
from .restoring.noise.model import Noise
from .restoring.outcome import Outcome
from .restoring.problem import Problem
from .results.comparison import Comparison
from .results.restoration import Restoration
from .selection import Selection, select
from .settings import Settings, checked_models, checked_priors


class _Unsaid(str):
    """A default that can be told from the same word passed on purpose."""


_AUTO = _Unsaid("auto")
#: The progress bar's shares for scoring and for restoring a channel, if comparing its models is 1.
_SCORING, _RESTORING = 1.0, 1.5


class _Channel(NamedTuple):
    """A channel whose models have been compared."""

    comparison: Comparison
    problem: Problem
    noise: Noise
    warnings: list[str]

    @property
    def untouched(self) -> bool:
        return bool(self.problem.stationary.components[0].left)


def _channel(selection: Selection, seed: int, adapt: bool) -> _Channel:
    comparison, observation, fits, verdict = selection
    order = [[fit.candidate.name for fit in fits].index(name) for name in comparison]
    mixture = components(
        [fits[k] for k in order], verdict.weights[order], observation, generator(seed, "average")
    )
    warnings = []
    if len(comparison.by_blur) > 1:
        # Without a blur nothing tells noise from the scene's own grain, and nobody asked to denoise.
        mixture = [c.untouched(observation.grid) if np.allclose(c.wiener.transfer, 1) else c for c in mixture]
        if mixture[0].left:
            warnings.append("no blur was found, so the input is left as it is: psf.identity() denoises")
    adapt = adapt and not mixture[0].left
    problem, noise = assume_noise(ImagePosterior(observation, mixture), fits, verdict, adapt)
    warnings += comparison.warnings + problem.stationary.caveats() + noise.caveats()
    return _Channel(comparison, problem, noise, warnings + (extrapolation(problem) if adapt else []))


def _scene(
    channels: list[_Channel], priors: dict[str, ImagePrior], automatic: bool, seed: int, bar: Bar
) -> tuple[list[Score], list[Blend]]:
    """Choose a prior for the channels of one scene, and restore them."""
    if any(channel.untouched for channel in channels):
        priors = {"stationary": stationary()}
    problems = on_one_grid([channel.problem for channel in channels])
    objections = [{name: prior.objection(problem) for name, prior in priors.items()} for problem in problems]
    if automatic:
        priors = {name: prior for name, prior in priors.items() if not any(each[name] for each in objections)}
    extents = [channel.comparison.psf.extent(problems[0].grid.ndim) for channel in channels]
    extent = [max(along) for along in zip(*extents, strict=True)]
    scoring = bar.stage("scoring image priors", _SCORING * len(channels))
    rows = score_priors(problems, priors, extent, generator(seed, "scoring"), scoring)
    rows, blends = restore(
        problems, priors, rows, lambda name, share: bar.stage(name, _RESTORING * len(channels) * share)
    )
    for blend, objection in zip(blends, objections, strict=True):
        for name, _, solution in blend.parts:
            if objection[name]:
                solution.caveats.append(f"the image prior {name!r} does not suit the data: {objection[name]}")
            elif len(priors) == 1 and not solution.caveats and solution.far_off:
                solution.caveats.append(
                    f"the result under {name!r} is {solution.drift:.2g} standard deviations from the"
                    " stationary one, so one of them does not suit the scene: image_prior='auto' scores both"
                )
    return rows, blends


def deconvolve(
    y: Any,
    psf: Any,
    *,
    models: Mapping[str, Model] | None = None,
    method: str = "auto",
    boundary: str = "open",
    standardize: bool = True,
    mask: Any = None,
    model_prior: Any = None,
    draws: int = 2500,
    chains: int = 4,
    seed: int = 0,
    progress: bool | None = None,
    sweep: str = "collapsed",
    channel_axis: int | None = None,
    image_prior: str | ImagePrior | Mapping[str, str | ImagePrior] | None = _AUTO,
) -> Restoration:
    """Restore ``x`` from ``y = Hx + e``, under the image prior that best predicts data it has not seen.

    The stationary models are compared first, which gives the spectra of scene and noise. The arguments for
    that are those of `compare`, except that `models` defaults to `adaptive_zoo`, and `method` to ``"auto"``.

    Parameters
    ----------
    channel_axis
        The axis of `y` that holds colours or channels. `psf` is then one for all, a list with one for each,
        or an array with the same channel axis. Up to four channels that show one scene are restored together.
    image_prior
        ``"auto"`` scores the built-in priors and uses the best. Or one of ``"stationary"``, ``"patches"``,
        ``"total_variation"``, ``"log_normal"`` and ``"sparse"``; an object from `deconvzoo.priors`; or a dict
        of them to choose among. With `models` and without this, the result is the stationary posterior of
        just those models.

    Warns
    -----
    DeconvzooWarning
        If the choice of model cannot be trusted, or a solve did not converge.
    """
    settings = Settings(method, boundary, standardize, draws, chains, sweep, seed)
    zoo = checked_models(adaptive_zoo() if models is None else models)
    unsaid = image_prior is None or image_prior is _AUTO
    adapt = models is None or not unsaid
    image_prior = ("auto" if adapt else "stationary") if unsaid else image_prior
    priors, automatic = checked_priors(image_prior), isinstance(image_prior, str) and image_prior == "auto"
    observed, axis, inputs = split_channels(y, psf, mask, channel_axis)

    channels, warnings, outcomes = [], [], {}
    with ONE_BLAS_THREAD, Bar(progress, len(inputs) * (1 + adapt * (_SCORING + _RESTORING))) as bar:
        for k, (values, blur) in enumerate(inputs):
            where = "" if axis is None else f"channel {k}: "
            try:
                selection = select(values, blur, zoo, model_prior, settings, bar, restoring=True)
            except ValueError as error:
                error.args = (where + str(error),)
                raise
            channels.append(_channel(selection, settings.seed, adapt))
            warnings += [where + message for message in channels[-1].warnings]
        for scene in scenes([c.problem for c in channels]) if adapt else [[k] for k in range(len(channels))]:
            rows, blends = _scene([channels[k] for k in scene], priors, automatic, settings.seed, bar)
            for k, blend in zip(scene, blends, strict=True):
                outcomes[k] = Outcome(blend, rows, scene, channels[k].noise)
    if warnings:
        warn("; ".join(warnings))
    ordered = [outcomes[k] for k in range(len(channels))]
    posteriors = [outcome.blend.problem.stationary for outcome in ordered]
    restoration = Restoration(
        observed, posteriors, [c.comparison for c in channels], axis, warnings, progress, ordered
    )
    _ = restoration.mean  # the work, and any warning, belong to this call
    return restoration
