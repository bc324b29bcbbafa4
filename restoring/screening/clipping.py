"""Clipped data as the engine takes them: with draws in place of the clipped values, and with their bounds."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from ...imaging import psf
from ...models.likelihoods.censored import Bounds
from .examination import Screened
from .levels import quantum
from .unclipping import Unclipped, unclipped

#: A blur that is still to be found is taken to be this Gaussian. Saturated patches then spoil the pixels
#: within this distance.
_UNKNOWN, _SPOILED = 1.0, 2
#: A source is a lamp if its light is this many times the range of the other data.
_LAMP = 3.0
#: The PSF is never exact: pixels near a lamp are left out if this share of its light exceeds their noise.
_PSF_ERROR = 0.05


class Clipping(NamedTuple):
    """The `values` less the `light` of a `layer` of lamps, which no image prior would allow for."""

    values: np.ndarray
    bounds: Bounds | None = None
    layer: np.ndarray | float = 0.0
    light: np.ndarray | float = 0.0


def _lamps(found: Unclipped, saturated: np.ndarray, span: float) -> np.ndarray:
    """The places of the layer that hold lamps."""
    labels, count = ndimage.label(ndimage.maximum_filter(saturated, 5))
    peaks = ndimage.maximum(found.light, labels, np.arange(1, count + 1))
    return np.append(False, np.greater(peaks, _LAMP * span))[labels]


def without_clipping(values: np.ndarray, screened: Screened, background: np.ndarray | float) -> Clipping:
    """The data are NaN where missing. The result has the `background` taken off."""
    saturated, blur = screened.saturated, screened.blur
    side = saturated.astype(np.int8) - screened.floored
    if not side.any():
        return Clipping(screened.steady(values) - background)
    exact = np.where(side, np.nan, values)
    step, darkest, span = quantum(exact), np.nanmin(exact), np.nanmax(exact) - np.nanmin(exact)
    # What was rounded to the limit had already come within half a step of it.
    level = np.where(saturated, screened.saturation or 0.0, screened.floor or 0.0) - side * step / 2
    values, share, layer, light = screened.steady(values) - background, np.ones(values.shape), 0.0, 0.0
    for sign in np.intersect1d([-1, 1], side).tolist():
        at, lamps = side == sign, sign > 0 and blur is not None
        bound = screened.steady(np.full(values.shape, level[at][0])) - background
        found = unclipped(values, at, bound, sign, blur or psf.gaussian(_UNKNOWN), lamps)
        values, share[at] = found.values, found.share[at]
        # Counts stay whole.
        values[at] = (darkest + step * np.rint((values + background - darkest) / step) - background)[at]
        if lamps and (lit := _lamps(found, saturated, span)).any():
            layer = found.layer * lit
            light = signal.fftconvolve(layer, np.asarray(blur.kernel(values.ndim)), "same")
            rim = ndimage.binary_dilation(saturated & lit, iterations=_SPOILED) & (
                _PSF_ERROR * light > found.noise
            )
            values = np.where(rim & ~saturated, np.nan, values - light)
    if blur is None:
        patches = saturated & (ndimage.uniform_filter(1.0 * saturated, 3) > 0.6)
        values[ndimage.binary_dilation(patches, iterations=_SPOILED)] = np.nan
    bounds = Bounds(
        side * ~np.isnan(values), np.nan_to_num(screened.steady(level) - background - light), share
    )
    return Clipping(values, bounds, layer, light)
