"""The restored image, with error bars."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .evidence.settings import Settings
from .facts import shared_facts
from .gathering import Axes, exposures_of, gathered, list_findings
from .imaging import Finding
from .imaging.accuracy import FULL
from .imaging.arrays import truth_value, whole_number
from .imaging.executors import check_executor
from .imaging.memory import byte_count
from .imaging.progress import Callback, span, stage
from .imaging.psf.varying import varies
from .imaging.warning import warn
from .models import Model, adaptive_zoo
from .priors import ImagePrior
from .progress import watched
from .restoring.engine import restore
from .restoring.haze.removal import without_haze
from .restoring.noise.stated import NoiseModel
from .restoring.source import Source
from .restoring.task import Task
from .restoring.tiles.budget import Budget, accuracy_for
from .restoring.tiles.planning import plan_tiles
from .restoring.tiles.shelf import FolderShelf
from .results.ranking import comparison_of
from .results.restoration import Restoration
from .results.tiled_restoration import TiledRestoration
from .settings import checked_models, checked_priors


class _Unsaid(str):
    """A default that can be told from the same word passed on purpose."""


_AUTO = _Unsaid("auto")


def _whole(
    source: Source, task: Task, axis: int | None, bar: bool | None, found: list[Finding]
) -> Restoration:
    with span(0.97):
        channels, outcomes, findings = zip(*restore(source, task), strict=True)
    stage("finishing", 1.0)
    frames = [given.values for given in source.inputs]
    restoration = Restoration(
        frames[0] if axis is None else np.stack(frames, axis),
        [outcome.blend.problem.exposures[0].stationary for outcome in outcomes],
        [comparison_of(channel.selection) for channel in channels],
        axis,
        found + [finding for own in findings for finding in own],
        bar,
        list(outcomes),
    )
    warn(*restoration.findings)
    _ = restoration.mean  # the work, and any warning, belong to this call
    return restoration


def deconvolve(
    y: Any,
    psf: Any = None,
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
    progress: bool | Callback | None = None,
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
    upsample: int = 1,
) -> Restoration:
    """Restore ``x`` from ``y = Hx + e``, under the image prior that best predicts data it has not seen.

    The stationary models are compared first, which gives the spectra of scene and noise. The arguments for
    that are those of `compare`, except that `models` defaults to `adaptive_zoo`, and `method` to ``"auto"``.

    Parameters
    ----------
    y
        The blurred, noisy data, with 1 to 3 axes besides any of channels and time. NaN is missing.
        Or a list of `Exposure` objects, which show one scene.
    psf
        The blur: a kernel array, a blur from `deconvzoo.psf`, a dict of those to choose among, or ``"auto"``.
        If it and `y` are arrays of xarray, their axes are matched by name, and so are those of the maps.
    channel_axis
        The axis of `y` that holds colours or channels. `psf` is then one for all, a list with one for each,
        or an array with the same channel axis. Up to four channels that show one scene are restored together.
    image_prior
        ``"auto"`` scores the default priors and uses the best. Or one of ``"stationary"``, ``"patches"``,
        ``"total_variation"``, ``"envelope"``, ``"points"``, ``"square_root"``, ``"log_normal"`` and
        ``"sparse"``; ``"spikes"``, which ``"auto"`` tries under a band-pass kernel; an object from
        `deconvzoo.priors`; or a dict of them to choose among. With `models`, and
        neither this nor `noise`, the result is the stationary posterior of just those models: haze then
        stays, and defects and a wrong PSF are only warned of. Only then may models have heavy tails.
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
        Whether to find clipping and flicker, and to set aside the pixels that did not pass through the blur.
    check_psf
        Whether to test the PSF against the data, and to mend it if they are clearly too sharp for it.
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
    upsample
        So many of the result's pixels along each axis make one of the data's, which sees their mean.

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
    adapt = models is None or not unsaid or noise is not _AUTO
    priors = checked_priors(("auto" if adapt else "stationary") if unsaid else image_prior)
    limit, shared = byte_count(memory), shared_facts(noise, saturation, positive, screen, gamma)
    check_executor(executor)
    check_psf, upsample = truth_value(check_psf, "check_psf"), whole_number(upsample, "upsample", 1)
    each = exposures_of(y, psf, mask=mask, variance=variance, background=background)
    axes, is_open = Axes(channel_axis, time_axis, channel_groups), settings.boundary == "open"
    series, blurs, shared = gathered(each, shared, axes, adapt and noise is _AUTO, not is_open)
    if upsample > 1 and 1 in series.frame_shape:
        raise ValueError(f"upsample would widen an axis of length 1 in {series.frame_shape}: squeeze it out")
    bar = False if callable(progress) else progress  # a function watches this call, and no later work
    with watched(progress):
        found = list_findings(y, axes)
        if adapt and is_open and len(each) == upsample == 1 and not varies(blurs[0].values()):
            series, blurs, of_haze = without_haze(series, blurs, shared, check_psf, limit)
            found += of_haze
        if models is None and model_prior is None and series.is_hazy:
            # Such stacks come from cameras, and coloured noise would imitate what is left of the haze.
            zoo = {name: model for name, model in zoo.items() if name.endswith("/white")}
        accuracy = accuracy_for(series) if adapt else FULL
        task = Task(settings, zoo, model_prior, priors, adapt, check_psf, accuracy, upsample)
        budget = Budget(limit, task, series, blurs)
        if budget.whole_will_do():
            plain = len(each) == upsample == 1 and not varies(blurs[0].values()) and saturation is None
            task = replace(task, tails=plain and not adapt and series.variance is None)
            return _whole(series.whole(blurs, shared), task, series.channel_axis, bar, found)
        shelf = None if scratch is None else FolderShelf(scratch)
        planned, parts = plan_tiles(budget, blurs, shared)
        planned = planned._replace(findings=found + planned.findings)
        comparisons = [comparison_of(part.channel.selection) for part in parts]
        if series.time_axis is not None:
            for comparison in comparisons:
                comparison.settings["frames"] = series.shape[series.time_axis]
        return TiledRestoration.computed(planned, comparisons, budget, shelf, executor, bar)
