"""Tables: signals in columns, beside a column that gives their x axis."""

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
    #: Whether the first column has an empty name, as the row numbers of pandas and R have.
    numbered: bool

    @classmethod
    def of(cls, header: list[str] | None, rows: list[Row], mark: str) -> "Columns":
        count = len(rows[0].cells)
        header = header if header and len(header) == count else [""] * count
        names = [name or str(k) for k, name in enumerate(header, 1)]
        # Names such as V1, V2 and V3 only count the columns of a matrix.
        kinds = {re.sub(r"\d+", "", name) for name in header if name}
        return cls(names, rows, mark, len(kinds) > 1, not header[0] and all(header[1:]) and count > 1)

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


def x_column(request: Request, table: Columns) -> int | None:
    """The column that is an x axis: the first if it goes one way, or else an even one. Not row numbers."""
    first, count = int(table.numbered), len(table.names) - table.numbered
    is_narrow = len(table.rows) >= _FEWEST_ROWS and count < _MOST_COLUMNS
    if count < 2 or len(table.rows) < 3 or not (table.named or is_narrow):
        return None
    for column in filter(table.is_numeric, range(first, len(table.names) if is_narrow else first + 1)):
        (x,) = table.values(request, [column])
        steps = np.diff(x[np.isfinite(x)])
        one_way = len(steps) > 1 and max(np.mean(steps > 0), np.mean(steps < 0)) >= _ONE_WAY
        if one_way and ((column == first and (table.named or count == 2)) or _unevenness(x) <= _EVEN):
            return column
    return None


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
        example = ",".join(table.names[k] for k in [axis, *others[:1]])
        flag = request.key_flag.removesuffix("key") + "columns"
        raise AmbiguousFileError(
            request.path,
            f"is a table with the columns {', '.join(map(repr, table.names))}; pass "
            + key_or(flag, "columns")
            + f" with the x column and then the signals, like '{example}'. If it is an"
            " image, pass " + key_or(request.key_flag) + " no-labels",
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
    raise FileError(
        request.path,
        f"the axis {name!r} is not evenly spaced: it goes from {x[k]:g} to {x[k + 1]:g} in line"
        f" {table.rows[k + 1].line}, where most steps are {usual:.4g}. Add missing rows with an empty value,"
        " or resample it; if the blur is the same in samples, pass " + key_or(request.key_flag) + " uneven",
    )


def as_signal(request: Request, table: Columns, axis: int | None, uneven: bool) -> Picture:
    """The chosen columns: one signal, or several as channels."""
    axis, columns = _chosen(request, table, axis)
    data, names = table.values(request, columns), tuple(table.names[k] for k in columns)
    data, axes = (data[0], "X") if len(data) == 1 else (data, "CX")
    if axis is None:
        return Picture(data, axes)
    (x,), name = table.values(request, [axis]), table.names[axis]
    if len(x) < 2:
        raise FileError(request.path, "has only one row")
    if _unevenness(x) > _EVEN and not (uneven and np.isfinite(_unevenness(x))):
        _refuse_uneven(request, table, name, x)
    note = f"column {', '.join(map(repr, names))} was read as a signal along column {name!r}"
    return Picture(data, axes, notes=(note,), table=Table(x, name, names))
