"""A batch: what is left to do, and doing it."""

import functools
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple

from ..imaging import files
from ..imaging.files.errors import PathLike
from ..imaging.files.formats import is_folder_of_files
from ..imaging.files.sources import Sources
from ..imaging.wording import edited
from ..progress import track
from .documents import write_csv
from .execution import Failure, check_workers, run_tasks
from .inputs import read_companions, read_inputs
from .job import Job
from .ledger import RECORDS, SUMMARY, Entry
from .listing import EXTRAS, all_given, in_the_way, item_names, list_inputs, outputs_for
from .locks import reserved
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
    #: Other inputs of the batch, which lie where this one's outputs might go.
    rivals: list[Path]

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
        sources = Sources([self.path, *self.recipe.files, *self.rivals])
        outputs.check(job.inputs, self.recipe, paths if self.force else self.entry.owned(), sources)
        job.compute(outputs)
        result = f"{self.fingerprint.split()[0]} {content}"  # which outputs are asked for does not change it
        with self.entry.claiming(paths, result) as claims:
            job.write(
                outputs, paths if self.force else self.entry.owned()
            )  # One may have been edited by now.
        record = job.record()
        record["notes"] += [
            f"{name} is left from a run with other settings or data, and does not go with this result"
            for name in self.entry.others(result)
        ]
        self.entry.seal(claims, paths, self.fingerprint, content, record)
        return record


def _check_options(recipe: Recipe, output: Path | None, also: Collection[str], extension: str | None) -> None:
    """A mistake that all files share is one error, not one for each."""
    from ..evidence.settings import Settings
    from ..settings import checked_priors

    allowed = [
        extra for extra in EXTRAS if extra not in ("std", "points", "kernel") or recipe.command == "restore"
    ]
    if unknown := set(also) - set(allowed):
        raise ValueError(f"also takes {', '.join(allowed)}, not {min(unknown)!r}")
    if recipe.facts.keys() & {"shift", "scale"}:
        raise ValueError(
            "a shift and a scale are for exposures of one scene, but a batch takes each file alone"
        )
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


def _check_summary(folder: Path, force: bool) -> None:
    files.check_writable(folder / SUMMARY, force=force or bool(Entry(folder, SUMMARY).owned()))


def _sweep(folder: Path, sources: Sources) -> None:
    files.sweep(folder, spare=sources)
    files.sweep(folder / RECORDS, spare=sources)


@contextmanager
def _writing_to(
    folder: Path, named: dict[str, Path], sources: Sources, items: list[dict[str, Any]], force: bool
) -> Iterator[None]:
    """Hold the outputs of the `named` inputs for the block. However that ends, summarise the `items`."""
    sources.spare(folder / SUMMARY)  # before the folder is made, which may lie in a Zarr store
    with reserved(folder, named) as turn:
        with turn():
            _check_summary(folder, force)
        _sweep(folder, sources)
        try:
            yield
        finally:
            _sweep(folder, sources)
            with turn(), Entry(folder, SUMMARY).claiming([folder / SUMMARY]):
                _check_summary(folder, force)
                write_csv(folder / SUMMARY, summary_table(items))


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
    sources = all_given(paths, recipe.files, passed_over)
    _check_options(recipe, folder, also, extension)

    recipe, names = recipe.absolute(), item_names(paths)
    fingerprint = " ".join([recipe.fingerprint(), str(extension), *also])
    items: list[dict[str, Any]] = [{"file": str(path), "status": "pending"} for path in paths]
    named = {f"{recipe.command} {name}": path.absolute() for name, path in zip(names, paths, strict=True)}
    with nullcontext() if folder is None else _writing_to(folder, named, sources, items, force):
        tasks, rivals = {}, {} if folder is None else in_the_way(folder, sources)
        for k, (key, path) in enumerate(named.items()):
            entry = None if folder is None else Entry(folder, key, path)
            base, restore = Path(folder or "", names[k]), recipe.command == "restore"
            outputs = functools.partial(
                outputs_for, base=base, restore=restore, also=also, extension=extension
            )
            if entry is not None and (record := entry.finished(fingerprint)):
                items[k] |= record | {"status": "skipped"}
            else:
                item = _Item(
                    path, recipe, outputs, entry, fingerprint, force, rivals.get(names[k].casefold(), [])
                )
                tasks[k] = functools.partial(_Item.run, item)
        with closing(run_tasks(tasks, executor, workers)) as results:
            for k, result in track(results, "files", progress, len(tasks)):
                if isinstance(result, Failure):
                    message = edited(result.message, methodcaller("removeprefix", f"{paths[k].absolute()}: "))
                    items[k] |= {"status": "failed", "message": message}
                else:
                    items[k] |= result | {"status": "done"}
    return Batch(items, passed_over)
