"""Where the numbers of a text file begin and end, between its titles and its footer."""

import itertools
import re

from .errors import DamagedFileError, FileError
from .request import Request
from .text_cells import Row, is_data
from .text_numbers import is_number

_CUT_NUMBER = re.compile(r"[-+]?[\d.,]*([eE][-+]?)?")
#: Unlike a mistyped number, as in ``Total`` or ``Scan speed``.
_WORDS = re.compile(r"\D{3,}")
#: So many columns make an image, which has no row of totals.
_IMAGE = 8


def _start(request: Request, rows: list[Row]) -> int:
    start = next((n for n, row in enumerate(rows) if is_data(row.cells)), None)
    if start is None:
        raise FileError(request.path, "holds no rows of numbers")
    # Between a header and the numbers, a row that is like them is one with a mistake, not a title.
    above = [row.cells for row in rows[max(start - 2, 0) : start + 1]]
    if start > 1 and len(set(map(len, above))) == 1 and any(map(is_number, filter(None, above[1]))):
        start -= not any(map(is_number, filter(None, above[0])))
    return start


def _opens_footer(row: Row, before: Row, column: int) -> bool:
    """Whether a row has text where the one `before` it starts its numbers, and is no mere mistake."""
    aligned = len(row.cells) == len(before.cells)
    lead = next(filter(None, row.cells[column if aligned else 0 :] + row.cells))
    if is_number(lead) or _CUT_NUMBER.fullmatch(lead):
        return False
    apart = row.line > before.line + 1 or not aligned
    wordy = len(row.cells) > 1 and not any(map(is_number, filter(None, row.cells)))
    return apart or wordy or (len(row.cells) < _IMAGE and _WORDS.fullmatch(lead) is not None)


def _without_footer(request: Request, body: list[Row], keys: set[str], notes: list[str]) -> list[Row]:
    column = next(k for k, cell in enumerate(body[0].cells) if cell and is_number(cell))
    pairs = enumerate(itertools.pairwise(body), 1)
    end = next((n for n, (before, row) in pairs if _opens_footer(row, before, column)), None)
    if end is None:
        return body
    line, text = body[end].line, " ".join(filter(None, body[end].cells))[:40]
    more = [row for row in body[end + 1 :] if is_data(row.cells)]
    if len(more) < end:  # Or else what came first may be a title with numbers in it.
        alike = (row for row in more if len(row.cells) == len(body[0].cells) and row.cells[column])
        more = [row for row in alike if is_number(row.cells[column])]
    if more and "footer" not in keys:
        raise request.ambiguous(
            f"line {line}: {text!r} is not a number, but the numbers go on in line {more[0].line}. Correct"
            " that line, put # before titles, or save each table in its own file",
            f"footer (skip all from line {line} on)",
        )
    notes.append(f"the text from line {line} on was skipped as a footer: {text!r}")
    return body[:end]


def find_body(
    request: Request, rows: list[Row], keys: set[str], notes: list[str]
) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers, and those of the numbers."""
    start = _start(request, rows)
    return rows[:start], _without_footer(request, rows[start:], keys, notes)


def rectangle(
    request: Request, header: list[str] | None, body: list[Row], notes: list[str]
) -> tuple[list[str] | None, list[Row], list[str]]:
    """The header and the body without the empty columns around them, once all rows prove as long.

    Last come the header's cells over the empty columns on the right.
    """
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
    width = min(len(row.cells) for row in body)
    if left or width > right:
        notes.append("empty columns beside the matrix were skipped")
    empty = ((header or []) + [""] * width)[right:width]
    return header and header[left:right], [row._replace(cells=row.cells[left:right]) for row in body], empty
