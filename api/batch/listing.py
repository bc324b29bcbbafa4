"""Which files a batch is about, and what their outputs are called."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

from ..imaging import files
from ..imaging.files.errors import PathLike
from ..imaging.files.formats import FORMAT_OF
from .ledger import RECORDS, SUMMARY, written_in
from .outputs import Outputs

#: What a batch can write beside each restored image or ranking.
EXTRAS = ("std", "report", "save")
_LOSSLESS = {"tiff": ".tif", "png": ".tif", "jpeg": ".tif", "fits": ".fits"}


def list_inputs(
    given: PathLike | Iterable[PathLike], companions: list[Path], output: Path | None
) -> list[Path]:
    """The named files and the named folders' images, each once, less PSFs, masks and earlier outputs."""
    named = [Path(one).expanduser() for one in ([given] if isinstance(given, str | os.PathLike) else given)]
    found = []
    for path in named:
        if os.path.isdir(path):
            own = SUMMARY if (path / RECORDS).is_dir() else None
            inside = (one for one in path.iterdir() if not one.name.startswith(".") and one.name != own)
            found += sorted(one for one in inside if files.is_supported(one) and not one.is_dir())
        else:
            found.append(path)
    seen = {Path(os.path.realpath(path)) for path in companions} | (written_in(output) if output else set())
    inputs = []
    for path in found:
        if (real := Path(os.path.realpath(path))) not in seen:
            seen.add(real)
            inputs.append(path)
    if not inputs:
        where = ", ".join(map(str, named)) or "an empty list"
        raise ValueError(f"no images in {where}: subfolders, PSFs, masks and earlier outputs do not count")
    return inputs


def item_names(paths: list[Path]) -> list[str]:
    """Each file's stem; where two share it, the path that tells them apart: ``day1_a_png``."""
    names = [files.stem(path) for path in paths]
    # Some file systems ignore letter case.
    counts = Counter(name.casefold() for name in names)
    for shared in (name for name, count in counts.items() if count > 1):
        group = {
            k: os.path.abspath(path) for k, path in enumerate(paths) if files.stem(path).casefold() == shared
        }
        common = os.path.commonpath(list(group.values()))
        for k, path in group.items():
            names[k] = re.sub(r"[/\\.]", "_", os.path.relpath(path, common))
    taken: set[str] = set()
    for k in range(len(names)):
        while names[k].casefold() in taken:
            names[k] += "_"
        taken.add(names[k].casefold())
    return names


def outputs_for(
    path: Path, base: Path, restore: bool, also: Collection[str], extension: str | None
) -> Outputs:
    """The outputs of `path`, whose names start with `base`. By default images keep their values as floats."""
    if extension is None:
        own = files.suffix(path)
        extension = ".ome.tif" if own.startswith(".ome") else _LOSSLESS.get(FORMAT_OF.get(own, ""), ".npy")
    kind = "restored" if restore else "comparison"
    return Outputs(
        Path(f"{base}_restored{extension}") if restore else None,
        Path(f"{base}_std{extension}") if "std" in also else None,
        Path(f"{base}_{kind}.html") if "report" in also else None,
        Path(f"{base}_{kind}.nc") if "save" in also else None,
    )
