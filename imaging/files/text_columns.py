"""Tables: signals in columns, beside a column that gives their x axis."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from .errors import AmbiguousFileError, FileError, key_or
from .picture import Picture, Table
from .request import Request
from .text_cells import Row
from .text_numbers import is_number, parse

#: Without names, an x column shows only in at least so many rows. So many columns make an image.
_FEWEST_ROWS, _MOST_COLUMNS = 8, 8
#: An x column goes one way in this share of its steps. The others are then told as faults.
_ONE_WAY = 0.9
#: An even axis is nowhere further than this many steps from a straight line. Rounding stays below that,
#: and a missing row goes above it.
_EVEN = 0.25


class Columns(NamedTuple):
    """The cells of a table. Columns without a name have their number, from 1."""

    names: list[str]
    rows: list[Row]
    mark: str
    named: bool
    #: Whether the first column holds row numbers under an empty name, as pandas and R write them.
    numbered: bool
    #: What these columns are in the file: ``"row"`` once it is `turned`.
    word: str = "column"

    @classmethod
    def of(cls, header: list[str] | None, rows: list[Row], mark: str) -> "Columns":
        count = len(rows[0].cells)
        header = header if header and len(header) == count else [""] * count
        # Under an empty name pandas writes its index, which is either row numbers or the x axis.
        side, indexed = [row.cells[0] for row in rows], not header[0] and all(header[1:]) and count > 1
        labels = counts(side) or (count > 2 and all(cell.isdecimal() or not is_number(cell) for cell in side))
        header = ["x", *header[1:]] if indexed and not labels else header
        names = [name or str(k) for k, name in enumerate(header, 1)]
        # Names such as V1, V2 and V3 only count the columns of a matrix.
        kinds = {re.sub(r"\d+", "", name) for name in header if name}
        return cls(names, rows, mark, len(kinds) > 1, indexed and labels)

    def turned(self, request: Request) -> "Columns":
        """The file's rows as columns. Words at their start, or numbers under an empty corner, name them."""
        side = [row.cells[0] for row in self.rows]
        labelled = not side[0] or not any(map(is_number, side))
        for row in self.rows:  # A mistake is told by its place in the file.
            parse(request, row.line, ["0"] * labelled + row.cells[labelled:], self.mark)
        cells = zip(*(row.cells for row in self.rows), strict=True)
        rows = [Row(k, list(column)) for k, column in enumerate(cells, 1)][labelled:]
        return self.of([side[0] or "x", *side[1:]] if labelled else None, rows, self.mark)._replace(
            word="row"
        )

    def values(self, request: Request, columns: list[int]) -> np.ndarray:
        """The numbers in some columns, each as a row. The other columns may hold anything."""
        cells = ([cell if k in columns else "0" for k, cell in enumerate(row.cells)] for row in self.rows)
        lines = (row.line for row in self.rows)
        return np.array([parse(request, *pair, self.mark) for pair in zip(lines, cells, strict=True)]).T[
            columns
        ]

    def is_numeric(self, column: int) -> bool:
        return 2 * sum(is_number(row.cells[column]) for row in self.rows) > len(self.rows)


def _unevenness(x: np.ndarray) -> float:
    """The largest distance from a straight line, in steps."""
    if not np.isfinite(x).all() or x[0] == x[-1]:
        return np.inf
    line, step = np.linspace(x[0], x[-1], len(x), retstep=True)
    return float(np.abs(x - line).max() / abs(step))


def counts(cells: list[str]) -> bool:
    """Whether the cells count from 0 or 1."""
    return any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))


def is_ramp(values: np.ndarray) -> bool:
    """Whether values are so many and so evenly spaced that they seem to be an axis."""
    return len(values) >= _FEWEST_ROWS and _unevenness(values) <= _EVEN


def _goes_one_way(x: np.ndarray) -> bool:
    steps = np.diff(x[np.isfinite(x)])
    return bool(len(steps) > 1 and max(np.mean(steps > 0), np.mean(steps < 0)) >= _ONE_WAY)


def _x_column(request: Request, table: Columns) -> int | None:
    """The column that is an x axis: the first if it goes one way, or else an even one. Not row numbers."""
    first, count = int(table.numbered), len(table.names) - table.numbered
    is_narrow = len(table.rows) >= _FEWEST_ROWS and count < _MOST_COLUMNS
    if count < 2 or len(table.rows) < 3 or not (table.named or is_narrow):
        return None
    for column in filter(table.is_numeric, range(first, len(table.names) if is_narrow else first + 1)):
        (x,) = table.values(request, [column])
        leads = column == first and (table.named or count == 2)
        if _goes_one_way(x) and (leads or _unevenness(x) <= _EVEN):
            return column
    return None


def find_axis(request: Request, table: Columns) -> tuple[Columns, int | None]:
    """The table and its x column. If the x axis is one of a few long rows, the table is turned."""
    axis, top = _x_column(request, table), table.rows[0].cells
    is_flat = (
        1 < len(table.rows) < _MOST_COLUMNS and len(top) >= _FEWEST_ROWS and all(map(is_number, top[1:]))
    )
    # The numbers of an image's columns are no axis, but those over a single row may be.
    numbers = counts(top[not top[0] :]) and (len(table.rows) > 2 or request.columns is None)
    if axis is not None or not is_flat or numbers or table.named or table.numbered:
        return table, axis
    turned = table.turned(request)
    return (table, None) if (axis := _x_column(request, turned)) is None else (turned, axis)


def refuse_bare_axis(request: Request, table: Columns, empty: list[str], words: int) -> None:
    """Refuse a table whose signal is absent, so that its x axis would pass for one.

    `empty` has the names, if any, of the empty columns on its right. Its header has so many `words`.
    """
    count = len(table.names)
    lone = count - table.numbered == 1 and (empty or words > 1)
    if not (any(empty) or lone) or not all(map(table.is_numeric, range(count))):
        return
    columns = table.values(request, list(range(count)))
    # A smooth decay goes one way too, so without a name over the empty column an axis must be even.
    if all(map(_goes_one_way, columns)) and (any(empty) or is_ramp(columns[-1])):
        name = next((f"column {name!r}" for name in empty if name), "the signal's column")
        raise FileError(
            request.path,
            f"{name} is empty, and column {table.names[-1]!r} seems to be an x axis; export the table again."
            f" If that is the signal, pass {_columns_flag(request)} {count}",
        )


def _columns_flag(request: Request) -> str:
    return key_or(request.key_flag.removesuffix("key") + "columns", "columns")


def _find(request: Request, table: Columns, wanted: str | int) -> int:
    for fold in (str, str.casefold):
        found = [k for k, name in enumerate(table.names) if fold(name) == fold(str(wanted).strip())]
        if len(found) == 1:
            return found[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(table.names):
        return int(wanted) - 1
    names = ", ".join(map(repr, table.names))
    raise FileError(request.path, f"has no single column {wanted!r}; give a number from 1, or one of {names}")


def _chosen(request: Request, table: Columns, axis: int | None) -> tuple[int | None, list[int]]:
    """The x column, and those of the signals."""
    wanted = request.columns
    if axis is not None and wanted == "auto":
        others = [k for k in range(table.numbered, len(table.names)) if k != axis and table.is_numeric(k)]
        if len(others) == 1:
            return axis, others
        if not others:
            raise FileError(
                request.path, f"has no {table.word} of numbers beside the axis {table.names[axis]!r}"
            )
        example = ",".join(table.names[k] for k in [axis, *others[:1]])
        names, key_flag = ", ".join(map(repr, table.names)), key_or(request.key_flag)
        raise AmbiguousFileError(
            request.path,
            f"is a table with the {table.word}s {names}; pass {_columns_flag(request)} with the x"
            f" {table.word} and then the signals, like '{example}'. If it is an image, pass"
            f" {key_flag} no-labels",
        )
    if isinstance(wanted, str) and wanted not in table.names:
        wanted = wanted.split(",")
    found = [
        _find(request, table, one) for one in ([wanted] if isinstance(wanted, str | int) else wanted or ())
    ]
    if not found or len(set(found)) < len(found):
        raise FileError(
            request.path, f"columns must name one or more columns once each, not {request.columns!r}"
        )
    return (found[0], found[1:]) if len(found) > 1 else (None if found == [axis] else axis, found)


def _refuse_uneven(request: Request, table: Columns, name: str, x: np.ndarray) -> None:
    steps = np.diff(x)
    usual = np.nanmedian(steps)
    k = int(np.argmax(np.nan_to_num(np.abs(steps - usual), nan=np.inf)))
    place = "line" if table.word == "column" else "column"
    raise FileError(
        request.path,
        f"the axis {name!r} is not evenly spaced: it goes from {x[k]:g} to {x[k + 1]:g} in {place}"
        f" {table.rows[k + 1].line}, where most steps are {usual:.4g}. Add missing rows with an empty value,"
        " or resample it; if the blur is the same in samples, pass " + key_or(request.key_flag) + " uneven",
    )


def as_signal(request: Request, table: Columns, axis: int | None, uneven: bool) -> Picture:
    """The chosen columns: one signal, or several as channels."""
    axis, columns = _chosen(request, table, axis)
    data, names = table.values(request, columns), tuple(table.names[k] for k in columns)
    for name in itertools.compress(names, np.isnan(data).all(axis=1)):
        raise FileError(request.path, f"{table.word} {name!r} is empty, so there is no signal to read")
    data, axes = (data[0], "X") if len(data) == 1 else (data, "CX")
    if axis is None:
        return Picture(data, axes)
    (x,), name = table.values(request, [axis]), table.names[axis]
    if len(x) < 2:
        raise FileError(request.path, "has only one row")
    if _unevenness(x) > _EVEN and not (uneven and np.isfinite(_unevenness(x))):
        _refuse_uneven(request, table, name, x)
    note = f"{table.word} {', '.join(map(repr, names))} was read as a signal along {table.word} {name!r}"
    return Picture(data, axes, notes=(note,), table=Table(x, name, names))
