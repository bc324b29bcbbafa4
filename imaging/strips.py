"""Local work on large arrays, in strips that stay in the processor's cache and are shared among the cores."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .threads import shared

#: The samples in a strip: a few arrays of them fit in the cache, and threads seldom wait for Python's lock.
STRIP = 1 << 16
#: A strip is at least this many times as thick as the margin on each side of it.
_MARGINS = 8
#: What such work costs beside a Fourier transform, which decides whether it is worth threads.
_POINTWISE, _WITH_REACH = 0.5, 4


def divided(size: int, count: int) -> list[slice]:
    """So many ranges of nearly equal length, which cover `size`."""
    return [slice(k * size // count, (k + 1) * size // count) for k in range(count)]


def strips(shape: tuple[int, ...], reach: int = 0) -> list[slice]:
    """Ranges along the first axis. They follow from the shape alone, so no result depends on the cores."""
    count = max(min(math.prod(shape) // STRIP, shape[0] // max(_MARGINS * reach, 1)), 1)
    return divided(shape[0], count)


def in_strips(function: Callable[..., Any], *arrays: Any, reach: int = 0) -> Any:
    """``function(*arrays)``, which gives an array of their common shape, or a tuple of such arrays.

    Each of its samples may depend on those within `reach` along the first axis, but not around the edges.
    Numbers, and arrays that are broadcast along that axis, are passed whole.
    """
    shape = np.broadcast(*arrays).shape
    if math.prod(shape) < 2 * STRIP or len(spans := strips(shape, reach)) == 1:
        return function(*arrays)
    is_cut = [np.ndim(array) == len(shape) and len(array) > 1 for array in arrays]

    def on(span: slice) -> Any:
        return function(*(array[span] if cut else array for array, cut in zip(arrays, is_cut, strict=True)))

    # The caller's thread allocates the results: memory that another thread has freed is of no use to it.
    is_several = isinstance(example := on(slice(2 * reach + 1)), tuple)
    results = [np.empty(shape, part.dtype) for part in (example if is_several else (example,))]

    def run(span: slice) -> None:
        found = on(slice(first := max(span.start - reach, 0), span.stop + reach))
        for whole, part in zip(results, found if is_several else (found,), strict=True):
            whole[span] = part[span.start - first : span.stop - first]

    shared(run, spans, math.prod(shape) * (_WITH_REACH if reach else _POINTWISE))
    return tuple(results) if is_several else results[0]
