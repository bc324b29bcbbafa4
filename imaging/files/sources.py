"""The files that a run reads, which it must know under any name so as never to change them."""

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from .errors import PathLike, TargetError
from .ome import other_parts
from .ome_zarr import is_store


def _identity(path: Path) -> tuple[int, int] | str:
    """What all links to a file, and all spellings of its name, have in common."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _folders_above(path: Path) -> set[Path]:
    """Those that hold the file or, if it is named through a link, that link."""
    places = (Path(os.path.realpath(step.parent), step.name) for step in (path, *path.parents))
    links = (place for place in places if os.path.islink(place))
    return {folder for place in (Path(os.path.realpath(path)), *links) for folder in place.parents}


def _parts(source: Path) -> list[Path]:
    """What else is read with `source`: the rest of an OME set, or what the links in a Zarr store lead to."""
    if os.path.isdir(source) and is_store(source):
        return [member for member in source.rglob("*") if member.is_symlink()]
    return other_parts(source)


class Sources:
    """Inputs. A path is ``in`` them if to write or delete it would change one. None is skipped."""

    def __init__(self, paths: PathLike | Iterable[PathLike | None]) -> None:
        listed = [paths] if isinstance(paths, str | os.PathLike) else paths
        self._paths = [Path(path).expanduser() for path in listed if path is not None]

    @cached_property
    def _named(self) -> dict[object, tuple[str, Path]]:
        return {_identity(source): ("is", source) for source in self._paths}

    @cached_property
    def _all(self) -> dict[object, tuple[str, Path]]:
        found: dict[object, tuple[str, Path]] = {}
        for source in self._paths:
            parts = _parts(source)
            above = set().union(*map(_folders_above, [source.absolute(), *parts]))
            found |= {_identity(folder): ("holds", source) for folder in above}
            found |= {_identity(part): ("is part of", source) for part in parts}
        return found | self._named

    def met_by(self, path: Path) -> tuple[str, Path] | None:
        """How `path` stands to an input, and that input."""
        target = Path(os.path.realpath(path))
        # To find the parts takes time, and a new file is none of them.
        known = self._all if os.path.exists(target) else self._named
        for folder in target.parents:
            role, source = known.get(_identity(folder), ("holds", folder))
            if role != "holds" and is_store(source):
                return "is part of", source
        return known.get(_identity(target))

    def __contains__(self, path: object) -> bool:
        return isinstance(path, Path) and self.met_by(path) is not None

    def spare(self, path: Path) -> None:
        """Refuse a target that is an input, a part of one, or a folder that holds one."""
        if met := self.met_by(path):
            role, source = met
            raise TargetError(
                path, f"{role} the input {source}, which is never overwritten; use another name"
            )
