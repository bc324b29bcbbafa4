"""Clipped data as the engine takes them: with draws in place of the clipped values, and with their bounds."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...imaging import psf
from ...imaging.operators.operator import Operator
from ...imaging.smoothing import gaussian_filter
from ...models.likelihoods.censored import Bounds
from ..measurement import filled, long_axes
from .examination import Screened
from .lamps import RIM, lamps
from .levels import is_spread, quantum, roughness
from .unclipping import unclipped

#: A blur that is still to be found is taken to be this Gaussian.
_UNKNOWN = 1.0
#: The light itself was clipped where a bound has under this share of a value's information, or where a
#: cube of this many pixels is clipped throughout.
_DEEP, _SOLID = 0.05, 25
#: The noise at a bound is guessed from this share of the pixels, and is at least this share of their range.
_NEAREST, _LEAST_NOISE = 0.15, 1e-3
#: Lamps can be told from noise if the range of the data is this many deviations.
_CLEAR = 20.0
#: They are taken out if their light is this many times that range. A sharp scene without lamps can give 0.7.
#: Among stars, the points can do more.
_LAMP, _STAR = 1.0, 3.0
#: The PSF is never exact: pixels near a lamp are left out if this share of its light exceeds their noise.
_PSF_ERROR = 0.05
#: A pixel of the scene is itself saturated if this share of its light falls on pixels that are.
_BEHIND = 0.98


class Clipping(NamedTuple):
    """The `values` less the `light` of a `layer` of lamps, which no image prior would allow for."""

    values: np.ndarray
    bounds: Bounds | None = None
    layer: np.ndarray | float = 0.0
    light: np.ndarray | float = 0.0


def _deep(clipped: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The clipped pixels that noise alone did not put there."""
    side = round(_SOLID ** (1 / long_axes(clipped.shape)))
    solid = ndimage.maximum_filter(ndimage.minimum_filter(clipped, side), side)
    return ndimage.binary_dilation(clipped & (solid | (share < _DEEP)), iterations=RIM, mask=clipped)


def _noise_near(exact: np.ndarray, sign: int) -> tuple[float, float]:
    """The noise's deviation among the brightest pixels, or the darkest, and a guess at that at the bound."""
    level, (low, high) = gaussian_filter(filled(exact), RIM), (np.nanmin(exact), np.nanmax(exact))
    nearest = sign * level >= np.quantile(sign * level[~np.isnan(exact)], 1 - _NEAREST)
    noise = max(roughness(np.where(nearest, exact, np.nan)) or roughness(exact), _LEAST_NOISE * (high - low))
    # Halfway between even noise and that of photons.
    growth = (high - low) / max(np.median(level[nearest]) - low, noise) if sign > 0 else 1.0
    return noise, noise * growth**0.25


def without_clipping(
    values: np.ndarray, screened: Screened, background: np.ndarray | float, with_lamps: bool = True
) -> Clipping:
    """The data are NaN where missing. The result has the `background` taken off."""
    blur, side = screened.blur, screened.saturated.astype(np.int8) - screened.floored
    exact = np.where(side, np.nan, values) if side.any() else values
    if not side.any() or not (span := np.nanmax(exact) - np.nanmin(exact)) > 0:
        return Clipping(screened.steady(exact) - background if np.any(background) else screened.steady(exact))
    step, darkest, share = quantum(exact), np.nanmin(exact), np.ones(side.shape)
    # What was rounded to a limit had already come within half a step of it.
    levels = {
        sign: np.nan_to_num(
            screened.steady(np.full(side.shape, (limit or 0.0) - sign * step / 2)) - background
        )
        for sign, limit in ((-1, screened.floor), (1, screened.saturation))
    }
    values, bounds = (
        screened.steady(values) - background,
        Bounds(side, np.where(side > 0, levels[1], levels[-1]), share),
    )
    for sign in np.intersect1d([-1, 1], side).tolist():
        at, (noise, at_bound), light = side == sign, _noise_near(exact, sign), np.zeros(side.shape)
        if with_lamps and sign > 0 and blur is not None and _CLEAR * at_bound < span:
            layer, light = lamps(values, at, levels[sign], blur, noise)
            if light.max() > span * (_LAMP if is_spread(filled(exact)) else _STAR):
                rim = ndimage.binary_dilation(at, iterations=RIM) & (_PSF_ERROR * light > noise)
                bounds = bounds._replace(level=bounds.level - light)
                return Clipping(np.where(at | rim, np.nan, values - light), bounds, layer, light)
        draws, share[at] = unclipped(
            values - light, at, levels[sign] - light, blur or psf.gaussian(_UNKNOWN), sign * at_bound
        )
        values[at] = draws + light[at]
        # Counts stay whole.
        values[at] = (darkest + step * np.rint((values + background - darkest) / step) - background)[at]
    # Light has no upper limit, so no draw would come near a value that is far above the ceiling.
    deep = _deep(screened.saturated, share)
    values[deep if blur else ndimage.binary_dilation(deep, iterations=RIM)] = np.nan
    return Clipping(values, bounds)


def shortfall(image: np.ndarray, lost: np.ndarray, level: np.ndarray, operator: Operator) -> np.ndarray:
    """What to add to a restored image, which filled the `lost` pixels in, to bring them up to `level`."""
    frame, padded = tuple(map(slice, image.shape)), operator.grid.padded
    inside, seen = (
        way(padded(np.ones(image.shape)))[frame].clip(1e-3) for way in (operator, operator.adjoint)
    )
    lacking = lost * np.maximum(level - operator(padded(image))[frame] / inside, 0.0)
    behind = lost & (operator.adjoint(padded(lost * 1.0))[frame] > _BEHIND * seen)
    return np.maximum(lacking, behind * (level - image))
