"""A TIFF series that stays in its file: only the strips or tiles that a slice needs are decoded."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..lazy import Box, LazyArray, box_shape, overlap, within
from .raw import lazily, raw_array


def has_plain_pages(series: Any) -> bool:
    """Whether all of the series' planes are in this file, and lie there one to a page or in one run."""
    page = series.keyframe
    if series.transform is not None or getattr(series, "is_multifile", False) or page.imagedepth > 1:
        return False
    if series.dataoffset is not None:
        return True
    return len(series.pages) * math.prod(page.shape) == math.prod(series.shape) and all(
        one is not None for one in series.pages
    )


def lazy_series(path: Path, series: Any, byte_order: str) -> LazyArray:
    """The values of a series that `has_plain_pages`."""
    if series.dataoffset is not None:
        return raw_array(path, series.shape, series.dtype.newbyteorder(byte_order), series.dataoffset)
    page, path = series.keyframe, path.absolute()
    planes, _, height, width, samples = page.shaped
    tall, wide = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (min(page.rowsperstrip, height), width)
    )
    down, across = -(-height // tall), -(-width // wide)
    segments = [(one.dataoffsets, one.databytecounts) for one in series.pages]
    decode, tables = page.decode, {"jpegtables": page.jpegtables, "jpegheader": page.jpegheader}

    def read(box: Box) -> np.ndarray:
        values, rows, columns = np.zeros(box_shape(box), series.dtype), box[2], box[3]
        ranges = [range(span.start, span.stop) for span in box[:2]]
        ranges += [range(span.start // n, -(-span.stop // n)) for span, n in ((rows, tall), (columns, wide))]
        with path.open("rb") as file:
            for number, plane, row, column in itertools.product(*ranges):
                index, (offsets, counts) = (plane * down + row) * across + column, segments[number]
                if not (offsets[index] and counts[index]):  # a sparse file leaves out tiles of zeros
                    continue
                file.seek(offsets[index])
                segment = decode(file.read(counts[index]), index, **tables)[0][0]
                covered = (slice(row * tall, (row + 1) * tall), slice(column * wide, (column + 1) * wide))
                shared = overlap(covered, (rows, columns)) or ()
                target = values[number - box[0].start, plane - box[1].start]
                target[within(shared, (rows, columns))] = segment[(*within(shared, covered), box[4])]
        return values

    return lazily(path, (len(segments), planes, height, width, samples), series.dtype, read).reshape(
        series.shape
    )
