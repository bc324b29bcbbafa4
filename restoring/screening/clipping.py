"""Clipped data as the engine takes them: with draws in place of the clipped values, and with their bounds."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...imaging import psf
from ...imaging.operators.operator import Operator
from ...models.likelihoods.censored import Bounds
from ..measurement import filled, long_axes
from .examination import Screened
from .lamps import RIM, lamps
from .levels import is_spread, quantum, roughness
from .unclipping import unclipped

#: A blur that is still to be found is taken to be this Gaussian.
_UNKNOWN = 1.0
#: The light itself was clipped where a bound has under this share of a value's information, or where a cube of
#: this many pixels is clipped throughout.
_DEEP, _SOLID = 0.05, 25
#: The noise at a bound is guessed from this share of the pixels, and is at least this share of their range.
_NEAREST, _LEAST_NOISE = 0.15, 1e-3
#: Lamps can be told from noise if the range of the data is this many deviations.
_CLEAR = 20.0
#: They are taken out if their light is this many times that range. Among stars, the points can do more.
_LAMP, _STAR = 0.5, 3.0
#: The PSF is never exact: pixels near a lamp are left out if this share of its light exceeds their noise.
_PSF_ERROR = 0.05
#: A pixel of the scene is itself beyond a bound if this share of its light falls on pixels that are.
_BEHIND = 0.98


class Clipping(NamedTuple):
    """The `values` less the `light` of a `layer` of lamps, which no image prior would allow for."""

    values: np.ndarray
    bounds: Bounds | None = None
    layer: np.ndarray | float = 0.0
    light: np.ndarray | float = 0.0


def _deep(clipped: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The clipped pixels that noise alone did not put there. No draw would come near their values."""
    side = round(_SOLID ** (1 / long_axes(clipped.shape)))
    solid = ndimage.maximum_filter(ndimage.minimum_filter(clipped, side), side)
    return ndimage.binary_dilation(clipped & (solid | (share < _DEEP)), iterations=RIM, mask=clipped)


def _noise_near(exact: np.ndarray, sign: int) -> tuple[float, float]:
    """The noise's deviation among the brightest pixels, or the darkest, and a guess at that at the bound."""
    level, (low, high) = ndimage.gaussian_filter(filled(exact), RIM), (np.nanmin(exact), np.nanmax(exact))
    nearest = sign * level >= np.quantile(sign * level[~np.isnan(exact)], 1 - _NEAREST)
    noise = max(roughness(np.where(nearest, exact, np.nan)) or roughness(exact), _LEAST_NOISE * (high - low))
    # Halfway between even noise and that of photons.
    growth = (high - low) / max(np.median(level[nearest]) - low, noise) if sign > 0 else 1.0
    return noise, noise * growth**0.25


def without_clipping(values: np.ndarray, screened: Screened, background: np.ndarray | float) -> Clipping:
    """The data are NaN where missing. The result has the `background` taken off."""
    blur, side = screened.blur, screened.saturated.astype(np.int8) - screened.floored
    if not side.any():
        return Clipping(screened.steady(values) - background)
    exact = np.where(side, np.nan, values)
    step, darkest, span = quantum(exact), np.nanmin(exact), np.nanmax(exact) - np.nanmin(exact)
    # What was rounded to a limit had already come within half a step of it.
    limits = np.where(side > 0, screened.saturation or 0.0, screened.floor or 0.0) - side * step / 2
    values, share = screened.steady(values) - background, np.ones(side.shape)
    bounds = Bounds(side, np.nan_to_num(screened.steady(limits) - background), share)
    for sign in np.intersect1d([-1, 1], side).tolist():
        at, (noise, at_bound) = side == sign, _noise_near(exact, sign)
        level = screened.steady(np.full(side.shape, limits[at][0])) - background
        light: np.ndarray | float = 0.0
        if sign > 0 and blur is not None and _CLEAR * at_bound < span:
            layer, light = lamps(values, at, level, blur, noise)
            if np.max(light) > span * (_LAMP if is_spread(filled(exact)) else _STAR):
                rim = ndimage.binary_dilation(at, iterations=RIM) & (_PSF_ERROR * light > noise)
                bounds = bounds._replace(level=bounds.level - light)
                return Clipping(np.where(at | rim, np.nan, values - light), bounds, layer, light)
        draws, share[at] = unclipped(
            values - light, at, level - light, blur or psf.gaussian(_UNKNOWN), sign * at_bound
        )
        values[at] = draws + np.broadcast_to(light, at.shape)[at]
        values[at] = (darkest + step * np.rint((values + background - darkest) / step) - background)[at]
        deep = _deep(at, share)
        values[ndimage.binary_dilation(deep, iterations=RIM) if blur is None and sign > 0 else deep] = np.nan
    return Clipping(values, bounds)


def shortfall(image: np.ndarray, bounds: Bounds, lost: np.ndarray, operator: Operator) -> np.ndarray:
    """What to add to a restored image, which filled the `lost` pixels in, to take them beyond their bounds."""
    frame, padded, total = tuple(map(slice, image.shape)), operator.grid.padded, np.zeros(image.shape)
    inside, seen = (
        way(padded(np.ones(image.shape)))[frame].clip(1e-3) for way in (operator, operator.adjoint)
    )
    lacking = bounds.level - operator(padded(image))[frame] / inside
    for sign in -1, 1:
        at = lost & (bounds.side == sign)
        behind = at & (operator.adjoint(padded(at * 1.0))[frame] > _BEHIND * seen)
        total += sign * np.maximum(at * sign * lacking, behind * sign * (bounds.level - image)).clip(0)
    return total
