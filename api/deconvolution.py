"""The restored image, with error bars."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .imaging import Blur
from .imaging.arrays import numeric_array, whole_number
from .imaging.observation import pixels
from .imaging.warning import warn
from .inference import ImagePosterior
from .inference.image.averaging import components
from .inference.seeds import generator
from .models import Model, adaptive_zoo
from .results.restoration import Restoration
from .selection import select
from .settings import Settings, checked_models


def _channel_mask(mask: Any, shape: tuple[int, ...], axis: int) -> Any:
    """A mask may leave out the channel axis."""
    if np.shape(mask) == shape[:axis] + shape[axis + 1 :]:
        return np.broadcast_to(np.expand_dims(mask, axis), shape)
    return mask


def _channel_psfs(psf: Any, shape: tuple[int, ...], axis: int) -> list[Any]:
    """One PSF for each channel, from one for all, a list of them, or an array with a channel axis."""
    count = shape[axis]
    if isinstance(psf, Blur | Mapping | str):
        return [psf] * count
    if isinstance(psf, list | tuple) and any(
        isinstance(p, Blur | Mapping | str) or np.ndim(p) == len(shape) - 1 for p in psf
    ):
        each = list(psf)
    elif numeric_array(psf, "the PSF").ndim == len(shape):
        each = list(np.moveaxis(np.asanyarray(psf), axis, 0))
    else:
        return [psf] * count
    if len(each) not in (1, count):
        raise ValueError(
            f"the image has {count} channels but the PSF has {len(each)}: give one PSF for all, a list with"
            " one for each, or an array with its channels on the same axis as the image's"
        )
    return each * (count // len(each))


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
) -> Restoration:
    """Restore ``x`` from ``y = Hx + e``: its posterior, averaged over the models by their probability.

    The arguments are those of `compare`, except that `models` defaults to `adaptive_zoo`, and `method` to
    ``"auto"``, which spends its time on the models that can matter.

    Parameters
    ----------
    channel_axis
        The axis of `y` that holds colours or channels, which are restored one by one. `psf` is then one
        for all, a list with one for each, or an array with the same channel axis.

    Warns
    -----
    DeconvzooWarning
        If the choice of model cannot be trusted, or a solve did not converge.
    """
    settings = Settings(method, boundary, standardize, draws, chains, sweep, seed)
    zoo = checked_models(adaptive_zoo() if models is None else models)
    if channel_axis is None:
        observed = pixels(y, mask)
        channels, psfs = [observed], [psf]
    else:
        observed = pixels(y)
        if (
            not whole_number(channel_axis, "channel_axis", -observed.ndim) < observed.ndim > 1
            or not observed.size
        ):
            raise ValueError(f"channel_axis={channel_axis} does not fit an image of shape {observed.shape}")
        channel_axis = int(channel_axis) % observed.ndim
        observed = pixels(observed, _channel_mask(mask, observed.shape, channel_axis))
        channels, psfs = (
            list(np.moveaxis(observed, channel_axis, 0)),
            _channel_psfs(psf, observed.shape, channel_axis),
        )

    posteriors, comparisons, warnings = [], [], []
    for k, (values, blur) in enumerate(zip(channels, psfs, strict=True)):
        where = "" if channel_axis is None else f"channel {k}: "
        try:
            comparison, observation = select(
                values, blur, zoo, model_prior, settings, progress, warn_of_ties=False
            )
        except ValueError as error:
            error.args = (where + str(error),)
            raise
        fits = [result.fitted("restoring")[0] for result in comparison.values()]
        mixture = components(
            fits, comparison.table["probability"].to_numpy(), observation, generator(seed, "average")
        )
        if len(comparison.by_blur) > 1:
            # Without a blur nothing tells noise from the scene's own grain, and nobody asked to denoise.
            mixture = [
                c.untouched(observation.grid) if np.allclose(c.wiener.transfer, 1) else c for c in mixture
            ]
            if mixture[0].left:
                warnings.append(
                    where + "no blur was found, so the input is left as it is: psf.identity() denoises"
                )
        posteriors.append(ImagePosterior(observation, mixture))
        comparisons.append(comparison)
        warnings += [where + message for message in comparison.warnings + posteriors[-1].caveats()]
    if warnings:
        warn("; ".join(warnings))
    restoration = Restoration(observed, posteriors, comparisons, channel_axis, warnings, progress)
    _ = restoration.mean  # the work, and any warning, belong to this call
    return restoration
