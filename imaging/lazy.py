"""Arrays that are read or computed piece by piece, since they may not fit in memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .arrays import unlabelled, with_gaps

#: A range of samples along every axis.
Box = tuple[slice, ...]

#: The samples in one piece of an array that is passed through from end to end.
_PIECE = 1 << 21


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def overlap(first: Box, second: Box) -> Box | None:
    """What two boxes have in common, if anything."""
    spans = tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    )
    return spans if all(span.start < span.stop for span in spans) else None


def within(inner: Box, outer: Box) -> Box:
    """Where `inner` lies in an array that covers `outer`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))


def finer_box(box: Box, factor: int) -> Box:
    """The same region on `factor` times as many samples along each axis."""
    return tuple(slice(factor * (side.start or 0), factor * side.stop) for side in box)


class LazyArray:
    """An array whose values come from ``read(box)``. Slicing it, or `numpy.asarray`, gives a NumPy array."""

    def __init__(self, shape: Sequence[int], dtype: Any, read: Callable[[Box], np.ndarray]) -> None:
        self.shape, self.dtype, self._read = tuple(map(int, shape)), np.dtype(dtype), read
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize

    def __repr__(self) -> str:
        return f"LazyArray({' x '.join(map(str, self.shape))}, {self.dtype})"

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        keys = list(key) if isinstance(key, tuple) else [key]
        if not all(one is ... or isinstance(one, slice | int | np.integer) for one in keys):
            raise TypeError(
                "a lazy array takes whole numbers and slices: numpy.asarray(array) loads all of it"
            )
        gap = keys.index(...) if ... in keys else len(keys)
        keys[gap : gap + 1] = [slice(None)] * (self.ndim - len(keys) + (... in keys))
        if len(keys) > self.ndim:
            raise IndexError(f"too many indices for an array with {self.ndim} axes")
        box, rest = [], list[Any]()
        for one, size in zip(keys, self.shape, strict=True):
            picked = range(size)[one]
            run = picked if isinstance(picked, range) else range(picked, picked + 1)
            box.append(slice(min(run[0], run[-1]), max(run[0], run[-1]) + 1) if run else slice(0, 0))
            rest.append(slice(None, None, run.step) if isinstance(picked, range) else 0)
        shape = box_shape(tuple(box))
        values = self._read(tuple(box)) if all(shape) else np.empty(shape)
        return np.asarray(values, self.dtype)[tuple(rest)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        whole = np.empty(self.shape, dtype or self.dtype)
        for box in boxes(self.shape):
            whole[box] = self[box]
        return whole

    def at(self, index: tuple[int, ...]) -> "LazyArray":
        """What lies at an `index` along the first axes, without reading it."""
        return LazyArray(self.shape[len(index) :], self.dtype, lambda box: self[index + box])

    def astype(self, dtype: Any, copy: bool = False) -> "LazyArray":
        return LazyArray(self.shape, dtype, self._read)

    def transpose(self, order: Sequence[int]) -> "LazyArray":
        back = np.argsort(order)
        return LazyArray(
            [self.shape[k] for k in order],
            self.dtype,
            lambda box: self[tuple(box[k] for k in back)].transpose(order),
        )

    def squeeze(self, axes: Sequence[int] | None = None) -> "LazyArray":
        return self.reshape(
            [n for k, n in enumerate(self.shape) if (n > 1 if axes is None else k not in axes)]
        )

    def reshape(self, *shape: Any) -> "LazyArray":
        """Reading stays quick where only the leading axes, or those of length one, change."""
        new = list(shape[0] if isinstance(shape[0], Sequence) else shape)
        new = [self.size // -math.prod(new) if n == -1 else n for n in new]
        if math.prod(new) != self.size:
            raise ValueError(f"cannot reshape {self.shape} to {tuple(new)}")
        old_long, new_long = ([k for k, n in enumerate(one) if n > 1] for one in (self.shape, new))
        kept = {}
        while old_long and self.shape[old_long[-1]] == new[new_long[-1]]:
            kept[old_long.pop()] = new_long.pop()

        def read(box: Box) -> np.ndarray:
            sizes, parts = box_shape(box), []
            for steps in np.ndindex(*(sizes[k] for k in new_long)):
                flat = 0
                for k, step in zip(new_long, steps, strict=True):
                    flat = flat * new[k] + box[k].start + step
                key: list[Any] = [box[kept[k]] if k in kept else 0 for k in range(self.ndim)]
                for k in reversed(old_long):
                    flat, key[k] = divmod(flat, self.shape[k])
                parts.append(self[tuple(key)])
            return (np.stack(parts) if len(parts) > 1 else parts[0]).reshape(sizes)

        return LazyArray(new, self.dtype, read)


def boxes(shape: Sequence[int]) -> Iterator[Box]:
    """Pieces of modest size that cover an array in the order of its memory."""
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= _PIECE)
    step, rest = _PIECE // max(math.prod(shape[axis + 1 :]), 1), [slice(0, n) for n in shape[axis + 1 :]]
    for index in np.ndindex(*shape[:axis]):
        for start in range(0, shape[axis], step):
            yield (*(slice(k, k + 1) for k in index), slice(start, min(start + step, shape[axis])), *rest)


def pieces(array: Any) -> Iterator[np.ndarray]:
    """The values of those `boxes`."""
    return (np.asarray(array[box]) for box in boxes(array.shape))


def extremes(array: Any) -> tuple[float, float]:
    """The least and the greatest value, which are NaN only if all values are."""
    ends = np.array([[end.reduce(piece, axis=None) for end in (np.fmin, np.fmax)] for piece in pieces(array)])
    return float(np.fmin.reduce(ends[:, 0])), float(np.fmax.reduce(ends[:, 1]))


def is_lazy(array: Any) -> bool:
    """Whether this is a `LazyArray`, or an array of Dask, Zarr or HDF5."""
    stored = all(hasattr(array, name) for name in ("chunks", "shape", "dtype"))
    return isinstance(array, LazyArray) or (
        stored and len(array.shape) > 0 and all(n > 0 for n in array.shape)
    )


def as_lazy(array: Any) -> LazyArray:
    """Any array that can be sliced, with the methods of a `LazyArray`. What Dask masks becomes NaN."""
    # Dask keeps an empty array of the kind that it will compute. Asking xarray for any other array loads it.
    inner = unlabelled(array) if getattr(array, "chunks", None) else None
    masked = np.ma.isMaskedArray(getattr(inner, "_meta", None))
    dtype = np.result_type(array.dtype, np.float32) if masked else array.dtype
    return LazyArray(array.shape, dtype, lambda box: with_gaps(array[box]))
