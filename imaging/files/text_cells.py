"""From the bytes of a text file to its lines and their cells."""

import codecs
import csv
import itertools
import re
from typing import NamedTuple

import numpy as np

from .errors import DamagedFileError, TooLargeError
from .request import Request
from .text_numbers import SPREADSHEET_ERROR, is_number

_SAMPLE_BYTES = 2**20
_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(#|%|//|```)")
_PAIR = re.compile(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?")  # 1,5 is one number or two.
_WORD = re.compile(r'[^\s,;|"]+')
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
    #: How many empty lines lie between the row before and this one.
    empty_before: int = 0


def count_words(cells: list[str]) -> int:
    """How many cells these would be under any separator."""
    return len(_WORD.findall(" ".join(cells)))


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:  # Without a mark, UTF-16 shows in the zero half of a digit.
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        # Code pages agree on digits and separators, so a wrong guess changes only a title.
        return raw.decode(encoding or "cp1252", errors="replace")


def check_estimated_size(request: Request) -> None:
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


def read_lines(request: Request) -> list[tuple[int, str]]:
    text = _decode(request.path.read_bytes()).rstrip("\x1a\0").replace("\ufeff", "")
    if re.search(r"[\0-\x08\x0e-\x1f]", text):
        raise DamagedFileError(request.path, "mislabelled: it holds binary data, not text")
    text = text.replace("\u2212", "-")
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if not _COMMENT.match(line)]
    if not any(line.strip() for _, line in lines):
        raise DamagedFileError(request.path, "the file is empty but for blank lines or comments")
    return lines


def find_separator(request: Request, lines: list[str], keys: set[str]) -> str | None:
    """The character between cells; None for runs of blanks. Titles have no say in it."""
    above = next((line for line, below in itertools.pairwise(lines) if _PAIR.fullmatch(below.strip())), "")
    header = list(itertools.takewhile(lambda line: not is_data(_WORD.findall(line)), lines))[-1:]
    lines = lines[:: len(lines) // 100 + 1]  # A hundred lines tell as much as all of them.
    numeric = [line for line in lines if is_data(_WORD.findall(line))] or lines
    # A separator that ends a line, as MATLAB's semicolon does, need not be the one between the cells.
    bare = [re.sub(r'"[^"]*"', "0", line).strip().rstrip(";") for line in numeric]

    def most(pattern: str) -> bool:  # One mistyped cell must not change how all the others are parted.
        return 2 * sum(re.search(pattern, line) is not None for line in bare) > len(bare)

    # Unless a header shows it to part columns, of which the last is then empty.
    named = any(re.search(r"[^\W\d].*;\s*\S", line) for line in header)
    if named and all(re.fullmatch(r"[^\s;]+;\s*", line) for line in numeric):
        return ";"
    for separator in ";|":
        if most(re.escape(separator)):
            return separator
    if not most(r"[^\s,][ \t]+[^\s,]") and any("," in line for line in bare):
        if not all(map(_PAIR.fullmatch, bare)) or any('"' in line for line in numeric):
            return ","
        if any(line.rstrip().endswith(";") for line in numeric) or "decimal-comma" in keys:
            return None
        if "decimal-point" not in keys and not _names_two_columns(above, bare):
            raise request.ambiguous(
                f"{bare[0]!r} may be one number or two",
                "decimal-comma (one column), decimal-point (two columns)",
            )
        return ","
    # Tabs can enclose an empty cell, but only if blanks do not part cells as well.
    tabbed = any("\t" in line for line in bare) or all("\t" in line.lstrip() for line in numeric)
    parts = (part.split() for line in bare for part in line.split("\t"))
    if tabbed and not any(len(words) > 1 and all(is_number(w.strip(",")) for w in words) for words in parts):
        return "\t"
    return None


def _names_two_columns(header: str, lines: list[str]) -> bool:
    """Whether the line above the numbers shows their comma to part cells. A title may have a comma too."""
    names = split(header, ",")
    if len(names) != 2 or any(map(is_number, names)) or not all("," in line for line in lines):
        return False
    steps = np.diff([int(line.partition(",")[0]) for line in lines])
    return ", " not in header or bool(np.all(steps > 0) or np.all(steps < 0))


def split(line: str, separator: str | None) -> list[str]:
    if separator != ";":
        line = line.rstrip(" ").removesuffix(";")
    if separator is None:
        # A no-break space groups digits; it does not part cells.
        return [cell.strip('"').strip() for cell in re.findall(r'"[^"]*"|[^ \t]+', line.strip())]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def is_data(cells: list[str]) -> bool:
    """Whether numbers make up half of a row: a first row with a typing error must not pass for a header."""
    cells = [cell for cell in cells if cell]
    numbers = sum(map(is_number, cells))
    return numbers > 0 and (2 * numbers > len(cells) or (2 * numbers == len(cells) and is_number(cells[0])))
