"""Reading a matrix from text, as people and spreadsheets save it."""

import codecs
import csv
import re
from typing import NamedTuple

import numpy as np

from .errors import DamagedFileError, FileError, TooLargeError
from .picture import Picture
from .request import Request
from .text_numbers import SPREADSHEET_ERROR, decimal_mark, is_number, parse

_KEYS = ("decimal-point", "decimal-comma", "labels", "no-labels")
_SAMPLE_BYTES = 2**20
_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(#|%|//|```)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Row(NamedTuple):
    """The cells of one line of the file."""

    line: int
    cells: list[str]


def read_text(request: Request) -> Picture:
    """Read a text matrix as a two-dimensional array of floats."""
    keys = set() if request.key is None else set(re.split(r"[,\s]+", str(request.key).strip()))
    if not keys <= set(_KEYS):
        raise request.ambiguous(f"a text matrix has no key {request.key!r}", ", ".join(_KEYS))
    _check_estimated_size(request)
    lines = _lines(request)
    separator = _separator(request, [text for _, text in lines], keys)
    rows = [Row(number, _split(text, separator)) for number, text in lines]
    filled = [row for row in rows if any(row.cells)]
    start = next((n for n, row in enumerate(filled) if _is_data(row.cells)), None)
    if start is None:
        raise FileError(request.path, "holds no rows of numbers")
    notes = [f"line {row.line} was skipped as a title or header" for row in filled[:start][-3:]]
    if gaps := sum(filled[start].line < row.line < filled[-1].line for row in rows if not any(row.cells)):
        notes.append(f"{gaps} rows of empty cells were skipped")
    header, body = _rectangle(request, filled[start - 1].cells if start else None, filled[start:], notes)
    body = _without_labels(request, header, body, keys, notes)
    request.check_size((len(body), len(body[0].cells)))
    mark = decimal_mark(request, body, separator, keys)
    data = np.array([parse(request, *row, mark) for row in body])
    if missing := np.count_nonzero(np.isnan(data)):
        notes.append(f"{missing:,} cells without a value count as missing")
    return Picture(data, notes=tuple(notes))


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:  # Without a mark, UTF-16 shows in the zero half of a digit.
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        # Code pages agree on digits and separators, so a wrong guess changes only a title.
        return raw.decode(encoding or "cp1252", errors="replace")


def _check_estimated_size(request: Request) -> None:
    """Text has no header, so a long file is judged by how dense the numbers are at its start."""
    with request.path.open("rb") as file:
        start = file.read(_SAMPLE_BYTES)
    if len(start) == _SAMPLE_BYTES:
        text = _decode(start)
        cell = r"[^\s;|]+" if re.search(r"[;|\t]|,\d+ +-?\d+,", text[-1000:]) else r"[^\s,]+"
        estimate = len(re.findall(cell, text)) * request.path.stat().st_size // _SAMPLE_BYTES
        try:
            request.check_size((max(estimate, 1),))
        except TooLargeError as error:
            raise TooLargeError(request.path, f"judging by its length, {error.cause}") from None


def _lines(request: Request) -> list[tuple[int, str]]:
    text = _decode(request.path.read_bytes()).rstrip("\x1a\0").replace("\ufeff", "")
    if re.search(r"[\0-\x08\x0e-\x1f]", text):
        raise DamagedFileError(request.path, "mislabelled: it holds binary data, not text")
    text = text.replace("\u2212", "-")
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip() and not _COMMENT.match(line)
    ]
    if not lines:
        raise DamagedFileError(request.path, "the file is empty but for blank lines or comments")
    return lines


def _separator(request: Request, lines: list[str], keys: set[str]) -> str | None:
    """The character between cells; None for runs of blanks. Titles have no say in it."""
    lines = lines[:: len(lines) // 100 + 1]  # A hundred lines tell as much as all of them.
    numeric = [line for line in lines if _is_data(re.findall(r'[^\s,;|"]+', line))] or lines
    # A separator that ends a line, as MATLAB's semicolon does, need not be the one between the cells.
    bare = [re.sub(r'"[^"]*"', "0", line).strip().rstrip(";") for line in numeric]

    def most(pattern: str) -> bool:  # One mistyped cell must not change how all the others are parted.
        return 2 * sum(re.search(pattern, line) is not None for line in bare) > len(bare)

    for separator in ";|":
        if most(re.escape(separator)):
            return separator
    if not most(r"[^\s,][ \t]+[^\s,]") and any("," in line for line in bare):
        if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in bare):
            return ","
        if any(line.rstrip().endswith(";") for line in numeric) or "decimal-comma" in keys:
            return None
        if "decimal-point" not in keys:
            raise request.ambiguous(
                f"{bare[0]!r} may be one number or two",
                "decimal-comma (one column), decimal-point (two columns)",
            )
        return ","
    # Tabs can enclose an empty cell, but only if blanks do not part cells as well.
    if any("\t" in line for line in bare) and not any(re.search(r"\S +\S", line) for line in bare):
        return "\t"
    return None


def _split(line: str, separator: str | None) -> list[str]:
    if separator != ";":
        line = line.rstrip(" ").removesuffix(";")
    if separator is None:
        # A no-break space groups digits; it does not part cells.
        return [cell.strip('"').strip() for cell in re.findall(r'"[^"]*"|[^ \t]+', line.strip())]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _is_data(cells: list[str]) -> bool:
    """Whether numbers make up half of a row: a first row with a typing error must not pass for a header."""
    cells = [cell for cell in cells if cell]
    numbers = sum(map(is_number, cells))
    return numbers > 0 and (2 * numbers > len(cells) or (2 * numbers == len(cells) and is_number(cells[0])))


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
    return header and header[left:right], [Row(row.line, row.cells[left:right]) for row in body]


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
        return [Row(row.line, row.cells[1:]) for row in body[1:]]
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
        body = [Row(row.line, row.cells[1:]) for row in body]
    return body
