"""One pass over a channel, block by block, to find the parts that stand for all of it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...imaging.lazy import Box, within
from ..screening.levels import roughness
from ..screening.saturation import Tally, highest

#: Missing pixels slow the fit down. A block with any counts as this much further from the mean detail, in its
#: logarithm, and by the second number times their share.
_ANY_MISSING, _MISSING = 0.2, 2.0
#: Blocks with less than this share of the mean detail are all alike.
_FAINT = 1e-6
#: The darkest place is that of the lowest mean of this many samples in a row.
_RUN = 16
#: A block has no large gaps if this share of it is seen.
_WHOLE = 0.97
#: A block's grain is measured on this many samples.
_GRAIN_SAMPLES = 4096


class Block(NamedTuple):
    """A `box` of one `frame`: the share of it that is `seen`, and rough measures of that."""

    frame: int
    box: Box
    seen: float
    mean: float
    detail: float
    #: The lowest mean of a few neighbouring pixels.
    darkest: float
    #: The deviation of white noise that would be as rough.
    grain: float
    low: float
    high: float


class Row(NamedTuple):
    """A `box` to read at once, the `blocks` in it, and what is `fresh` in each: they overlap a little."""

    box: Box
    blocks: tuple[Box, ...]
    fresh: tuple[Box, ...]


def _spans(size: int, side: int) -> list[tuple[slice, slice]]:
    """Blocks along one axis, each with the stretch of it that the one before does not cover."""
    starts = np.linspace(0, size - side, -(-size // side)).astype(int).tolist()
    ends = [0, *(start + side for start in starts)]
    return [
        (slice(start, start + side), slice(end, start + side))
        for start, end in zip(starts, ends, strict=False)
    ]


def rows_of_blocks(shape: Sequence[int], sides: Sequence[int], most: float) -> Iterator[Row]:
    """Blocks that cover a frame, in runs along its last axis of at `most` so many samples."""
    spans = list(map(_spans, shape, sides))
    step = max(1, int(min(most / np.prod(sides), len(spans[-1]))))
    for outer, first in itertools.product(itertools.product(*spans[:-1]), range(0, len(spans[-1]), step)):
        blocks, fresh = zip(
            *(zip(*outer, last, strict=True) for last in spans[-1][first : first + step]), strict=True
        )
        yield Row((*blocks[0][:-1], slice(blocks[0][-1].start, blocks[-1][-1].stop)), blocks, fresh)


def _mean(values: np.ndarray) -> float:
    seen = np.count_nonzero(~np.isnan(values))
    return float(np.nansum(values)) / seen if seen else 0.0


def _detail(values: np.ndarray) -> float:
    """The power of the scene's gradient. Noise and hot pixels drop out of this product of neighbours."""
    values = values.squeeze()
    pairs = values.shape[-1] // 2
    even, odd = values[..., : 2 * pairs : 2], values[..., 1 : 2 * pairs : 2]
    return sum(_mean(np.diff(even, axis=k) * np.diff(odd, axis=k)) for k in range(values.ndim))


def _sampled(shape: tuple[int, ...]) -> Box:
    """A few thousand samples in one corner."""
    return (slice(round(_GRAIN_SAMPLES ** (1 / len(shape)))),) * len(shape)


def _darkest(values: np.ndarray) -> float:
    runs = values.ravel()[: values.size // _RUN * _RUN].reshape(-1, _RUN)
    return float(np.fmin.reduce(runs.mean(axis=1), initial=np.inf))


@dataclass
class Survey:
    """The `blocks` that have any data, and the `tally` of the highest values."""

    blocks: list[Block] = field(default_factory=list)
    tally: Tally | None = None
    #: Detail is measured in this unit, since squares of the data themselves may overflow.
    _unit: float = 0.0

    def enter(self, frame: int, row: Row, values: np.ndarray) -> None:
        """Measure the blocks of a `row`, whose `values` are NaN where missing."""
        for box, fresh in zip(row.blocks, row.fresh, strict=True):
            block = values[within(box, row.box)]
            if seen := np.count_nonzero(~np.isnan(block)):
                low, high = float(np.nanmin(block)), float(np.nanmax(block))
                self._unit = self._unit or max(-low, high)
                measures = (
                    _mean(block),
                    _detail(block / (self._unit or 1.0)),
                    _darkest(block),
                    roughness(block[_sampled(block.shape)]),
                )
                self.blocks.append(Block(frame, box, seen / block.size, *measures, low, high))
                self.tally = highest(values[within(fresh, row.box)], self.tally)

    def _average(self, values: Sequence[float]) -> float:
        return float(np.average(values, weights=[block.seen for block in self.blocks]))

    @property
    def mean(self) -> float:
        return self._average([block.mean for block in self.blocks])

    @property
    def detail(self) -> float:
        return self._average([block.detail for block in self.blocks])

    @property
    def peak(self) -> float:
        """The largest magnitude."""
        return max(max(-block.low, block.high) for block in self.blocks)

    def grain_range(self) -> float:
        """The roughest frame's grain over that of the smoothest that has any."""
        by_frame = itertools.groupby((one for one in self.blocks if one.grain > 0), lambda one: one.frame)
        grains = [np.median([block.grain for block in blocks]) for _, blocks in by_frame]
        return float(max(grains) / min(grains)) if grains else 1.0

    def distances(self) -> dict[tuple, float]:
        """How unlike the whole each block is that can be fitted, by its `place`."""
        typical = max(self.detail if self.blocks else 0.0, np.finfo(float).tiny)
        return {
            place(block): abs(np.log(max(block.detail / typical, _FAINT)))
            + (block.seen < 1) * _ANY_MISSING
            + _MISSING * (1 / block.seen - 1)
            for block in self.blocks
            if block.low < block.high
        }

    def at(self, where: tuple) -> Block:
        return next(block for block in self.blocks if place(block) == where)

    def spread(self, count: int) -> list[Block]:
        """Up to `count` blocks without large gaps: the most typical of each class of detail."""
        whole = [block for block in self.blocks if block.seen > _WHOLE and block.low < block.high]
        order = sorted(whole, key=lambda block: block.detail)
        details = np.array([block.detail for block in order])
        classes = np.array_split(np.arange(len(order)), min(count, len(order))) if order else []
        return [order[own[np.abs(details[own] - details[own].mean()).argmin()]] for own in classes]

    def by_detail(self, quantiles: Sequence[float]) -> list[Block]:
        """The blocks at these quantiles of the detail, counted by its power."""
        varied = [block for block in self.blocks if block.low < block.high]
        most = max(block.seen for block in varied)
        order = sorted((block for block in varied if block.seen >= most / 2), key=lambda block: block.detail)
        power = np.cumsum([max(block.detail, np.finfo(float).tiny) for block in order])
        return [order[k] for k in np.searchsorted(power / power[-1], quantiles)]


def place(block: Block) -> tuple:
    """What tells a block from the others, and is the same in all channels."""
    return (block.frame, *(span.start for span in block.box))
