"""The NetCDF file: groups of arrays, each with a JSON description and a checksum."""

import importlib.metadata
import json
import platform
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..imaging.files import DamagedFileError, FileError, MissingFileError, atomic
from ..imaging.files.errors import UnsupportedFileError
from ..imaging.files.faults import diagnose
from ..version import __version__
from .seal import is_broken, seal

#: Raised only when an earlier release would misread a new file.
FORMAT_VERSION = 4

#: Datasets by their path in the file; the root's is empty.
Groups = dict[str, xr.Dataset]

_FORMAT, _SIGNATURE = "deconvzoo", b"\x89HDF\r\n\x1a\n"
_LIBRARIES = ("numpy", "scipy", "jax", "numpyro", "arviz", "pandas", "xarray", "h5netcdf")
_FOREIGN = "is not a result saved by deconvzoo; images are opened with deconvzoo.read"


class ForeignFileError(FileError):
    """The file is not a saved result."""


class NewerFileError(FileError):
    """The file is in a format that came after this release."""


def group(variables: dict[str, Any], coords: dict[str, Any] | None = None, **details: Any) -> xr.Dataset:
    """A dataset with a description. JSON escapes whatever a NetCDF name or string could not hold."""
    text = json.dumps(details, default=lambda value: np.asarray(value).tolist())
    return xr.Dataset(variables, coords, {"details": text})


def own_axes(arrays: dict[str, Any]) -> dict[str, Any]:
    """Arrays as variables that share no dimension."""
    return {name: ([f"{name}_{axis}" for axis in range(np.ndim(one))], one) for name, one in arrays.items()}


def details(dataset: xr.Dataset) -> dict[str, Any]:
    """The description that `group` was given."""
    return json.loads(dataset.attrs["details"])


def variable_names(names: Iterable[str], reserved: tuple[str, ...]) -> dict[str, str]:
    """The variable for each name: the name itself if NetCDF allows it and it cannot clash."""
    plain = re.compile(r"(?!variable_|.*_dim_)[A-Za-z]\w{0,99}", re.ASCII)
    return {
        name: name if plain.fullmatch(name) and name not in reserved else f"variable_{k}"
        for k, name in enumerate(names)
    }


def _checksum(dataset: xr.Dataset) -> str:
    """Guards the content of a file that has lost its seal: HDF5 returns altered numbers without complaint."""
    crc = zlib.crc32(dataset.attrs["details"].encode())
    for name in sorted(map(str, dataset.variables)):
        if dataset[name].dtype.kind in "fiu":
            crc = zlib.crc32(np.ascontiguousarray(dataset[name].values, "<f8").ravel().data, crc)
    return f"{crc:08x}"


def _versions() -> dict[str, str]:
    found = {"deconvzoo": __version__, "python": platform.python_version()}
    return found | {name: importlib.metadata.version(name) for name in _LIBRARIES}


def write_groups(path: Path, groups: Groups, kind: str, settings: dict[str, Any], version: int = 1) -> None:
    """Write the file whole or not at all. `version` is the earliest format whose readers get it right."""
    for dataset in groups.values():
        dataset.attrs["checksum"] = _checksum(dataset)
    seed = settings["seed"]
    header = {
        "format": _FORMAT,
        "format_version": version,
        "kind": kind,
        "seed": seed if seed < 1 << 63 else str(seed),
        "settings": json.dumps(settings),
        "versions": json.dumps(_versions()),
    }
    groups[""].attrs = header | groups[""].attrs
    tree = xr.DataTree.from_dict({name or "/": dataset for name, dataset in groups.items()})
    with atomic(path) as temporary:
        # HDF5 crashes the process when a write of its own fails, so it writes to memory.
        temporary.write_bytes(tree.to_netcdf(engine="h5netcdf"))
        seal(temporary)


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    """Name the file in whatever goes wrong: the libraries raise all sorts of errors on bad bytes."""
    try:
        yield
    except (FileError, MemoryError):
        raise
    except Exception as error:
        if not isinstance(fault := diagnose(path, error), DamagedFileError | UnsupportedFileError):
            raise fault from error
        cause = f"{error} is missing or unreadable" if isinstance(error, KeyError) else str(error)
        cause = " ".join(cause.split())[:160]
        raise DamagedFileError(path, f"is damaged or incomplete ({cause}); copy or save it again") from error


def _check_signature(path: Path) -> None:
    try:
        if path.exists() and not path.is_file():
            raise ForeignFileError(path, "is a directory or a device, not a file")
        with path.open("rb") as file:
            start = file.read(len(_SIGNATURE))
    except FileNotFoundError:
        raise MissingFileError(path, "no such file") from None
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror or error}") from error
    if not _SIGNATURE.startswith(start):
        raise ForeignFileError(path, _FOREIGN)
    if not start:
        raise DamagedFileError(path, "is empty; copy or save it again")


def _check_header(path: Path) -> None:
    """Read two attributes only, since nothing else can be assumed of a foreign or newer file."""
    with h5py.File(path, "r") as file:
        if "format" not in file.attrs or str(file.attrs["format"]) != _FORMAT:
            raise ForeignFileError(path, _FOREIGN)
        version = int(np.asarray(file.attrs["format_version"]).item())
    if version > FORMAT_VERSION:
        raise NewerFileError(
            path,
            f"has format version {version}, but deconvzoo {__version__} reads up to version {FORMAT_VERSION};"
            " upgrade deconvzoo",
        )
    if version < 1:
        raise ValueError(f"there is no format version {version}")


def read_groups(path: Path) -> Groups:
    """Every group, checked and in memory; the file is closed again."""
    _check_signature(path)
    with refusing_damage(path):
        if is_broken(path):
            raise ValueError("it does not match its checksum")
        _check_header(path)
        with xr.open_datatree(path, engine="h5netcdf", decode_cf=False) as tree:
            groups = {node.path.rstrip("/"): node.to_dataset(inherit=False).load() for node in tree.subtree}
        for name, dataset in groups.items():
            if dataset.attrs["checksum"] != _checksum(dataset):
                raise ValueError(f"the group {name or '/'} does not match its checksum")
    return groups
