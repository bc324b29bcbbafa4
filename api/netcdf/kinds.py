"""Either kind of record as a whole file."""

from pathlib import Path

from .comparisons import pack_comparison, unpack_comparison
from .container import Groups, write_groups
from .outcomes import needs_version_4
from .records import ComparisonRecord, RestorationRecord
from .restorations import pack_restoration, unpack_restoration


def write_record(path: Path, record: ComparisonRecord | RestorationRecord) -> None:
    """Write the file whole or not at all."""
    if isinstance(record, ComparisonRecord):
        write_groups(path, pack_comparison(record, ""), "comparison", record.settings)
    else:
        # A reader of version 1 would give the stationary error bars, whatever the image prior and the noise.
        version = 1 if all(outcome.is_stationary for outcome in record.outcomes or []) else 2
        # One of version 2 would take a tiled restoration's fitted part for the whole.
        version = version if record.tiles is None else 3
        version = 4 if any(map(needs_version_4, record.outcomes or [])) else version
        write_groups(path, pack_restoration(record), "restoration", record.comparisons[0].settings, version)


def unpack_record(groups: Groups) -> ComparisonRecord | RestorationRecord:
    """The record in the groups of a file."""
    kind = groups[""].attrs["kind"]
    if kind not in ("comparison", "restoration"):
        raise ValueError(f"there is no kind of result named {kind!r}")
    return unpack_comparison(groups, "") if kind == "comparison" else unpack_restoration(groups)
