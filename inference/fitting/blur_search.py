"""A global search for the parameters of a blur, whose likelihood has many narrow modes.

The search only supplies a start: each candidate then refines the blur under its own model. It matches the
dips of the transfer function to those of an averaged periodogram, whatever smooth shape lies under them.
"""

import itertools

import numpy as np
from scipy import optimize

from ...imaging import Blur, Grid, Observation, Periodogram
from ...imaging.periodogram import tapered
from ...models import Candidate, psd, zoo
from ...models.generic import generic_scene
from ...models.parameters import Parameters
from ..likelihood.blurred_periodogram import BlurredPeriodogram, gain_of
from .census import MATTERS, VALLEY
from .learned_fit import LearnedFit
from .search import Effort, spread_starts

#: More tiles would cost more and hardly steady the average further.
_MOST_TILES = 200
#: A tile is this many blurs wide, so that it resolves the dips of the transfer function.
_BLURS_PER_TILE = 2.5
#: The least side of a tile by number of axes: with fewer, a longer side costs no more.
_LEAST_TILE = {1: 128, 2: 32, 3: 8}
#: Tiles start up to this many to a side's length, since the taper discounts their edges.
_TILES_PER_SIDE = 3
#: Noise levels to try under the blurred spectrum, as quantiles of that spectrum.
_FLOORS = np.array([0.02, 0.3, 0.6, 0.85])
#: Terms of the smooth surface can repeat each other, as in 1-D; singular values below this share are those.
_RANK_TOLERANCE = 1e-9
#: Those quantiles are rough, so they are taken from one frequency in so many, which shortens the sort.
_THINNING = 7
#: Modes are narrow, so starts lie densely along each parameter, up to a total that bounds the cost.
_STARTS_PER_AXIS, _MOST_STARTS = 48, 1200
#: The match is rough, so this many of its best starts are polished and judged by their likelihood. They must
#: differ by `_APART` prior deviations, so as not to be one mode.
_MATCHES, _APART = 4, 0.25
#: Where a valley is looked for, on the way from one match to another.
_BETWEEN = (0.3, 0.5)
#: The polish stays within its mode, and a climb follows it: its first and last step, in prior deviations, and
#: its evaluations for each parameter.
_SIMPLEX, _PRECISION, _EVALUATIONS = 0.05, 0.004, 30


def averaged(observation: Observation, values: np.ndarray, extent: tuple[int, ...]) -> Periodogram:
    """Welch's periodogram, over tiles a few blurs wide."""
    tile = tuple(
        min(n, max(int(_BLURS_PER_TILE * reach), _LEAST_TILE[values.ndim]) + 1 & ~1)
        for n, reach in zip(values.shape, extent, strict=True)
    )
    most = round(_MOST_TILES ** (1 / values.ndim))
    corners = [
        np.linspace(0, n - t, min(most, 1 + _TILES_PER_SIDE * (n - t) // t + (n > t))).astype(int)
        for n, t in zip(values.shape, tile, strict=True)
    ]
    windows = np.lib.stride_tricks.sliding_window_view(values, tile)
    return tapered(
        np.array([windows[corner] for corner in itertools.product(*corners)]),
        Grid(tile),
        1.0,
        observation,
        values.size,
    )


class _Match:
    """How badly a blur explains the log periodogram, once a smooth surface is fitted to what it leaves."""

    def __init__(self, blur: Blur, data: Periodogram) -> None:
        self.blur, self.data, self.parameters = blur, data, Parameters(blur.priors)
        self.used = np.flatnonzero(data.power > 0)
        nu = data.grid.nu_at(self.used)
        radius = np.sqrt(sum(n**2 for n in nu)) + 0.5 / max(data.grid.shape)
        directions = [a * b / radius**2 for a, b in itertools.combinations_with_replacement(nu, 2)]
        surface = [d * radial for d in directions for radial in (1, np.log(radius))] + [radius]
        axes, sizes, _ = np.linalg.svd(np.transpose([np.ones(len(radius)), *surface]), full_matrices=False)
        self.smooth = axes[:, sizes > _RANK_TOLERANCE * sizes[0]]
        self.observed = np.log(data.power.ravel()[self.used] / data.count.ravel()[self.used])
        self.scene = generic_scene(data.grid, axes=2)

    def __call__(self, point: np.ndarray) -> float:
        gain = gain_of(self.blur.at(self.parameters.at(point)).on(self.data.grid))
        blurred = self.data.expected(gain * self.scene).ravel()[self.used]
        floors = np.sort(blurred[::_THINNING])[(_FLOORS * len(blurred[::_THINNING])).astype(int)]
        left = self.observed - np.log(blurred + floors[:, None])
        return float(np.min(np.sum(left**2, axis=1) - np.sum((left @ self.smooth) ** 2, axis=1)))


def _best_matches(match: _Match, count: int) -> list[np.ndarray]:
    size = match.parameters.size
    points = spread_starts(min(_STARTS_PER_AXIS**size, _MOST_STARTS), size)
    misfits = np.array([match(point) for point in points])
    found: list[np.ndarray] = []
    for point in points[np.argsort(misfits)]:
        if all(np.abs(point - other).max() > _APART for other in found):
            found.append(point)
        if len(found) == count:
            break
    simplex = _SIMPLEX * np.eye(size + 1, size, -1)
    options = {"xatol": _PRECISION, "fatol": np.inf, "maxfev": _EVALUATIONS * size}
    return [
        optimize.minimize(
            match, p, method="Nelder-Mead", options=options | {"initial_simplex": p + simplex}
        ).x
        for p in found
    ]


def find_blur(
    blur: Blur, observation: Observation, data: Periodogram, values: np.ndarray, census: bool = False
) -> tuple[dict[str, np.ndarray], bool]:
    """The coordinates of the blur's parameters that suit a generic scene best, and whether they alone do.

    That is asked only in a `census`: a fit follows one mode of the blur, so another as high is lost.
    """
    (model,) = zoo({"scene": psd.flexible()}, {"white": psd.white()}).values()
    scout = Candidate("scout", model, blur, data.grid, data.standardized)
    match = _Match(blur, averaged(observation, values, blur.extent(values.ndim)))

    def fit_at(point: np.ndarray) -> LearnedFit:
        hints = {name: point[where] for name, where in match.parameters.columns.items()}
        through_blur = BlurredPeriodogram(data, scout.transfer(match.parameters.at(point)))
        return LearnedFit(scout, through_blur, hints, Effort(starts=1, draws=0), np.random.default_rng(0))

    points = _best_matches(match, _MATCHES)
    fits = list(map(fit_at, points))
    heights = [fit.exact_height() for fit in fits]
    top = int(np.argmax(heights))
    rivalled = census and any(
        height > heights[top] - MATTERS
        and np.abs(point - points[top]).max() > _APART
        and min(fit_at(point + step * (points[top] - point)).exact_height() for step in _BETWEEN)
        < height - VALLEY
        for point, height in zip(points, heights, strict=True)
    )
    fits[top].approach()
    return {name: fits[top].hints[name] for name in blur.priors}, not rivalled
