"""Outputs other than images: strict JSON, CSV that is safe to open in a spreadsheet, and figures."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..imaging import files
from ..imaging.files.text_writer import inert

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN or infinity, so those become None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def to_json(value: Any, indent: int | None = None) -> str:
    """`value` as JSON that any parser accepts."""
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def write_json(path: Path, value: Any) -> None:
    """Write a record atomically."""
    with files.atomic(path) as temporary:
        temporary.write_text(to_json(value) + "\n", encoding="ascii")


def read_json(path: Path) -> dict[str, Any]:
    """A record; empty if it is absent or damaged, so that its work is done again."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write the columns of a table atomically."""
    texts = {name: table[name].map(inert) for name in table if table[name].dtype.kind == "O"}
    with files.atomic(path) as temporary:
        # With this line ending, a carriage return in a file's name is quoted as a line feed is.
        table.assign(**texts).to_csv(temporary, index=False, errors="backslashreplace", lineterminator="\r\n")


def write_figure(path: Path, figure: "Figure") -> None:
    """Write a figure atomically, in the format of its extension."""
    with files.atomic(path) as temporary:
        figure.savefig(temporary, dpi=150, format=path.suffix[1:].lower())
