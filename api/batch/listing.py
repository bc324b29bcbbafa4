"""Which files a batch is about, and what their outputs are called."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

from ..imaging import files
from ..imaging.files.errors import PathLike
from ..imaging.files.formats import ADVICE_FOR, is_folder_of_files
from ..imaging.files.ome import described_by
from ..imaging.files.ome_writer import ome_axes
from ..imaging.files.sources import Sources
from .ledger import SUMMARY, Entry, written_in
from .outputs import Outputs

#: What a batch can write beside each restored image or ranking.
EXTRAS = ("std", "points", "kernel", "report", "save")
_EARLIER = "written by a batch in the output folder"
_OUTPUT = re.compile(r"(.*)_(restored|std|points|kernel|comparison(_channel\d+)?)(\.[a-z]+)+", re.DOTALL)
_LOSSLESS = {"fits": ".fits", "zarr": ".ome.zarr"} | dict.fromkeys(
    ("tiff", "png", "jpeg", "bmp", "webp"), ".tif"
)
_LOSSLESS |= dict.fromkeys(("czi", "nd2", "lif", "mrc"), ".ome.tif")


def _why_not(path: Path) -> str:
    """Why a folder's member is no input; empty if it is one."""
    if is_folder_of_files(path):
        return "a subfolder"
    if not files.is_supported(path):
        return ADVICE_FOR.get(files.suffix(path), "not an image format")
    master = described_by(path)
    return (
        f"read as a part of {master.name}"
        if master and master != path and master.parent == path.parent
        else ""
    )


def list_inputs(
    given: PathLike | Iterable[PathLike], companions: list[Path], output: Path | None
) -> tuple[list[Path], dict[Path, str]]:
    """The images, each once, less PSFs, masks and earlier outputs; and why other files are left out."""
    named = [Path(one).expanduser() for one in ([given] if isinstance(given, str | os.PathLike) else given)]
    found, reasons = [], dict[Path, str]()
    for path in named:
        if is_folder_of_files(path):
            own = SUMMARY if Entry(path, SUMMARY).exists() else None
            inside = sorted(one for one in path.iterdir() if not one.name.startswith(".") and one.name != own)
            reasons |= {one: _why_not(one) for one in inside}
            found += [one for one in inside if not reasons[one]]
        else:
            found.append(path)
    earlier = written_in(output, {*found, *reasons}) if output else set()
    seen = {Path(os.path.realpath(path)) for path in (*companions, *earlier)}
    inputs = []
    for path in found:
        if (real := Path(os.path.realpath(path))) not in seen:
            seen.add(real)
            inputs.append(path)
    seen |= {Path(os.path.realpath(output))} if output else set()
    passed_over = {
        path: why for path, why in reasons.items() if why and Path(os.path.realpath(path)) not in seen
    }
    if not inputs:
        where = ", ".join(map(str, named)) or "an empty list"
        advice = [f". For {p.name}, {why}" for p, why in passed_over.items() if files.suffix(p) in ADVICE_FOR]
        raise ValueError(
            f"no images in {where}: subfolders, PSFs, masks and earlier outputs do not count"
            + "".join(advice[:1])
        )
    return inputs, passed_over | {
        path: _EARLIER for path in named if path in earlier and path.name != SUMMARY
    }


def all_given(inputs: list[Path], companions: list[Path], passed_over: dict[Path, str]) -> Sources:
    """What a batch must not change. That includes an earlier output if the user has named it as an input."""
    return Sources([*inputs, *companions, *(path for path, why in passed_over.items() if why == _EARLIER)])


def in_the_way(folder: Path, sources: Sources) -> dict[str, list[Path]]:
    """By an item's name in lower case, the `sources` that its outputs in `folder` might replace."""
    found: dict[str, list[Path]] = {}
    for path in folder.iterdir():
        if (match := _OUTPUT.fullmatch(path.name.casefold())) and (met := sources.met_by(path)):
            found.setdefault(match[1], []).append(met[1].absolute())
    return found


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
    picture: files.Picture, base: Path, restore: bool, also: Collection[str], extension: str | None
) -> Outputs:
    """The outputs of a picture, whose names start with `base`. By default they keep its values and axes."""
    if extension is None:
        is_ome = files.suffix(picture.path or "").startswith(".ome") and picture.format == "tiff"
        extension = (
            ".ome.tif" if is_ome else _LOSSLESS.get(picture.format, ".csv" if picture.table else ".npy")
        )
        if picture.format == "zarr" and "zarr" not in picture.metadata:
            extension = ".npy"
        elif extension == ".ome.tif" and not ome_axes(picture.axes):
            extension = ".tif"
    kind = "restored" if restore else "comparison"
    return Outputs(
        Path(f"{base}_restored{extension}") if restore else None,
        Path(f"{base}_std{extension}") if "std" in also else None,
        Path(f"{base}_{kind}.html") if "report" in also else None,
        Path(f"{base}_{kind}.nc") if "save" in also else None,
        Path(f"{base}_points.csv") if "points" in also else None,
        Path(f"{base}_kernel.tif") if "kernel" in also else None,
    )
