"""Fitting sources and their common kernel in turn, so that no neighbour's light is taken for the kernel's."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.sparse import linalg

from .measured import level_and_noise, rim
from .sources import SEEN, cut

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
_WIDTH_PER_SIGMA = 2.355


def _applied(matrices: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    """Each matrix along its own axis."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def _without_plane(values: np.ndarray, at: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The box around `at`, less a plane through the background that lies further out."""
    wide = np.r_[reach[:-2], 3 * reach[-2:] // 2]
    box = tuple(slice(max(k - r, 0), k + r + 1) for k, r in zip(at, wide, strict=True))
    around = values[box]
    level, noise = level_and_noise(around[rim(around.shape) & np.isfinite(around)])
    empty = rim(around.shape) & (np.abs(around - level) <= SEEN * noise)
    terms = np.stack([np.ones(around.shape), *np.indices(around.shape)], axis=-1)
    plane = terms @ np.linalg.lstsq(terms[empty], around[empty] - level)[0]
    return cut(around - level - plane, at - [side.start for side in box], reach)


class JointFit:
    """Of sources at the whole numbers `places`. Those that are `used` teach a kernel with this `reach`."""

    def __init__(
        self, values: np.ndarray, places: np.ndarray, used: np.ndarray, width: np.ndarray, reach: np.ndarray
    ) -> None:
        self.places, self.used, self.width, self.reach = places, used.copy(), width, reach
        self.left, self.noise = values.copy(), level_and_noise(values)[1] or 1e-9 * np.nanmax(np.abs(values))
        self.finer = np.where((width < _UNDERSAMPLED) & (used.sum() >= _FEWEST), 2, 1)
        self.lags = [np.arange(-r * f, r * f + 1) / f for r, f in zip(reach, self.finer, strict=True)]
        self.fine = self._bell(np.zeros(len(reach)))
        self.heights, self.offsets = np.zeros(len(places)), np.zeros(places.shape)
        self.models = np.zeros((len(places), *(2 * reach + 1)), np.float32)
        for turn in range(_TURNS):
            boxes = {k: self._fitted(k) for k in range(len(places))}
            if turn > 1:
                self._drop_odd(boxes)
            self._teach({k: boxes[k] for k in np.flatnonzero(self.used).tolist()})

    def _bell(self, centre: np.ndarray) -> np.ndarray:
        terms = zip(np.ix_(*self.lags), centre, self.width, strict=True)
        return np.exp(-sum(((lags - at) * _WIDTH_PER_SIGMA / width) ** 2 for lags, at, width in terms) / 2)

    def _moving(self, offset: np.ndarray) -> list[np.ndarray]:
        """The matrices that give the pixels of a source at this `offset` from the middle of its box."""
        each = zip(self.lags, self.finer, offset, strict=True)
        apart = [finer * (lags[::finer, None] - at - lags) for lags, finer, at in each]
        return [np.sinc(one) * np.exp(-((one / _FADE) ** 2) / 2) for one in apart]

    def image(self, offset: np.ndarray) -> np.ndarray:
        return _applied(self._moving(offset), self.fine)

    def _replace(self, k: int, model: np.ndarray) -> None:
        """Take this `model` of source `k` from the data, in place of its last."""
        at, shape = self.places[k], self.left.shape
        low, high = np.maximum(at - self.reach, 0), np.minimum(at + self.reach + 1, shape)
        change = model.astype(np.float32) - self.models[k].astype(float)
        self.left[tuple(map(slice, low, high))] -= change[
            tuple(map(slice, low - at + self.reach, high - at + self.reach))
        ]
        self.models[k] = model

    def _fitted(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Fit source `k`, and give its box without the others, and that box's weights."""
        left = _without_plane(self.left, self.places[k], self.reach)
        known, box = np.isfinite(left), np.nan_to_num(left) + self.models[k]
        core = known * self._bell(self.offsets[k])[tuple(slice(None, None, f) for f in self.finer)] ** 0.25
        for _ in range(3):
            shape = self.image(self.offsets[k])
            slopes = [
                (self.image(self.offsets[k] + step) - shape) / 1e-3 for step in 1e-3 * np.eye(len(self.reach))
            ]
            design = (core * np.array([shape, *slopes])).reshape(len(slopes) + 1, -1)
            height, *moves = np.linalg.lstsq(design @ design.T, design @ (core * box).ravel())[0]
            self.heights[k] = max(height, 0.0)
            if height > 0:
                self.offsets[k] = np.clip(
                    self.offsets[k] + np.clip(moves / height, -0.5, 0.5), -self.width, self.width
                )
        self._replace(k, self.heights[k] * self.image(self.offsets[k]))
        # What is left over a wide region is other light, such as a galaxy's.
        other = ndimage.gaussian_filter(known * (box - self.models[k]), self.width / 2)
        variance = self.noise**2 + (_OF_OWN * self.models[k]) ** 2 + (3 * other) ** 2
        return box, known / variance

    def _drop_odd(self, boxes: dict[int, tuple[np.ndarray, np.ndarray]]) -> None:
        """Stop using the sources that do not have the kernel's shape, within their noise."""
        misfits = np.full(len(self.places), np.inf)
        for k in np.flatnonzero(self.used & (self.heights > 0)).tolist():
            (box, weights), model = boxes[k], self.models[k]
            if (core := (model > _NOTICEABLE * model.max()) & (weights > 0)).any():
                misfits[k] = np.mean((box - model)[core] ** 2) / np.mean(model[core] ** 2)
        expected = np.maximum(
            np.median(misfits[self.used]), (2 * self.noise / (self.heights + self.noise)) ** 2
        )
        self.used &= misfits <= np.maximum(_ODD**2 * expected, _NOTICEABLE**2)

    def _teach(self, boxes: dict[int, tuple[np.ndarray, np.ndarray]]) -> None:
        """Move the kernel towards its least squares, and keep its core in the middle."""
        moving, shape = {k: self._moving(self.offsets[k]) for k in boxes}, self.fine.shape

        def gathered(images: dict[int, np.ndarray], power: int = 1) -> np.ndarray:
            terms = (_applied([m.T**power for m in moving[k]], boxes[k][1] * images[k]) for k in boxes)
            return sum(terms, np.zeros(shape)).ravel()

        def normal(change: np.ndarray) -> np.ndarray:
            return gathered(
                {k: self.heights[k] ** 2 * _applied(moving[k], change.reshape(shape)) for k in boxes}
            )

        precision = gathered({k: np.array(self.heights[k] ** 2) for k in boxes}, 2)
        precision = (
            ndimage.maximum_filter(precision.reshape(shape), 3).ravel() + 1e-12 * precision.max() + 1e-300
        )
        target = gathered({k: self.heights[k] * (boxes[k][0] - self.models[k]) for k in boxes})
        size = (len(target),) * 2
        # A little damping leaves alone what the sources' offsets do not tell.
        matrix = linalg.LinearOperator(
            size, lambda change: normal(change) + 0.01 * precision * change, dtype=float
        )
        inverse = linalg.LinearOperator(size, lambda gradient: gradient / precision, dtype=float)
        self.fine = self.fine + linalg.cg(matrix, target, rtol=1e-3, maxiter=_STEPS, M=inverse)[0].reshape(
            shape
        )
        # Light that was not fitted raises the backgrounds, which leaves the kernel below 0 at its rim.
        self.fine -= min(float(np.mean(self.fine[rim(shape)])), 0.0)
        core = self.fine * self._bell(np.zeros(len(shape)))
        centre = np.array([2 * np.sum(core * lags) / core.sum() for lags in np.ix_(*self.lags)])
        self.fine = ndimage.shift(self.fine, -centre * self.finer, order=5, mode="nearest") / self.fine.max()
        self.offsets += centre
