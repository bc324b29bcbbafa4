"""Saving and loading either kind of result."""

from pathlib import Path
from typing import Any

from ..comparison import Comparison
from ..imaging.files import check_writable
from ..imaging.files.errors import PathLike
from ..restoration import Restoration
from .comparisons import pack_comparison, unpack_comparison
from .container import read_groups, refusing_damage, write_groups
from .restorations import pack_restoration, unpack_restoration


def save(result: Comparison | Restoration, path: PathLike) -> None:
    """Write a result to a NetCDF file, whole or not at all. A file that is at `path` is replaced.

    Raises
    ------
    FileError
        If the file cannot be written.
    """
    if not isinstance(result, Comparison | Restoration):
        raise TypeError(f"only a result of compare or deconvolve can be saved, not {type(result).__name__}")
    target = check_writable(path, force=True)
    if isinstance(result, Comparison):
        write_groups(target, pack_comparison(result, ""), "comparison", result.settings)
    else:
        write_groups(target, pack_restoration(result), "restoration", result.comparisons[0].settings)


def load(path: PathLike) -> Any:
    """Read a `Comparison` or a `Restoration` that its ``save`` method wrote. No code in the file is run.

    Raises
    ------
    FileError
        A `ValueError` that says whether the file is missing, damaged, not a saved result, or from a later
        release.
    """
    source = Path(path).expanduser()
    groups = read_groups(source)
    with refusing_damage(source):
        kind = groups[""].attrs["kind"]
        if kind not in ("comparison", "restoration"):
            raise ValueError(f"there is no kind of result named {kind!r}")
        return unpack_comparison(groups, "") if kind == "comparison" else unpack_restoration(groups)
