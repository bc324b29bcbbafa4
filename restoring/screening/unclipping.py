"""Plausible values for clipped pixels, so that the spectra and the noise can be fitted as if there were none.

They are drawn beyond the bound, around a generic scene that is fitted under the censored likelihood.
"""

import numpy as np
from scipy import ndimage, optimize, special

from ...imaging import Blur
from ...imaging.observation import open_grid
from ...imaging.operators.convolution import Convolution
from ...inference.seeds import generator
from ...models.likelihoods.censored import Bounds, Censored, beyond, information
from ...models.likelihoods.gaussian import Gaussian
from ..measurement import filled
from ..solvers import minimise
from .generic_fit import box_around, generic_signal

#: The noise is measured within this many deviations of the bound, or else on so many of the nearest pixels.
_NEARBY, _FEWEST = 2.0, 100
#: It stays within this factor of the first guess, since a misfit of the scene must not pass for noise.
_LEEWAY = 3.0
#: Scene and noise are fitted in turn, until the noise changes by under this share.
_ROUNDS, _SETTLED = 6, 0.03
#: A fit takes at most this many steps, and ends when they gain under this many nats for each clipped pixel.
_STEPS, _TOLERANCE = 100, 1e-3


def _noise(left: np.ndarray, over: np.ndarray, clipped: np.ndarray, noise: float, fitted: float) -> float:
    """The likeliest deviation, from the residual that is `left` and from how far `over` the bound the fit is.

    The fit has used up the share `fitted` of the degrees of freedom.
    """
    near = over >= min(-_NEARBY * noise, np.sort(over[~clipped])[-_FEWEST:][0])
    squares, over = left[near & ~clipped] ** 2, over[near & clipped]

    def slope(log: float) -> float:
        t = over / np.exp(log)
        used = fitted * (len(squares) + information(t).sum())
        return float(squares.sum() / np.exp(2 * log) - len(squares) + used - t @ beyond(t)[1])

    ends = np.log(_LEEWAY) * np.array([-1, 1])
    if slope(ends[0]) * slope(ends[1]) >= 0:
        return float(np.exp(ends[int(slope(ends[1]) > 0)]))
    return float(np.exp(optimize.brentq(slope, *ends)))


def _mode(data: Censored, signal: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The likeliest blurred scene under the spectrum `signal`."""
    grid, stiffness = data.grid, 1 / (signal + 1e-6 * data.level)
    stiffness.flat[0] = 0.0
    response = 1 / (stiffness + 1 / data.level)

    def energy(expected: np.ndarray) -> tuple[float, np.ndarray]:
        (misfit, slope), pull = data.misfit(expected, data.data), grid.filter(expected, stiffness)
        return misfit + np.vdot(expected, pull) / 2, slope + pull

    start, tolerance = grid.filter(start, response / data.level), _TOLERANCE * np.count_nonzero(data.pulls)
    return minimise(
        energy, start, lambda _: lambda slope: grid.filter(slope, response), range(_STEPS), tolerance
    )[0]


def unclipped(
    values: np.ndarray, clipped: np.ndarray, level: np.ndarray, blur: Blur, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """A draw for each `clipped` pixel, and its bound's information. The `values` are NaN where missing.

    `unit` is a guess at the noise's deviation. It is negative if the `level` bounds the pixels from above.
    """
    box = box_around(clipped, blur)
    inside, bound = clipped[box], level[box] / unit
    data = np.where(inside, bound, values[box] / unit)
    grid, frame, seen = open_grid(data.shape, [blur]), tuple(map(slice, data.shape)), ~np.isnan(data)
    operator, complete = Convolution(grid, blur.on(grid)), filled(data)
    clear = seen & ~ndimage.binary_dilation(inside, iterations=3)
    signal = generic_signal(operator, complete, clear if clear.sum() > seen.sum() / 4 else seen)
    bounds = Bounds(*map(grid.padded, (1.0 * inside, bound, np.ones(data.shape))))
    expected, noise = grid.extended(complete), 1.0
    for _ in range(_ROUNDS):
        whole = Gaussian(operator, grid.padded(complete), grid.padded(seen / noise), noise**2)
        expected, last = _mode(Censored.of(whole, bounds, bounds.side / noise), signal, expected), noise
        left, over = data - expected[frame], expected[frame] - bound
        noise = _noise(left[seen], over[seen], inside[seen], noise, grid.mean(signal / (signal + noise**2)))
        if abs(np.log(noise / last)) < _SETTLED:
            break
    over = over[inside] / noise
    chances = np.log1p(-generator(0, "clipped").random(len(over))) + special.log_ndtr(over)
    return unit * (bound[inside] + noise * (over - special.ndtri_exp(chances))), information(over)
