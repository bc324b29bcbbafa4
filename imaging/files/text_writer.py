"""Writing a signal or a matrix as CSV or TSV."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from .picture import Picture


def inert(cell: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_text(path: Path, data: np.ndarray, like: Picture, separator: str) -> None:
    """Write a table with the x axis and the names of ``like``, or without them just the numbers."""
    rows = (data.reshape(-1, 1) if data.ndim == 1 else data.T if like.axes == "CX" else data).astype(str)
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        if (table := like.table) is not None:
            names = (table.x_name, *table.names)
            if not all(name.isdecimal() for name in names):  # Numbers would be read as a row of data.
                writer.writerow(map(inert, names))
            rows = np.column_stack([table.x.astype(str), rows])
        writer.writerows(rows)
