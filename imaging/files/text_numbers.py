"""Numbers as they are spelled in the cells of a text matrix."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .errors import FileError
from .request import Request

SPREADSHEET_ERROR = r"#(?:N/A|NV\b|DIV/0!|[A-Z]+[!?])"
_MISSING = re.compile(rf"(?i:-?nan|n/?a|null)|{SPREADSHEET_ERROR}|")
_GROUPING = "'\u2019 \u00a0\u202f"
_NUMBER = re.compile(rf"[-+]?([.,]?\d[\d.,{_GROUPING}]*([ed][-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one or about a thousand.


def _spelling(mark: str) -> re.Pattern[str]:
    grouping = _GROUPING + ("," if mark == "." else ".")
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)"
    return re.compile(
        rf"[-+]?(({whole}([{mark}]\d*)?|[{mark}]\d+)([ed][-+]?\d+)?|inf(inity)?)", re.IGNORECASE
    )


_SPELLINGS = {mark: _spelling(mark) for mark in ".,"}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", _GROUPING + ","),
    ",": str.maketrans("dD,", "ee.", _GROUPING + "."),
}


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some spelling, or a word for a missing one."""
    return bool(_NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell))


def decimal_mark(
    request: Request, rows: Sequence[tuple[int, list[str]]], separator: str | None, keys: set[str]
) -> str:
    """The decimal mark of the file: that of the first cell which can be read in only one way."""
    if keys & {"decimal-point", "decimal-comma"}:
        return "," if "decimal-comma" in keys else "."
    doubtful = None
    for line, cells in rows:
        for cell in cells:
            if _EITHER.fullmatch(cell):
                # Semicolons are the separator of the countries where a point groups thousands.
                if doubtful is None and ("," in cell or separator == ";"):
                    doubtful = f"{cell!r} in line {line} may have decimals or thousands"
            elif "." in cell or "," in cell:
                marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
                if len(marks) == 1:
                    return marks[0]
    if doubtful:
        raise request.ambiguous(doubtful, "decimal-comma, decimal-point")
    return "."


def parse(request: Request, line: int, cells: list[str], mark: str) -> np.ndarray:
    """The values of one row, with NaN for the missing ones."""
    if mark == "." and (text := "".join(cells)).isascii() and "_" not in text:
        with suppress(ValueError):  # Most rows are plain, and NumPy converts those much faster.
            return np.array(cells, np.float64)
    values = np.full(len(cells), np.nan)
    for column, cell in enumerate(cells):
        if _SPELLINGS[mark].fullmatch(cell):
            values[column] = float(cell.translate(_TO_PYTHON[mark]))
        elif not _MISSING.fullmatch(cell):
            spelled = f" with the decimal mark {mark!r}" if is_number(cell) else ""
            raise FileError(
                request.path,
                f"line {line}, column {column + 1}: {cell[:40]!r} is not a number{spelled}; "
                "correct it, or write NaN for a missing value",
            )
    return values
