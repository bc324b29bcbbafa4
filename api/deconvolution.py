"""The restored image, with error bars."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .executors import check_executor
from .facts import channel_facts, shared_facts
from .imaging import Blur
from .imaging.arrays import truth_value
from .imaging.memory import byte_count
from .imaging.nddata import variance_of
from .imaging.observation import check_pixels
from .imaging.threads import ONE_BLAS_THREAD
from .imaging.warning import warn
from .models import Model, adaptive_zoo
from .priors import ImagePrior
from .restoring.channels import scenes
from .restoring.finish import flux_caveats
from .restoring.noise.stated import NoiseModel
from .restoring.outcome import Outcome
from .restoring.preparation import Facts
from .results.restoration import Restoration
from .results.tiled_restoration import TiledRestoration
from .settings import Settings, checked_models, checked_priors
from .task import Task, labelled
from .tiled.budget import Budget, is_large_stack
from .tiled.planning import plan_tiles
from .tiled.series import Series
from .tiled.shelf import FolderShelf


class _Unsaid(str):
    """A default that can be told from the same word passed on purpose."""


_AUTO = _Unsaid("auto")


def _whole(
    task: Task, series: Series, blurs: list[dict[str, Blur]], shared: Facts, gamma: Any
) -> Restoration:
    """Restore each channel in one piece."""
    observed, axis = series.whole(), series.channel_axis
    facts = channel_facts(observed, axis, shared, series.variance, series.background, gamma)
    inputs = list(zip([observed] if axis is None else np.moveaxis(observed, axis, 0), blurs, strict=True))
    for label, (values, _) in zip(series.labels, inputs, strict=True):
        with labelled(label):
            check_pixels(values)
    outcomes: dict[int, Outcome] = {}
    with ONE_BLAS_THREAD, task.bar(len(inputs)) as bar:
        channels = task.fit(inputs, facts, series.labels, bar)
        for scene in (
            scenes([c.problem for c in channels]) if task.adapt else [[k] for k in range(len(channels))]
        ):
            outcomes |= dict(zip(scene, task.solve([channels[k] for k in scene], scene, bar), strict=True))
        ordered = [outcomes[k] for k in range(len(channels))]
        for outcome in ordered:
            outcome.blend.parts[0].solution.caveats += flux_caveats(outcome.blend)
    warnings = [label + line for label, c in zip(series.labels, channels, strict=True) for line in c.warnings]
    if warnings:
        warn("; ".join(warnings))
    posteriors = [outcome.blend.problem.stationary for outcome in ordered]
    restoration = Restoration(
        observed, posteriors, [c.comparison for c in channels], axis, warnings, task.progress, ordered
    )
    _ = restoration.mean  # the work, and any warning, belong to this call
    return restoration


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
    memory: str | float | None = None,
    time_axis: int | None = None,
    channel_groups: Sequence[Any] | None = None,
    scratch: str | os.PathLike[str] | None = None,
    executor: Any = None,
) -> Restoration:
    """Restore ``x`` from ``y = Hx + e``, under the image prior that best predicts data it has not seen.

    The stationary models are compared first, which gives the spectra of scene and noise. The arguments for
    that are those of `compare`, except that `models` defaults to `adaptive_zoo`, and `method` to ``"auto"``.

    Parameters
    ----------
    y
        The blurred, noisy data, with 1 to 3 axes besides any of channels and time. NaN is missing.
    psf
        The blur: a kernel array, a blur from `deconvzoo.psf`, a dict of those to choose among, or ``"auto"``.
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
    memory
        A limit such as ``"4GB"``; by default 80 % of the machine's. Larger data, and stacks of over a
        million samples, are restored in overlapping tiles under one model. ``"inf"`` keeps them whole.
        `y` may be an array of Dask, Zarr or HDF5, or from ``read(path, lazy=True)``: it is read tile by tile.
    time_axis
        The axis of `y` that holds the frames of a series. They share one choice of model for each channel.
    channel_groups
        A label for each index along `channel_axis`. Those with the same label share one choice of model.
    scratch
        A folder that keeps the finished tiles, so that the same call resumes after an interruption.
    executor
        A Dask client or a `concurrent.futures.Executor` to run the tiles on, in place of local threads.

    Returns
    -------
    Restoration
        The image as ``.mean``, its error bars as ``.std``, and what was chosen.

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
    adapt, check_psf = free or variance is not None, truth_value(check_psf, "check_psf")
    if free and variance is None and noise is _AUTO:
        variance = variance_of(y)
    limit, shared = byte_count(memory), shared_facts(noise, saturation, positive, screen)
    check_executor(executor)
    series = Series.of(y, mask, variance, background, channel_axis, time_axis, channel_groups)
    hasty = adapt and is_large_stack(series)
    task = Task(settings, zoo, model_prior, priors, automatic, adapt, check_psf, progress, hasty)
    blurs = series.blurs(psf)
    budget = Budget(limit, task, series, blurs)
    if budget.whole_will_do():
        return _whole(task, series, blurs, shared, gamma)
    shelf = None if scratch is None else FolderShelf(scratch)
    planned = plan_tiles(task, series, blurs, budget, shared, gamma)
    return TiledRestoration.computed(planned, budget, shelf, executor, progress)
