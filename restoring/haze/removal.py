"""Turning stacks under a far-reaching PSF into stacks under its core, with the haze as a known background."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...imaging import Blur, Finding
from ...imaging.memory import for_arrays
from ...imaging.progress import stage
from ...imaging.threads import ONE_BLAS_THREAD
from ..preparation import Facts
from ..screening.flicker import flicker
from ..series import Series
from ..source import labelled
from .aberration import mended
from .aperture import ROUGH_STEPS, fitted
from .binning import Bins, binned, binned_kernel
from .coarse import Coarse, operator, solved
from .refining import refined
from .splitting import Split, split
from .veil import Haze, Veil

#: The sides that a bin may have. The first will do if a frame then has at most so many bins.
_SIDES, _MOST_BINS = (2, 4, 8), 1 << 22
#: The bytes that the search takes for each bin and for each sample of a transform, and that each bin keeps.
_PER_BIN, _PER_SAMPLE, _KEPT = 150, 16, 8
#: About this share of a call goes into the haze.
_SHARE = 0.3


def _side(shape: tuple[int, ...], parts: Split, frames: int, room: float) -> int:
    """The finest bins that time and memory allow."""
    reach = np.floor_divide(parts.kernels[0].shape, 2)
    transforms = math.prod(np.add(shape, reach).tolist()) * (_PER_SAMPLE + 8 * len(parts.kernels))
    need = math.prod(shape) * (_PER_BIN + _KEPT * frames) + transforms
    for side in _SIDES:
        fits = need <= room * side**2 and (side > _SIDES[0] or math.prod(shape) <= _MOST_BINS * side**2)
        if fits or min(shape[1:]) < 8 * side:
            break
    return side


def _bins(
    series: Series, place: tuple[int, int], parts: Split, facts: Facts, room: float
) -> tuple[Bins, float]:
    """Those of one frame, and their unit: float32 must hold their squares."""
    axis, full = parts.axis, [slice(0, n) for n in series.frame_shape]
    shape = (series.frame_shape[axis], *np.delete(series.frame_shape, axis).tolist())

    def read(planes: slice) -> tuple[np.ndarray, np.ndarray]:
        values, variance, background, _ = series.read(*place, (*full[:axis], planes, *full[axis + 1 :]))
        if variance is not None:
            values[~(np.isfinite(variance) & (variance > 0))] = np.nan
        background = np.broadcast_to(background + (facts.noise.offset or 0.0), values.shape)
        return np.moveaxis(values, axis, 0), np.moveaxis(background, axis, 0)

    middle = read(slice(shape[0] // 2, shape[0] // 2 + 1))[0]
    unit = float(np.abs(middle[np.isfinite(middle)]).max(initial=0.0)) or 1.0
    side = _side(shape, parts, sum(map(len, series.places)), room)
    bins = binned(read, shape, side, facts.saturation or (None if facts.screen else np.inf), unit)
    if facts.screen and bins.vary and (lamp := flicker(bins.means, parts.middle)) is not None:
        bins = bins._replace(means=lamp.removed(bins.means).astype(np.float32))
    return bins, unit


def _veil(found: Coarse | None, parts: Split, bins: Bins, unit: float, doubt: float) -> Veil:
    if found is None:
        return Veil(np.zeros(bins.means.shape), bins.side, Haze(parts.share, 0.0, parts.axis))
    of_core = operator([binned_kernel(parts.middle, bins.side)], bins.means.shape)(found.scene)
    # A level that is below 0 by less than the noise would only make the result negative.
    pedestal = 0.0 if -np.nanmedian(bins.deviations) < found.level < 0 else unit * found.level
    haze = Haze(parts.share, pedestal, parts.axis, doubt)
    return Veil(unit * (found.light - of_core).astype(float), bins.side, haze)


def without_haze(
    series: Series, blurs: Sequence[dict[str, Blur]], facts: Facts, check_psf: bool, limit: float
) -> tuple[Series, list[dict[str, Blur]], list[Finding]]:
    """The series with the haze of each frame, the blurs that are left, and what the user must know."""
    blurs, veils, findings = list(blurs), dict[tuple[int, int], Veil](), list[Finding]()
    if facts.gamma is not None or facts.positive is False:
        return series, blurs, findings
    for group, (own, channel) in enumerate(zip(blurs, series.channels, strict=True)):
        if len(own) > 1 or (parts := split(next(iter(own.values())), series.frame_shape)) is None:
            continue
        for frame in range(len(series.places[group])):
            progress, found, doubt = stage("haze", _SHARE / sum(map(len, series.places))), None, 1.0
            with labelled(channel), ONE_BLAS_THREAD:
                bins, unit = _bins(series, (group, frame), parts, facts, for_arrays(limit))
                if (larger := bins.doubled()).vary:
                    parts, of_mending = mended(parts, larger)
                    rough, told = solved(parts.kernels, larger, range(ROUGH_STEPS)), list[Finding]()
                    if check_psf and not frame:
                        parts, rough, told = fitted(parts, larger, rough)
                    parts = parts if frame else parts.suiting(rough.by_plane)
                    found, doubt, more = refined(parts.kernels, bins, rough, progress)
                    findings += [one.of_channel(channel) for one in of_mending + told + more]
                veils[group, frame] = _veil(found, parts, bins, unit, doubt)
        blurs[group] = dict.fromkeys(own, parts.core)
    return replace(series, veils=veils), blurs, list(dict.fromkeys(findings))
