"""Scoring kernels quickly, by how well a sketch under each predicts held-out data.

The data get fresh noise ``w``. The blurred sketch is then held against ``y - w (own / added)``, whose noise
is independent of theirs. Here ``own`` and ``added`` are the variances of the two noises.
"""

import functools

import numpy as np
from scipy import ndimage

from ..measurement import filled
from .sketch import Sketcher, busiest, in_unit_range, noise_map

#: The part that is scored spans this many kernels, within these limits on its side by the number of axes.
_KERNELS, _SIDES = 4, {1: (8192, 32768), 2: (176, 448), 3: (32, 40)}
#: In a stack, a kernel is cut off this far from its origin. The rest is smooth, and passes for ground.
_REACH = 16
#: The added noise is this many times the data's own in deviation, and at least this share of their range.
#: Then the strong edges decide, and neither faint texture nor an error in the noise's level does.
_LOUDER, _LEAST = 2.0, 0.03
#: The power of the sketch's prior. Under a convex one, a heavier weight makes up for too narrow a kernel.
_POWER = 0.3
#: Its weight for each unit of the noise's variance starts here, and moves by this factor, at most so often.
_WEIGHT, _FACTOR, _MOST_MOVES = 1.0, 1.5, 8
#: It stays within these bounds.
_WEIGHTS = 0.02, 100.0
#: Errors are summed in about this many blocks, whose scatter gives a standard error.
_BLOCKS = 36
#: The samples this close to the frame's edge are not scored.
_RIM = 2
#: Points and thin lines fill under this share of the frame at this share of their height.
_SPARSE, _HEIGHT = 0.1, 0.25
#: Fewer samples than this say nothing of a kernel.
_FEWEST = 200
#: The balances of the Wiener filters that stand for a scene without edges.
_BALANCES = np.geomspace(1e-4, 10, 11)


def gain(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """The share by which the errors in blocks were larger `before`, and its standard error."""
    left = before - after * before.sum() / after.sum()
    return float(before.sum() / after.sum() - 1), float(np.linalg.norm(left) / after.sum())


def can_score(shape: tuple[int, ...]) -> bool:
    """Whether data of this shape have enough samples."""
    return bool(min(shape) > 2 * _RIM + 1 and np.prod(shape) >= _FEWEST)


def scored_part(values: np.ndarray, extent: tuple[int, ...]) -> np.ndarray:
    """The busiest part of the data, of a size that suits kernels of this `extent`."""
    return values[busiest(values, np.clip(_KERNELS * np.array(extent), *_SIDES[values.ndim]))]


class HeldOut:
    """The busiest part of `values`, which are NaN where missing, split for kernels of about this `extent`."""

    def __init__(self, values: np.ndarray, extent: tuple[int, ...]) -> None:
        self.part = part = in_unit_range(scored_part(values, extent))
        padding = np.minimum(extent, _REACH if part.ndim == 3 else part.shape)
        self._data = data = Sketcher(part, tuple(padding.tolist()))
        own = data.grid.extended(noise_map(part))
        added = np.maximum(_LOUDER**2 * own, _LEAST**2)
        noise = np.sqrt(added) * np.random.default_rng(0).standard_normal(added.shape)
        self._noise, self._variance = noise.astype(np.float32), float(np.mean(own + added))
        inner = np.pad(np.ones(np.subtract(part.shape, 2 * _RIM), bool), _RIM)
        self._held, self._weights = (
            data.values - noise * own / added,
            data.seen * data.grid.padded(inner) / added,
        )
        count, sizes = round(_BLOCKS ** (1 / part.ndim)), zip(added.shape, part.shape, strict=True)
        places = np.ix_(*[np.minimum(np.arange(m) * count // n, count - 1) for m, n in sizes])
        self._blocks = np.ravel_multi_index(np.broadcast_arrays(*places), (count,) * part.ndim).ravel()
        self._weight, self.has_points = _WEIGHT, False
        heights = np.abs(ndimage.gaussian_filter(filled(part), 1.0) - np.nanmedian(part))
        self._is_sparse = bool(np.mean(heights > _HEIGHT * heights.max()) < _SPARSE)

    @property
    def is_sparse(self) -> bool:
        """Whether the light is held by points or thin lines."""
        return self.has_points or self._is_sparse

    def errors(self, kernel: np.ndarray) -> np.ndarray:
        """The weighted squared error in each block, under the prior as it stands."""
        return self._errors(self._transfer(kernel), self._weight)

    def _transfer(self, kernel: np.ndarray) -> np.ndarray:
        if kernel.ndim == 3:
            kernel = kernel[tuple(slice(max(n // 2 - _REACH, 0), n // 2 + _REACH + 1) for n in kernel.shape)]
        return self._data.transfer(kernel / kernel.sum())

    def _expected(self, transfer: np.ndarray, weight: float) -> np.ndarray:
        noisy = self._data.values + self._noise
        return self._data.sketch(transfer, weight * self._variance, _POWER, noisy, self.has_points)[1]

    def _in_blocks(self, expected: np.ndarray) -> np.ndarray:
        return np.bincount(self._blocks, (self._weights * (expected - self._held) ** 2).ravel())

    def _errors(self, transfer: np.ndarray, weight: float) -> np.ndarray:
        return self._in_blocks(self._expected(transfer, weight))

    def linear(self, kernel: np.ndarray) -> np.ndarray:
        """The errors of the best Wiener filter under this `kernel`."""
        data, power = self._data, np.abs(self._transfer(kernel)) ** 2
        passed = (power / (power + balance * data.laplacian) for balance in _BALANCES)
        each = [self._in_blocks(data.grid.filter(data.values + self._noise, one)) for one in passed]
        return each[np.argmin(np.sum(each, axis=1))]

    def least(self, kernel: np.ndarray) -> np.ndarray:
        """Give the prior the weight that does best under this `kernel`, and return the `errors` then."""
        transfer, at = self._transfer(kernel), 0
        errors = functools.cache(lambda move: self._errors(transfer, self._weight * _FACTOR**move))
        for step in -1, 1:
            room = np.log(_WEIGHTS[step > 0] / self._weight) / np.log(_FACTOR) * step
            while step * at < min(room - 1, _MOST_MOVES) and errors(at + step).sum() < errors(at).sum():
                at += step
        below, middle, above = errors(at - 1), errors(at), errors(at + 1)
        slope, bend = (above - below) / 2, above + below - 2 * middle
        move = float(np.clip(-slope.sum() / bend.sum(), -0.5, 0.5)) if bend.sum() > 0 else 0.0
        self._weight = float(np.clip(self._weight * _FACTOR ** (at + move), *_WEIGHTS))
        return np.asarray(middle + move * slope + move**2 / 2 * bend)

    def suit(self, kernel: np.ndarray) -> np.ndarray:
        """The same, with the choice between a prior of edges and one of points."""
        data, found = self._data, []
        data.values = data.completed(self._expected(self._transfer(kernel), _WEIGHT))
        for self.has_points in False, True:
            self._weight = _WEIGHT
            found.append((self.least(kernel), self._weight, self.has_points))
        errors, self._weight, self.has_points = min(found, key=lambda one: one[0].sum())
        return errors
