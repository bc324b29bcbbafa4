"""Noise that a bright scene hides from the stationary models.

A few strong features can outweigh the noise at nearly every frequency. The models then take it for the
scene's fine detail, whatever their evidence. Between the features it stands alone, so it is fitted there.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ...imaging import Grid
from ...inference.image.hypothesis import Wiener
from ..measurement import long_axes
from ..solvers import not_negative_fit

#: By the number of axes: the side of the part that is looked at, and the width of the local power's window.
_SIDE, _WIDTH = {1: 8192, 2: 128, 3: 32}, {1: 10.0, 2: 2.5, 3: 1.6}
#: It needs this many pixels.
_FEWEST = 200
#: A place is calm if its local power is under this many times this quantile of all.
_CALM, _QUANTILE = 1.7, 0.25
#: The calm places and their spectrum are found in turn. Each fit is reweighted this often.
_ROUNDS, _REWEIGHTINGS = 3, 8
#: Noise may have been smoothed by Gaussians of these deviations.
_SMOOTHINGS = (0.4, 0.5, 0.6, 0.75, 0.9, 1.1, 1.4, 1.8)
#: The widest ones can imitate the scene too, so they are left out as long as this share of the lead remains.
_KEPT = 0.8
#: Such noise must beat any grain of the scene by this many nats, and be this many times the models' noise.
_EVIDENT, _LOUDER = 12.0, 2.0
#: It leaves the scene at least this share of its spectrum.
_LEAST_LEFT = 0.2


def _noises(grid: Grid, fitted: np.ndarray) -> Iterator[np.ndarray]:
    """The spectra that the noise may be made of: the `fitted` one, white noise, and smoothed noise."""
    yield fitted
    lags = np.arange(-8, 9)
    for width in (0.1, *_SMOOTHINGS):
        taps = np.exp(-((lags / width) ** 2) / 2)
        responses = (np.cos(2 * np.pi * nu[..., None] * lags) @ taps / taps.sum() for nu in grid.nu)
        yield np.broadcast_to(math.prod(responses) ** 2, grid.half_shape)


def _fitted(power: np.ndarray, terms: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float]:
    """The amounts of the `terms` under which the periodogram is likeliest, and its mean log likelihood."""
    expected = start
    for _ in range(_REWEIGHTINGS):
        design = terms / expected
        sizes = np.linalg.norm(design, axis=1)
        amounts = not_negative_fit((design / sizes[:, None]).T, power / expected) / sizes
        # Half a step in the logarithm keeps the weights from swinging.
        fitted = np.maximum(amounts @ terms, 1e-3 * expected)
        expected = np.sqrt(expected * fitted)
    return amounts, -float(np.mean(np.log(fitted) + power / fitted)) / 2


def _calm(white: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """A smooth window over the calm places of whitened data."""
    width = _WIDTH[long_axes(white.shape)]
    local = ndimage.gaussian_filter(white**2, width, mode="wrap")
    calm = usable & (local < _CALM * np.quantile(local[usable], _QUANTILE))
    return (2 * ndimage.gaussian_filter(1.0 * calm, width, mode="constant") - 1).clip(0) ** 2


def middle(values: np.ndarray) -> np.ndarray:
    """The part of a frame that is looked at."""
    side = _SIDE[long_axes(values.shape)]
    return values[tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in values.shape)].copy()


def hidden_noise(white: np.ndarray, spectrum: np.ndarray, grid: Grid, wiener: Wiener) -> np.ndarray | None:
    """The noise's spectrum, if the calm places show much more than `wiener` has, and no scene could give it.

    `white` is the `middle` of the frame, whitened by `spectrum`, and NaN where it is missing.
    """
    part, usable, white = Grid(white.shape), ~np.isnan(white), np.nan_to_num(white)
    if usable.sum() < _FEWEST:
        return None
    spectrum, wiener_there = (
        grid.nearest(spectrum, part.nu),
        Wiener(*(grid.nearest(one, part.nu) for one in wiener)),
    )
    grains = [wiener_there.image, *((part.squared + 1e-4) ** -power for power in (0, 0.5, 1, 2))]
    scenes = [np.abs(wiener_there.transfer) ** 2 * grain for grain in grains]
    spectra = np.array([*scenes, *_noises(part, wiener_there.noise)])
    terms = (spectra / spectrum).reshape(len(spectra), -1)[:, 1:] + 1e-30
    calm = np.ones(terms.shape[1])
    for _ in range(_ROUNDS):
        field = part.filter(white, np.append(calm[0], calm).reshape(part.half_shape) ** -0.5)
        if not (window := _calm(field, usable)).any():
            return None
        power = np.abs(part.forward(window * field)).ravel()[1:] ** 2 * calm / np.mean(window**2)
        calm = np.maximum(_fitted(power, terms, calm)[0] @ terms, 1e-3 * calm)
    fits = [
        _fitted(power, terms[:count], calm)
        for count in (len(scenes), *range(len(scenes) + 2, len(terms) + 1))
    ]
    leads = np.array([fit for _, fit in fits]) * np.sum(window**2) ** 2 / np.sum(window**4)
    of_noise, of_colour = leads.max() - leads[0], leads[1:] - leads[1]
    kept = int(np.argmax(of_colour >= _KEPT * of_colour.max())) if of_colour.max() > _EVIDENT else 0
    amounts = fits[1 + kept][0][len(scenes) :]
    noise = np.tensordot(amounts, spectra[len(scenes) :][: len(amounts)], 1)
    # Its level counts where the scene fades into it.
    share = np.minimum(noise / wiener_there.data, 1.0)
    louder = part.mean(share * (1 - share) * np.log(noise / wiener_there.noise / _LOUDER + 1e-30)) > 0
    if not (louder and of_noise > _EVIDENT):
        return None
    whole = sum(amount * one for amount, one in zip(amounts, _noises(grid, wiener.noise), strict=False))
    return np.maximum(whole, 1e-12 * np.max(whole))


def raised(wiener: Wiener, noise: np.ndarray) -> Wiener:
    """With this `noise`, which the models took for scene."""
    left = np.maximum(wiener.data - noise, 0.0) / np.maximum(wiener.signal, wiener.data - noise).clip(1e-300)
    return Wiener(wiener.transfer, wiener.image * left.clip(_LEAST_LEFT), noise)
