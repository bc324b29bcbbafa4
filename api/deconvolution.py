"""The restored image, with error bars."""

import functools
from collections.abc import Mapping
from typing import Any

from .channel_fit import Channel, borrowing, fit_channel, found_by_most, is_auto
from .channels import split_channels
from .facts import channel_facts
from .imaging.arrays import truth_value
from .imaging.nddata import variance_of
from .imaging.threads import ONE_BLAS_THREAD
from .imaging.warning import warn
from .inference.seeds import generator
from .models import Model, adaptive_zoo
from .priors import ImagePrior, stationary
from .progress import Bar
from .restoring.blend import Blend
from .restoring.channels import on_one_grid, scenes
from .restoring.choice import Score, hedged, restore, score_priors
from .restoring.finish import flux_caveats
from .restoring.noise.stated import NoiseModel
from .restoring.outcome import Outcome
from .restoring.priors.positive import PositivePrior
from .results.restoration import Restoration
from .selection import select
from .settings import Settings, checked_blurs, checked_models, checked_priors


class _Unsaid(str):
    """A default that can be told from the same word passed on purpose."""


_AUTO = _Unsaid("auto")
#: The progress bar's shares for scoring and for restoring a channel, if comparing its models is 1.
_SCORING, _RESTORING = 1.0, 1.5


def _scene(
    channels: list[Channel], priors: dict[str, ImagePrior], automatic: bool, seed: int, bar: Bar
) -> tuple[list[Score], list[Blend]]:
    """Choose a prior for the channels of one scene, and restore them."""
    if any(channel.held_back for channel in channels):
        priors = {"stationary": stationary()}
    elif automatic and any(channel.inexact for channel in channels):
        priors = {"total_variation": priors["total_variation"]}
    problems = on_one_grid([channel.problem for channel in channels])
    objections = [{name: prior.objection(problem) for name, prior in priors.items()} for problem in problems]
    if automatic and channels[0].prepared.facts.positive is False:
        priors = {name: prior for name, prior in priors.items() if not isinstance(prior, PositivePrior)}
    if automatic:
        priors = {name: prior for name, prior in priors.items() if not any(each[name] for each in objections)}
    extents = [channel.comparison.psf.extent(problems[0].grid.ndim) for channel in channels]
    extent = [max(along) for along in zip(*extents, strict=True)]
    scoring = bar.stage("scoring image priors", _SCORING * len(channels))
    rows = score_priors(problems, priors, extent, generator(seed, "scoring"), scoring)
    rows = hedged(problems, rows) if automatic else rows
    rows, blends = restore(
        problems, priors, rows, lambda name, share: bar.stage(name, _RESTORING * len(channels) * share)
    )
    for blend, objection in zip(blends, objections, strict=True):
        blend.parts[0].solution.caveats += flux_caveats(blend)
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
    noise: str | NoiseModel = _AUTO,
    variance: Any = None,
    background: Any = None,
    saturation: float | None = None,
    positive: bool | None = None,
    screen: bool = True,
    check_psf: bool = True,
    gamma: str | float | None = None,
    sampler: str = "fast",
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
        of them to choose among. With `models`, and neither this nor `noise`, the result is the stationary
        posterior of just those models: defects and a wrong PSF are then only warned of.
    noise
        ``"auto"`` decides between ``"gaussian"``, ``"poisson"`` and ``"camera"``. `deconvzoo.noise.camera`
        takes the numbers that you know.
    variance
        The noise's variance: a number, one for each channel, or a map. Pixels where it is 0, NaN or infinite
        are missing. An astropy ``NDData`` brings its own, which is used unless this or `noise` is given.
    background
        Light that was added after the blur, in the same forms. It adds noise, but not to the result.
    saturation
        Values from here up are only lower bounds. By default screening looks for such a level.
    positive
        Whether the scene cannot be negative. By default the data decide.
    screen
        Whether to find saturation, and to set aside the pixels that did not pass through the blur.
    check_psf
        Whether to test the PSF against the data, and to use one that fits if the data are too sharp for it.
    gamma
        ``"srgb"``, or a power such as 2.2, if the values encode light by that curve. The light is then
        restored, and encoded again.

    Warns
    -----
    DeconvzooWarning
        If the choice of model cannot be trusted, pixels were set aside, the PSF does not fit, or a solve did
        not converge.
    """
    settings = Settings(method, boundary, standardize, draws, chains, sweep, seed, sampler)
    zoo = checked_models(adaptive_zoo() if models is None else models)
    unsaid = image_prior is None or image_prior is _AUTO
    free = models is None or not unsaid or noise is not _AUTO
    image_prior = ("auto" if free else "stationary") if unsaid else image_prior
    priors, automatic = checked_priors(image_prior), isinstance(image_prior, str) and image_prior == "auto"
    observed, axis, inputs = split_channels(y, psf, mask, channel_axis)
    adapt, check_psf = free or variance is not None, truth_value(check_psf, "check_psf")
    if free and variance is None and noise is _AUTO:
        variance = variance_of(y)
    facts = channel_facts(
        observed,
        axis,
        noise=noise,
        variance=variance,
        background=background,
        saturation=saturation,
        positive=positive,
        screen=screen,
        gamma=gamma,
    )

    channels, outcomes = [], {}
    places = [""] if axis is None else [f"channel {k}: " for k in range(len(inputs))]
    with ONE_BLAS_THREAD, Bar(progress, len(inputs) * (1 + adapt * (_SCORING + _RESTORING))) as bar:
        compared = functools.partial(
            select, models=zoo, model_prior=model_prior, settings=settings, bar=bar, restoring=True
        )
        for k, (values, blur) in enumerate(inputs):
            try:
                channels.append(fit_channel(values, blur, facts[k], compared, adapt, check_psf))
            except ValueError as error:
                error.args = (places[k] + str(error),)
                raise
        blind = all(is_auto(checked_blurs(blur, values.shape)) for values, blur in inputs if axis is not None)
        if adapt and blind and (shared := found_by_most(channels)):
            for k in [k for k, channel in enumerate(channels) if channel.held_back]:
                inexact = any(channel.inexact for channel in channels)
                channels[k] = borrowing(inputs[k][0], facts[k], compared, shared)._replace(inexact=inexact)
        warnings = [places[k] + message for k, channel in enumerate(channels) for message in channel.warnings]
        for scene in scenes([c.problem for c in channels]) if adapt else [[k] for k in range(len(channels))]:
            rows, blends = _scene([channels[k] for k in scene], priors, automatic, settings.seed, bar)
            for k, blend in zip(scene, blends, strict=True):
                prepared = channels[k].prepared
                outcomes[k] = Outcome(
                    blend, rows, scene, channels[k].noise, prepared.finish(blend), prepared.findings.set_aside
                )
    if warnings:
        warn("; ".join(warnings))
    ordered = [outcomes[k] for k in range(len(channels))]
    posteriors = [outcome.blend.problem.stationary for outcome in ordered]
    restoration = Restoration(
        observed, posteriors, [c.comparison for c in channels], axis, warnings, progress, ordered
    )
    _ = restoration.mean  # the work, and any warning, belong to this call
    return restoration
