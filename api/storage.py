"""Saving and loading either kind of result."""

from pathlib import Path
from typing import Any

from .imaging.files.errors import PathLike
from .netcdf.container import FORMAT_VERSION, ForeignFileError, NewerFileError, read_groups, refusing_damage
from .netcdf.kinds import unpack_record
from .netcdf.records import ComparisonRecord
from .results.comparison import Comparison
from .results.restoration import Restoration
from .results.tiled_restoration import TiledRestoration

__all__ = ["FORMAT_VERSION", "ForeignFileError", "NewerFileError", "load", "save"]


def save(result: Comparison | Restoration, path: PathLike) -> None:
    """Write a result to a NetCDF file, whole or not at all. A file that is at `path` is replaced.

    Raises
    ------
    FileError
        If the file cannot be written.
    """
    if not isinstance(result, Comparison | Restoration):
        raise TypeError(f"only a result of compare or deconvolve can be saved, not {type(result).__name__}")
    result.save(path)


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
        record = unpack_record(groups)
        if isinstance(record, ComparisonRecord):
            return Comparison.from_record(record)
        return (Restoration if record.tiles is None else TiledRestoration).from_record(record)
