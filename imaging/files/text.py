"""Reading a matrix from text, as people and spreadsheets save it."""

import re
from dataclasses import replace

import numpy as np

from .errors import DamagedFileError, FileError
from .picture import Picture
from .request import Request
from .text_cells import Row, check_estimated_size, find_separator, is_data, read_lines, split
from .text_columns import Columns, as_signal, x_column
from .text_numbers import decimal_mark, is_number, parse

_KEYS = ("decimal-point", "decimal-comma", "labels", "no-labels", "planes", "rows", "uneven")


def read_text(request: Request) -> Picture:
    """Read a matrix or a stack of them, or the signals of a table, as floats."""
    keys = set() if request.key is None else set(re.split(r"[,\s]+", str(request.key).strip()))
    if not keys <= set(_KEYS):
        raise request.ambiguous(f"a text matrix has no key {request.key!r}", ", ".join(_KEYS))
    check_estimated_size(request)
    lines = read_lines(request)
    separator = find_separator(request, [text for _, text in lines if text.strip()], keys)
    filled, empty = [], 0
    for number, text in lines:
        if any(cells := split(text, separator)):
            filled.append(Row(number, cells, empty))
        empty = 0 if any(cells) else empty + 1
    start = next((n for n, row in enumerate(filled) if is_data(row.cells)), None)
    if start is None:
        raise FileError(request.path, "holds no rows of numbers")
    # Between a header and the numbers, a row that is like them is one with a mistake, not a title.
    above = [row.cells for row in filled[max(start - 2, 0) : start + 1]]
    if start > 1 and len(set(map(len, above))) == 1 and any(map(is_number, filter(None, above[1]))):
        start -= not any(map(is_number, filter(None, above[0])))
    notes = [f"line {row.line} was skipped as a title or header" for row in filled[:start][-3:]]
    titles = len(notes)
    header, body = _rectangle(request, filled[start - 1].cells if start else None, filled[start:], notes)
    request.check_size((len(body), len(body[0].cells)))
    table = Columns.of(header, body, decimal_mark(request, [row[:2] for row in body], separator, keys))
    axis = (
        None
        if keys & {"labels", "no-labels"} and request.columns in (None, "auto")
        else x_column(request, table)
    )
    if request.columns is not None and (axis is not None or request.columns != "auto"):
        del notes[titles - table.named : titles]  # The header was not skipped after all.
        return _counting_gaps(as_signal(request, table, axis, "uneven" in keys), notes)
    if axis is None or table.numbered:
        body = _without_labels(request, header, body, keys, notes)
    data = _with_empty_lines(
        request,
        body,
        np.array([parse(request, row.line, row.cells, table.mark) for row in body]),
        keys,
        notes,
    )
    metadata = {} if axis is None else {"x_column": table.names[axis]}
    return _counting_gaps(Picture(data, metadata=metadata), notes)


def _counting_gaps(picture: Picture, notes: list[str]) -> Picture:
    if missing := np.count_nonzero(np.isnan(picture.data)):
        picture = picture.noting(f"{missing:,} cells without a value count as missing")
    return replace(picture, notes=(*notes, *picture.notes))


def _with_empty_lines(
    request: Request, body: list[Row], data: np.ndarray, keys: set[str], notes: list[str]
) -> np.ndarray:
    """The lines between the rows are missing samples in one column, and the ends of planes in several."""
    starts = [n for n in range(1, len(body)) if body[n].line > body[n - 1].line + 1]
    if not starts or len(starts) == len(body) - 1:  # Some programs leave a line after every row.
        return data
    if data.shape[1] == 1 and "rows" not in keys:
        places = np.cumsum([row.empty_before + 1 for row in body]) - body[0].empty_before - 1
        signal = np.full((places[-1] + 1, 1), np.nan)
        signal[places] = data
        return signal
    sizes = set(np.diff([0, *starts, len(body)]).tolist())
    if len(sizes) == 1 and "rows" not in keys:
        if len(starts) == 1 and "planes" not in keys:
            raise request.ambiguous(
                f"line {body[starts[0]].line - 1} parts the rows into equal halves",
                "planes (a stack), rows (one matrix)",
            )
        notes.append(f"the {len(starts) + 1} blocks of rows were read as the planes of a stack")
        return data.reshape(len(starts) + 1, -1, data.shape[1])
    if "planes" in keys or (len(starts) > 1 and min(sizes) > 1 and len(sizes) == 2 and "rows" not in keys):
        blocks = " or ".join(map(str, sorted(sizes)))
        raise request.ambiguous(
            f"its blocks have {blocks} rows, so they are no whole stack", "rows (one matrix)"
        )
    notes.append(f"the rows were joined across {len(starts)} empty lines or comments")
    return data


def _rectangle(
    request: Request, header: list[str] | None, body: list[Row], notes: list[str]
) -> tuple[list[str] | None, list[Row]]:
    """The header and the body without the empty columns around them, once all rows prove as long."""
    left = min(next(n for n, cell in enumerate(row.cells) if cell) for row in body)
    ends = [len(row.cells) - next(n for n, cell in enumerate(row.cells[::-1]) if cell) for row in body]
    right = max(ends)
    for row in body:
        if len(row.cells) < right:
            raise DamagedFileError(
                request.path,
                f"truncated or ragged: line {row.line} has {len(row.cells) - left} values and line "
                f"{body[ends.index(right)].line} has {right - left}; complete or delete it",
            )
    if left or all(len(row.cells) > right for row in body):
        notes.append("empty columns beside the matrix were skipped")
    return header and header[left:right], [row._replace(cells=row.cells[left:right]) for row in body]


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))


def _without_labels(
    request: Request, header: list[str] | None, body: list[Row], keys: set[str], notes: list[str]
) -> list[Row]:
    """Drop the row and column numbers that pandas, R and ImageJ write around a matrix."""
    if "no-labels" in keys or len(body) < 2 or len(body[0].cells) < 2:
        return body
    top, side = body[0].cells, [row.cells[0] for row in body]
    # An empty corner marks labels for certain.
    if not top[0] and _counts(top[1:]) and _counts(side[1:]):
        notes.append("the row and column numbers were skipped")
        return [row._replace(cells=row.cells[1:]) for row in body[1:]]
    in_top, in_side = header is None and _counts(top), _counts(side)
    certain = in_side and header is not None and len(header) == len(top) and not header[0] and all(header[1:])
    if not certain and "labels" not in keys:
        # A short count from 1 among whole numbers is more likely the slope of a typed kernel.
        has_fractions = any("." in cell or "," in cell for row in body for cell in row.cells)
        for name, cells, counts in (("row", top, in_top), ("column", side, in_side)):
            if counts and len(cells) > 2 and (has_fractions or cells[0] == "0" or len(cells) > 7):
                raise request.ambiguous(
                    f"the first {name} counts {', '.join(cells[:3])}, ... and may be labels or data",
                    "labels (skip it), no-labels (keep it)",
                )
        return body
    if in_top:
        notes.append("the column numbers were skipped")
        body = body[1:]
    if _counts([row.cells[0] for row in body]) and len(body) > 1:
        notes.append("the row numbers were skipped")
        body = [row._replace(cells=row.cells[1:]) for row in body]
    return body
