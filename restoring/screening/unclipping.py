"""Plausible values for clipped pixels, so that the spectra and the noise can be fitted as if there were none.

They are drawn beyond the bound, around a generic scene that is fitted under the censored likelihood. A lamp or
a star can be thousands of times as bright as all else, which no such scene allows for. So it has a sparse,
positive layer under the saturated pixels too.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, special

from ...imaging import Blur
from ...imaging.observation import open_grid
from ...imaging.operators.convolution import Convolution
from ...inference.seeds import generator
from ...models.generic import generic_scene
from ...models.likelihoods.censored import beyond, information
from ..measurement import filled, long_axes
from ..solvers import Matrix, minimise
from .levels import roughness

#: The generic scene's level is measured in the band between Gaussians of these widths, by this quantile
#: of the sizes there, over that of a unit normal.
_BAND, _QUANTILE, _NORMAL = (2.0, 4.0), 0.8, 1.28
#: Noise is taken to be at least this share of the range of the data.
_LEAST_NOISE = 1e-3
#: It is measured on the pixels that are expected within this many deviations of the bound, or the nearest.
_NEARBY, _FEWEST = 2.0, 100
#: Scene and noise are fitted in turn, until the noise changes by under this share.
_ROUNDS, _SETTLED = 6, 0.03
#: A fit takes at most this many steps, and ends when they gain under this many nats for each clipped pixel.
_STEPS, _TOLERANCE = 300, 1e-3
#: A source enters the layer from this many standard errors.
_SURE = 3.0


class Unclipped(NamedTuple):
    """The `values` with draws, the information of each, the `layer`, its `light`, and the `noise` there."""

    values: np.ndarray
    share: np.ndarray
    layer: np.ndarray
    light: np.ndarray
    noise: float


def _signal(operator: Convolution, values: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """The spectrum of a blurred generic scene, whose level is that of the `clear` values."""
    grid = operator.grid
    shape = operator.information(1.0) * generic_scene(grid, long_axes(values.shape))
    narrow, wide = (np.exp(-2 * (np.pi * width) ** 2 * grid.squared) for width in _BAND)
    band = np.subtract(*(ndimage.gaussian_filter(values, width) for width in _BAND))
    size = np.quantile(np.abs(band[clear]), _QUANTILE) / _NORMAL
    return size**2 / grid.mean((narrow - wide) ** 2 * shape) * shape


def _noise(left: np.ndarray, over: np.ndarray, clipped: np.ndarray, noise: float, fitted: float) -> float:
    """The likeliest deviation, from the residual that is `left` and from how far `over` the bound the fit is.

    The fit has used up the share `fitted` of the degrees of freedom.
    """
    near = over >= min(-_NEARBY * noise, np.sort(over[~clipped])[-_FEWEST:][0])
    squares, over = left[near & ~clipped] ** 2, over[near & clipped]
    # A misfit of the scene must not pass for noise.
    squares = np.minimum(squares, (4 * noise) ** 2)

    def slope(log: float) -> float:
        t = over / np.exp(log)
        used = fitted * (len(squares) + information(t).sum())
        return float(squares.sum() / np.exp(2 * log) - len(squares) + used - t @ beyond(t)[1])

    low, high = np.log([max(noise / 4, _LEAST_NOISE), 4 * noise])
    return float(
        np.exp(low if slope(low) <= 0 else high if slope(high) >= 0 else optimize.brentq(slope, low, high))
    )


class _Fit:
    """A blurred generic scene and a layer of sources, for `values` that are at least `level` where `clipped`."""

    def __init__(
        self, values: np.ndarray, level: np.ndarray, clipped: np.ndarray, blur: Blur, lamps: bool
    ) -> None:
        self.grid = grid = open_grid(values.shape, [blur])
        self.operator, seen = Convolution(grid, blur.on(grid)), ~np.isnan(values)
        clear, complete = seen & ~ndimage.binary_dilation(clipped, iterations=3), filled(values)
        self.signal = _signal(self.operator, complete, clear if clear.sum() > seen.sum() / 4 else seen)
        self.data, self.exact, self.at = (
            grid.padded(complete),
            grid.padded(seen & ~clipped),
            np.nonzero(clipped),
        )
        self.level = level[self.at]
        peak = np.unravel_index(grid.lags(self.operator.transfer).argmax(), grid.shape)
        near = ndimage.maximum_filter(grid.padded(clipped & lamps), 3, mode="wrap")
        self.support = np.roll(near, np.negative(peak), grid.axes)
        self.smooth = ndimage.gaussian_filter(grid.extended(complete), 1.0, mode="wrap")
        self.layer, self.light = np.zeros((2, *grid.shape))
        #: The share of the degrees of freedom that the fit takes.
        self.freedom = 0.0

    def climb(self, noise: float) -> None:
        """To the mode under this `noise`. The layer is the square of its unknowns, which keeps it positive."""
        grid, transfer, count = self.grid, self.operator.transfer, np.count_nonzero(self.support)
        kept = self.signal / (self.signal + noise**2)
        kept.flat[0] = 1.0
        # Each unknown is in units of its standard error.
        root, error = noise * np.sqrt(kept), grid.mean(self.operator.information(1 - kept)) ** -0.5 * noise

        def energy(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
            roots, spectrum = unknowns[:count], grid.forward(unknowns[count:].reshape(grid.shape))
            self.smooth, self.layer[self.support] = grid.inverse(root * spectrum), error * roots**2
            self.light = self.operator(self.layer) if count else self.light
            expected = self.smooth + self.light
            pull = self.exact * (expected - self.data) / noise
            logs, slopes = beyond((expected[self.at] - self.level) / noise)
            prior = grid.size * grid.mean((1 - kept) * np.abs(spectrum) ** 2)
            value = (np.vdot(pull, pull) + prior) / 2 - logs.sum() + _SURE * roots @ roots
            pull[self.at] = -slopes
            pull = grid.forward(pull / noise)
            of_layer = _SURE + error * grid.inverse(transfer.conj() * pull)[self.support] if count else 0.0
            return value, np.append(2 * roots * of_layer, grid.inverse(root * pull + (1 - kept) * spectrum))

        def preconditioner(unknowns: np.ndarray) -> Matrix:
            scales = np.append(1 / (2 * _SURE + 4 * unknowns[:count] ** 2), np.ones(grid.size))
            return lambda gradient: scales * gradient

        field = grid.filter(self.smooth, (kept + 1e-6) ** -0.5 / noise)
        start = np.append(np.sqrt(self.layer[self.support] / error + 0.1), field)
        energy(minimise(energy, start, preconditioner, range(_STEPS), _TOLERANCE * len(self.level))[0])
        self.freedom = grid.mean(kept)


def unclipped(
    values: np.ndarray, clipped: np.ndarray, level: np.ndarray | float, side: int, blur: Blur, lamps: bool
) -> Unclipped:
    """For data that are NaN where missing, and beyond the `level` on this `side` where they are `clipped`."""
    exact = np.where(clipped, np.nan, values)
    unit = side * float(np.nanmax(exact) - np.nanmin(exact))
    # Only the box around the clipped pixels takes part.
    reach, places = np.array(blur.extent(values.ndim)) + 2 * int(_BAND[1]), np.argwhere(clipped)
    box = tuple(map(slice, np.maximum(places.min(0) - reach, 0), places.max(0) + reach + 1))
    inside, bound = clipped[box], np.broadcast_to(level / unit, values.shape)[box]
    data, frame = np.where(inside, bound, values[box] / unit), tuple(map(slice, inside.shape))
    fit, seen = _Fit(data, bound, inside, blur, lamps), ~np.isnan(data)
    noise = max(roughness(exact[box] / unit), _LEAST_NOISE)
    for _ in range(_ROUNDS):
        fit.climb(noise)
        expected, last = (fit.smooth + fit.light)[frame], noise
        noise = _noise((data - expected)[seen], (expected - bound)[seen], inside[seen], noise, fit.freedom)
        if abs(np.log(noise / last)) < _SETTLED:
            break
    over = (expected - bound)[inside] / noise
    chances = np.log1p(-generator(0, "clipped", str(side)).random(len(over))) + special.log_ndtr(over)
    values, (share, layer, light) = values.copy(), np.zeros((3, *values.shape))
    values[clipped] = unit * (expected[inside] - noise * special.ndtri_exp(chances))
    share[clipped], layer[box], light[box] = information(over), fit.layer[frame], fit.light[frame]
    return Unclipped(values, share, unit * layer, unit * light, abs(unit) * noise)
