"""A batch: what is left to do, and doing it."""

import functools
import os
from collections.abc import Callable, Collection, Iterable
from contextlib import closing
from dataclasses import dataclass
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple

from ..imaging import files
from ..imaging.files.errors import PathLike
from ..imaging.files.formats import is_folder_of_files
from ..imaging.wording import edited
from ..progress import track
from .documents import write_csv
from .execution import Failure, check_workers, run_tasks
from .inputs import read_companions, read_inputs
from .job import Job
from .ledger import RECORDS, SUMMARY, Entry
from .listing import EXTRAS, item_names, list_inputs, outputs_for
from .model_file import load_models
from .outputs import Outputs
from .recipe import Recipe, digest, members
from .summary import summary_table


class Batch(NamedTuple):
    """Each file's findings, with its ``file`` and its ``status``; and the files passed over, with why."""

    items: list[dict[str, Any]]
    passed_over: dict[Path, str]


def _stamp(path: Path) -> list[tuple[int, int]]:
    return [(part.stat().st_size, part.stat().st_mtime_ns) for part in members(path) if os.path.isfile(part)]


@dataclass(frozen=True)
class _Item:
    """One file, with all that a worker needs."""

    path: Path
    recipe: Recipe
    outputs: Callable[[files.Picture], Outputs]
    entry: Entry | None
    fingerprint: str
    force: bool

    def run(self) -> dict[str, Any]:
        # The hash comes after the reading, so that an oversized file is refused from its header.
        stamp = _stamp(self.path)
        job = Job(read_inputs(self.path, self.recipe), self.recipe)
        content = digest(self.path)
        if _stamp(self.path) != stamp:
            raise files.FileError(self.path, "changed while it was being read")
        if self.entry is None:
            job.compute(Outputs())
            return job.record()
        outputs = self.outputs(job.inputs.picture)
        paths = outputs.paths(job.inputs, self.recipe)
        replaceable = set(paths) if self.force else self.entry.owned()
        outputs.check(job.inputs, self.recipe, replaceable)
        job.compute(outputs)
        self.entry.claim(paths)
        job.write(outputs, replaceable)
        record = job.record()
        self.entry.seal(paths, self.fingerprint, content, record)
        return record


def _check_options(recipe: Recipe, output: Path | None, also: Collection[str], extension: str | None) -> None:
    """A mistake that all files share is one error, not one for each."""
    from ..evidence.settings import Settings
    from ..settings import checked_priors

    allowed = [extra for extra in EXTRAS if extra not in ("std", "points") or recipe.command == "restore"]
    if unknown := set(also) - set(allowed):
        raise ValueError(f"also takes {', '.join(allowed)}, not {min(unknown)!r}")
    if output is None and (also or recipe.command == "restore"):
        raise ValueError("these outputs need an output folder")
    if (
        output is not None
        and not is_folder_of_files(output)
        and (os.path.exists(output) or files.is_supported(output))
    ):
        raise files.TargetError(output, "the output of a batch is a folder, not a file")
    if extension is not None and extension not in files.WRITABLE_SUFFIXES:
        raise ValueError(f"cannot write the format {extension!r}; use {' '.join(files.WRITABLE_SUFFIXES)}")
    read_companions(recipe)
    Settings(**{name: value for name, value in recipe.settings.items() if name != "model_prior"})
    if recipe.image_prior is not None:
        checked_priors(recipe.image_prior)
    if recipe.models is not None:
        load_models(recipe.models)


def _prepare(folder: Path, inputs: list[Path], force: bool) -> None:
    summary = Entry(folder, SUMMARY)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        files.check_writable(folder / SUMMARY, inputs=inputs, force=force or bool(summary.owned()))
        (folder / RECORDS).mkdir(exist_ok=True)
    except OSError as error:
        raise files.TargetError(folder, f"cannot be written: {error.strerror}") from error
    summary.claim([folder / SUMMARY])
    _sweep(folder)


def _sweep(folder: Path) -> None:
    files.sweep(folder)
    files.sweep(folder / RECORDS)


def run_batch(
    inputs: PathLike | Iterable[PathLike],
    recipe: Recipe,
    output: PathLike | None,
    *,
    also: Collection[str] = (),
    format: str | None = None,
    force: bool = False,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Batch:
    """Do what is left to do; see `restore_files` for the arguments."""
    folder = None if output is None else Path(output).expanduser().absolute()
    also = sorted({also} if isinstance(also, str) else set(also))
    extension = None if format is None else "." + format.lower().lstrip(".")
    check_workers(executor, workers)
    paths, passed_over = list_inputs(inputs, recipe.files, folder)
    _check_options(recipe, folder, also, extension)
    if folder is not None:
        _prepare(folder, paths + recipe.files, force)

    recipe = recipe.absolute()
    fingerprint = " ".join([recipe.fingerprint(), str(extension), *also])
    items: list[dict[str, Any]] = [{"file": str(path), "status": "pending"} for path in paths]
    tasks = {}
    for k, (path, name) in enumerate(zip(map(Path.absolute, paths), item_names(paths), strict=True)):
        entry = None if folder is None else Entry(folder, f"{recipe.command} {name}", path)
        base, restore = Path(folder or "", name), recipe.command == "restore"
        outputs = functools.partial(outputs_for, base=base, restore=restore, also=also, extension=extension)
        if entry is not None and (record := entry.finished(fingerprint)):
            items[k] |= record | {"status": "skipped"}
        else:
            tasks[k] = functools.partial(_Item.run, _Item(path, recipe, outputs, entry, fingerprint, force))
    try:
        with closing(run_tasks(tasks, executor, workers)) as results:
            for k, result in track(results, "files", progress, len(tasks)):
                if isinstance(result, Failure):
                    message = edited(result.message, methodcaller("removeprefix", f"{paths[k].absolute()}: "))
                    items[k] |= {"status": "failed", "message": message}
                else:
                    items[k] |= result | {"status": "done"}
    finally:
        if folder is not None:
            _sweep(folder)
            write_csv(folder / SUMMARY, summary_table(items))
    return Batch(items, passed_over)
