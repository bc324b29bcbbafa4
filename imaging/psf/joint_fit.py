"""Fitting sources and their common kernel in turn, so that no neighbour's light is taken for the kernel's."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import linalg

from .measured import level_and_noise, rim
from .sources import SEEN, cut
from .variation import Terms, Trend, bends, sheared, sizes_and_elongations, stretch_slopes, trend
from .wings import cleared, significant

#: The turns, and in each the steps of the solve for the kernel.
_TURNS, _STEPS = 8, 12
#: Below this width in pixels the kernel is fitted on a grid twice as fine, if it has this many sources.
_UNDERSAMPLED, _FEWEST = 2.6, 4
#: A source's own light counts as noise by this share.
_OF_OWN = 0.02
#: A point is odd if it differs from the kernel this many times as much as most do, and by this share.
_ODD, _NOTICEABLE = 3.0, 0.1
#: The sinc that moves the kernel between its samples fades over this many of them.
_FADE = 3.5
#: A source's height, place and stretch are fitted within this many widths of it.
_CORE = 3.0
#: No stretch goes beyond the first, a factor of 2.7. In one turn it changes by at most the second.
_MOST_STRETCH, _LEAP = 1.0, 0.4
#: What a stretch leaves unexplained is expected to be within this share of the wings.
_MOST_REST = 0.1

#: A kernel as a function of the distances from its middle, along each axis.
_Drawing = Callable[[Sequence[np.ndarray]], np.ndarray]


class _Box(NamedTuple):
    """The pixels around one source, without background and neighbours, and their precisions."""

    light: np.ndarray
    weights: np.ndarray


def _applied(matrices: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    """Each matrix along its own axis."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def _sinc(apart: np.ndarray) -> np.ndarray:
    return np.asarray(np.sinc(apart) * np.exp(-((apart / _FADE) ** 2) / 2))


def _shifting(wanted: Sequence[np.ndarray], known: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The matrices that interpolate from the `known` places along each axis, which are a pixel apart."""
    return [_sinc(at[:, None] - nodes) for at, nodes in zip(wanted, known, strict=True)]


def _bell(radii: np.ndarray) -> np.ndarray:
    """A Gaussian with a full width of 1 at half maximum."""
    return np.asarray(0.5 ** (2 * radii) ** 2)


def _wings(radii: np.ndarray) -> np.ndarray:
    """About the most light that a PSF has so many widths from its peak of 1."""
    return np.asarray((1 + radii**2) ** -2)


def _without_plane(values: np.ndarray, at: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The box around `at`, less a plane through the background that lies further out."""
    wide = np.r_[reach[:-2], 3 * reach[-2:] // 2]
    box = tuple(slice(max(k - r, 0), k + r + 1) for k, r in zip(at, wide, strict=True))
    around, outer = values[box], rim(values[box].shape)
    level, noise = level_and_noise(around[outer])
    empty = outer & (np.abs(around - level) <= SEEN * noise)
    terms = np.column_stack([np.ones(empty.sum()), np.argwhere(empty)])
    height, *slopes = np.linalg.lstsq(terms, around[empty] - level)[0]
    indices = np.ix_(*map(np.arange, around.shape))
    plane = sum(slope * index for slope, index in zip(slopes, indices, strict=True))
    return cut(around - level - height - plane, at - [side.start for side in box], reach)


class JointFit:
    """Of sources at the whole numbers `places`. Those that are `used` teach a kernel with this `reach`.

    `widths` has a first guess for each source. The kernel follows the polynomials `terms` over the field.
    """

    def __init__(
        self,
        values: np.ndarray,
        places: np.ndarray,
        used: np.ndarray,
        widths: np.ndarray,
        reach: np.ndarray,
        terms: Terms,
    ) -> None:
        self.places, self.used, self.reach, self.terms = places, used.copy(), reach, terms
        self.width, self.widths = np.median(widths[used], axis=0), widths
        self.left, self.noise = values.copy(), level_and_noise(values)[1] or 1e-9 * np.nanmax(np.abs(values))
        self.finer = np.where((self.width < _UNDERSAMPLED) & (used.sum() >= _FEWEST), 2, 1)
        self.lags = [np.arange(-r * f, r * f + 1) / f for r, f in zip(reach, self.finer, strict=True)]
        self.pixels = [np.arange(-r, r + 1.0) for r in reach]
        self.fine = _bell(self._radii(self.lags))
        self.heights, self.offsets = np.zeros(len(places)), np.zeros(places.shape)
        self.models = np.zeros((len(places), *(2 * reach + 1)), np.float32)
        self.stretches = np.pad(np.log(widths / self.width), [(0, 0), (0, values.ndim > 1)])
        self.trend: Trend | None = None
        self.following = used.copy()
        #: The kernel's bends, and for each the coefficients of the terms.
        self.bends, self.bending = (
            np.zeros((0, *self.fine.shape)),
            np.zeros((len(terms.powers), values.ndim + 1)),
        )
        #: What no stretch explains, as an image for each term.
        self.rest = np.zeros((len(terms.powers), *(2 * reach + 1)))
        varies = len(terms.powers) > 1
        for turn in range(_TURNS):
            boxes = self._sweep()
            if turn > 1:
                self._drop_odd(boxes)
            self._teach(boxes)
            if varies:
                self._stretch(boxes, bending=turn >= _TURNS // 2)
        for _ in range(2 * varies):
            self._teach_rest(self._sweep())
        powers = self.heights[self.used] ** 2
        #: The share of the sources, by their weight, that show each pixel of the box clear of neighbours.
        self.shown = np.average([boxes[k].weights > 0 for k in np.flatnonzero(self.used).tolist()], 0, powers)

    def _radii(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        """In widths."""
        return np.sqrt(sum((one / width) ** 2 for one, width in zip(np.ix_(*lags), self.width, strict=True)))

    def _moving(self, pixels: Sequence[np.ndarray], scales: np.ndarray) -> list[np.ndarray]:
        """The matrices that give the kernel at these distances from its middle, once widened by `scales`."""
        each = zip(pixels, scales, self.lags, self.finer, strict=True)
        return [_sinc(finer * (at[:, None] / scale - lags)) / scale for at, scale, lags, finer in each]

    def _about(self, offset: np.ndarray) -> list[np.ndarray]:
        return [pixels - at for pixels, at in zip(self.pixels, offset, strict=True)]

    def _drawing(self, place: np.ndarray, stretch: np.ndarray) -> _Drawing:
        """The kernel at a `place`."""
        terms = self.terms.at(place[None])[0]
        bent = self.fine + np.tensordot(terms @ self.bending, self.bends, 1) if len(self.bends) else self.fine
        kernel, scales = sheared(bent, stretch, self.finer[-1] / self.finer[-2:][0])
        rest = np.tensordot(terms, self.rest, 1) if self.rest.any() else None

        def draw(pixels: Sequence[np.ndarray]) -> np.ndarray:
            image = _applied(self._moving(pixels, scales), kernel)
            if rest is None:
                return image
            return image + _applied(_shifting(pixels, self.pixels), rest)

        return draw

    def _stretches_at(self, places: np.ndarray) -> np.ndarray:
        if self.trend is None:
            return np.zeros((len(places), self.stretches.shape[1]))
        return np.clip(self.terms.at(places) @ self.trend.coefficients, -_MOST_STRETCH, _MOST_STRETCH)

    def kernel_at(self, place: np.ndarray) -> np.ndarray:
        """The image of a point at `place`, in the middle of a box of pixels."""
        return self._drawing(place, self._stretches_at(place[None])[0])(self.pixels).clip(0)

    def _overlap(self, k: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """Where the box of source `k` and the frame meet: in the frame, and in the box."""
        corner = self.places[k] - self.reach
        low, high = np.maximum(corner, 0), np.minimum(corner + 2 * self.reach + 1, self.left.shape)
        return tuple(map(slice, low, high)), tuple(map(slice, low - corner, high - corner))

    def _sweep(self) -> dict[int, _Box]:
        """Fit each source. A pixel then teaches only through the source whose wings should lead there."""
        boxes = {k: self._fitted(k) for k in range(len(self.places))}
        wings = _wings(self._radii(self.pixels)).astype(np.float32)
        leading = np.zeros(self.left.shape, np.float32)
        for k in np.flatnonzero(self.used).tolist():
            frame, box = self._overlap(k)
            leading[frame] = np.maximum(leading[frame], np.float32(self.heights[k]) * wings[box])
        for k in np.flatnonzero(self.used).tolist():
            frame, box = self._overlap(k)
            boxes[k].weights[box] *= np.float32(self.heights[k]) * wings[box] >= leading[frame]
        return boxes

    def _linearised(self, k: int, draw: _Drawing, box: _Box, shaping: bool) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations for the height of source `k` and, times it, the changes of its place.

        With `shaping`, those of its stretch and its bends follow.
        """
        near = [
            np.abs(pixels) <= _CORE * width for pixels, width in zip(self.pixels, self.widths[k], strict=True)
        ]
        pixels = [about[one] for about, one in zip(self._about(self.offsets[k]), near, strict=True)]
        shape, steps = draw(pixels), 1e-3 * np.eye(len(pixels))
        slopes = [
            (draw([at + by for at, by in zip(pixels, step, strict=True)]) - shape) / 1e-3 for step in steps
        ]
        rows = [shape, *(-slope for slope in slopes)]
        if shaping:
            moving = self._moving(pixels, np.exp(self.stretches[k, : len(pixels)]))
            rows += stretch_slopes(list(np.ix_(*pixels)), slopes) + [
                _applied(moving, one) for one in self.bends
            ]
        design, (light, weights) = (
            np.reshape(rows, (len(rows), -1)),
            (one[np.ix_(*near)].ravel() for one in box),
        )
        return (design * weights) @ design.T, design @ (weights * light)

    def _fitted(self, k: int) -> _Box:
        """Fit source `k`, and take it from the data in place of its last fit."""
        left = _without_plane(self.left, self.places[k], self.reach)
        known, light = np.isfinite(left), np.nan_to_num(left) + self.models[k]
        core = known * _bell(self._radii(self._about(self.offsets[k]))) ** 0.5
        draw = self._drawing(self.places[k], self.stretches[k])
        for _ in range(1 if self.heights[k] else 3):
            height, *moves = np.linalg.lstsq(*self._linearised(k, draw, _Box(light, core), False))[0]
            self.heights[k] = max(height, 0.0)
            if height > 0:
                moved = self.offsets[k] + np.clip(moves / height, -0.5, 0.5)
                self.offsets[k] = np.clip(moved, -self.width, self.width)
        model = (self.heights[k] * draw(self._about(self.offsets[k]))).astype(np.float32)
        frame, box = self._overlap(k)
        self.left[frame] -= (model - self.models[k].astype(float))[box]
        self.models[k] = model
        # What is left over a wide region is other light, such as a galaxy's, and what is sharp is a defect.
        left, variance = known * (light - model), self._variance(k)
        wide = np.abs(ndimage.gaussian_filter(left, self.width / 2)) - _MOST_REST * model
        sharp = (
            np.abs(left - ndimage.gaussian_filter(left, 1.0)) - SEEN * np.sqrt(variance) - _MOST_REST * model
        )
        return _Box(light, known / (variance + (3 * np.maximum(wide, sharp).clip(0)) ** 2))

    def _variance(self, k: int) -> np.ndarray:
        return np.asarray(self.noise**2 + (_OF_OWN * self.models[k].astype(float)) ** 2)

    def _teachers(self) -> list[int]:
        if not (teaching := self.used & (self.heights > 0)).any():
            raise ValueError("found no bead or star that shows the PSF: the sources have no shape in common")
        return np.flatnonzero(teaching).tolist()

    def _drop_odd(self, boxes: dict[int, _Box]) -> None:
        """Stop using the sources that do not have the kernel's shape, within their noise."""
        misfits = np.full(len(self.places), np.inf)
        for k in self._teachers():
            (light, weights), model = boxes[k], self.models[k]
            if (core := (model > _NOTICEABLE * model.max()) & (weights > 0)).any():
                misfits[k] = np.mean((light - model)[core] ** 2) / np.mean(model[core] ** 2)
        expected = np.maximum(
            np.median(misfits[self.used]), (2 * self.noise / (self.heights + self.noise)) ** 2
        )
        self.used &= misfits <= np.maximum(_ODD**2 * expected, _NOTICEABLE**2)

    def _teach(self, boxes: dict[int, _Box]) -> None:
        """Move the kernel towards its least squares, and keep its core in the middle.

        The step leaves the shears out, which only slows it.
        """
        shape, scales = self.fine.shape, np.exp(self.stretches[:, : self.fine.ndim])
        moving = {k: self._moving(self._about(self.offsets[k]), scales[k]) for k in self._teachers()}

        def gathered(images: dict[int, np.ndarray], power: int = 1) -> np.ndarray:
            terms = (_applied([m.T**power for m in moving[k]], boxes[k].weights * images[k]) for k in moving)
            return sum(terms, np.zeros(shape)).ravel()

        def normal(change: np.ndarray) -> np.ndarray:
            return gathered(
                {k: self.heights[k] ** 2 * _applied(moving[k], change.reshape(shape)) for k in moving}
            )

        weights = gathered({k: np.array(self.heights[k] ** 2) for k in moving}, 2).reshape(shape)
        precision = ndimage.maximum_filter(weights, 3).ravel() + 1e-6 * weights.max() + 1e-300
        target = gathered({k: self.heights[k] * (boxes[k].light - self.models[k]) for k in moving})
        size = (len(target),) * 2
        # A little damping leaves alone what the sources' offsets do not tell.
        matrix = linalg.LinearOperator(
            size, lambda change: normal(change) + 0.01 * precision * change, dtype=float
        )
        inverse = linalg.LinearOperator(size, lambda gradient: gradient / precision, dtype=float)
        change = linalg.cg(matrix, target, rtol=1e-3, maxiter=_STEPS, M=inverse)[0].reshape(shape)
        radii = self._radii(self.lags)
        fine = cleared(self.fine + change, weights + 1e-300, radii)
        core = fine * _bell(radii)
        centre = np.array([2 * np.sum(core * lags) / core.sum() for lags in np.ix_(*self.lags)])
        self.fine = ndimage.shift(fine, -centre * self.finer, order=5, mode="nearest") / fine.max()
        self.offsets += centre

    def _stretch(self, boxes: dict[int, _Box], bending: bool) -> None:
        """Measure each source's own stretch and bends, and give all of them those of the trend.

        The stretches are measured under the trend's bends, which mostly are none: that makes them surer.
        """
        teachers, count = self._teachers(), self.stretches.shape[1]
        if bending:
            self.bends = bends(self.fine, self.lags, self.width)
        places, heights = self.places[teachers], self.heights[teachers, None]
        systems = (
            self._linearised(k, self._drawing(self.places[k], self.stretches[k]), boxes[k], True)
            for k in teachers
        )
        normal, target = map(np.array, zip(*systems, strict=True))
        design, end = self.terms.at(places), target.shape[1] - len(self.bends)

        def fitted(before: np.ndarray, unknowns: int, mixing: np.ndarray) -> Trend:
            """Of the last of so many `unknowns`. The kernel itself takes up what all sources share."""
            inverse, own = (
                np.linalg.pinv(normal[:, :unknowns, :unknowns], hermitian=True),
                slice(-len(mixing), None),
            )
            change = np.einsum("kij,kj->ki", inverse, target[:, :unknowns])[:, own] / heights
            covariances = inverse[:, own, own] / heights[..., None] ** 2
            found = trend(self.terms, places, before + change.clip(-_LEAP, _LEAP), covariances, mixing)
            found.coefficients[0] -= np.mean(design @ found.coefficients, axis=0)
            return found

        if bending:
            before = design @ self.bending
            self.bending = fitted(before, target.shape[1], np.eye(len(self.bends))).coefficients
            target -= np.einsum("kij,kj->ki", normal[..., end:], heights * (design @ self.bending - before))
        self.trend = fitted(self.stretches[teachers], end, sizes_and_elongations(count))
        self.stretches = self._stretches_at(self.places)
        self.following = np.isin(np.arange(len(self.places)), np.compress(self.trend.follows, teachers))

    def _teach_rest(self, boxes: dict[int, _Box]) -> None:
        """Regress what is left at each pixel on the place, and keep what stands above the noise."""
        self.used &= self.following
        teachers, count = self._teachers(), len(self.rest)
        design = self.terms.at(self.places[teachers])
        # Terms that the sources cannot tell apart stay near 0, and the others become independent.
        spread = design.T @ design / len(design) + 1e-3 * np.eye(count)
        whitening = np.linalg.inv(np.linalg.cholesky(spread)).T
        design, weights, pulls = design @ whitening, [], []
        for k in teachers:
            (light, precision), height = boxes[k], self.heights[k]
            back = _shifting(self.pixels, self._about(self.offsets[k]))
            variance = self._variance(k)
            trusted = precision * variance * (light - self.models[k])
            pulls.append((height * _applied(back, trusted) / variance).ravel())
            weights.append(height**2 * precision.ravel())
        shape, radii = self.rest.shape[1:], self._radii(self.pixels)
        prior = (_MOST_REST * _wings(radii).ravel()) ** -2
        normal = np.tensordot(weights, design[:, :, None] * design[:, None], (0, 0))
        covariance = np.linalg.inv(normal + prior[:, None, None] * np.eye(count))
        before = np.linalg.solve(whitening, self.rest.reshape(count, -1))
        found = before + np.einsum("pij,jp->ip", covariance, design.T @ pulls - prior * before)
        precisions = 1 / np.einsum("pii->ip", covariance)
        kept = [
            significant(one.reshape(shape), sure.reshape(shape), radii)
            for one, sure in zip(found, precisions, strict=True)
        ]
        self.rest = np.tensordot(whitening, kept, 1)
