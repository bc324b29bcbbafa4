"""Reading a matrix from text, as people and spreadsheets save it."""

import re
from dataclasses import replace

import numpy as np

from .picture import Picture
from .request import Request
from .text_body import find_body, rectangle
from .text_cells import Row, check_estimated_size, count_words, find_separator, read_lines, split
from .text_columns import Columns, as_signal, counts, find_axis, is_ramp, refuse_bare_axis
from .text_numbers import decimal_mark, parse

_KEYS = ("decimal-point", "decimal-comma", "labels", "no-labels", "planes", "rows", "uneven", "footer")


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
    notes: list[str] = []
    titles, body = find_body(request, filled, keys, notes)
    header, body, unfilled = rectangle(request, titles[-1].cells if titles else None, body, notes)
    request.check_size((len(body), len(body[0].cells)))
    table = Columns.of(header, body, decimal_mark(request, [row[:2] for row in body], separator, keys))
    axis, skipped = None, [f"line {row.line} was skipped as a title or header" for row in titles[-3:]]
    if not (keys & {"labels", "no-labels"} and request.columns in (None, "auto")):
        if request.columns in (None, "auto"):
            refuse_bare_axis(request, table, unfilled, count_words(titles[-1].cells) if titles else 0)
        table, axis = find_axis(request, table)
    if request.columns is not None and (axis is not None or request.columns != "auto"):
        if table.named and table.word == "column":
            skipped.pop()  # The header was not skipped after all.
        return _counting_gaps(as_signal(request, table, axis, "uneven" in keys), skipped + notes)
    if axis is None or table.numbered:
        body = _without_labels(request, header, body, keys, notes)
    data = _with_empty_lines(
        request,
        body,
        np.array([parse(request, row.line, row.cells, table.mark) for row in body]),
        keys,
        notes,
    )
    if 1 in data.shape and is_ramp(data.ravel()):
        notes.append("its values are evenly spaced, like those of an x axis: the signal may be missing")
    metadata = {} if axis is None else {"x_column": table.names[axis], "x_in": table.word}
    return _counting_gaps(Picture(data, metadata=metadata), skipped + notes)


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


def _without_labels(
    request: Request, header: list[str] | None, body: list[Row], keys: set[str], notes: list[str]
) -> list[Row]:
    """Drop the row and column numbers that pandas, R and ImageJ write around a matrix."""
    if "no-labels" in keys or len(body) < 2 or len(body[0].cells) < 2:
        return body
    top, side = body[0].cells, [row.cells[0] for row in body]
    # An empty corner marks labels for certain.
    if not top[0] and counts(top[1:]) and counts(side[1:]):
        notes.append("the row and column numbers were skipped")
        return [row._replace(cells=row.cells[1:]) for row in body[1:]]
    in_top, in_side = header is None and counts(top), counts(side)
    certain = in_side and header is not None and len(header) == len(top) and not header[0] and all(header[1:])
    if not certain and "labels" not in keys:
        # A short count from 1 among whole numbers is more likely the slope of a typed kernel.
        has_fractions = any("." in cell or "," in cell for row in body for cell in row.cells)
        for name, cells, counting in (("row", top, in_top), ("column", side, in_side)):
            if counting and len(cells) > 2 and (has_fractions or cells[0] == "0" or len(cells) > 7):
                raise request.ambiguous(
                    f"the first {name} counts {', '.join(cells[:3])}, ... and may be labels or data",
                    "labels (skip it), no-labels (keep it)",
                )
        return body
    if in_top:
        notes.append("the column numbers were skipped")
        body = body[1:]
    if counts([row.cells[0] for row in body]) and len(body) > 1:
        notes.append("the row numbers were skipped")
        body = [row._replace(cells=row.cells[1:]) for row in body]
    return body
