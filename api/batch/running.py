"""Batches from Python."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..imaging import files
from ..imaging.files.errors import PathLike
from ..imaging.files.formats import ADVICE_FOR
from ..imaging.finding import Finding
from ..imaging.memory import byte_count
from ..imaging.warning import warn
from ..imaging.wording import either
from .plan import Batch, run_batch
from .psf_files import is_psfex
from .recipe import FACTS, MAPS, OF_PSF_FILES, SHARED_FACTS, Recipe, psf_sources
from .summary import summary_table

if TYPE_CHECKING:
    import pandas as pd

_READING = ("key", "psf_key", "mask_key", "channel_axis", "check", "max_samples")


def _priors(image_prior: Any) -> Any:
    """A list of names, as the command line gives, stands for a dict of them."""
    if not isinstance(image_prior, list | tuple) or not all(isinstance(name, str) for name in image_prior):
        return image_prior
    return "auto" if "auto" in image_prior else {name: name for name in image_prior}


def _facts(command: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Take what is said of the data out of the `settings`."""
    facts = {name: given for name in FACTS if (given := settings.pop(name, None)) is not None}
    if command != "restore" and (unfit := facts.keys() - set(SHARED_FACTS)):
        raise TypeError(f"{min(unfit)} is for restoring: a comparison ranks the stationary models")
    byte_count(facts.get("memory"))
    paths = {name: facts[name] for name in MAPS if isinstance(facts.get(name), str | os.PathLike)}
    return facts | {name: Path(path).expanduser() for name, path in paths.items()}


def make_recipe(command: Literal["compare", "restore"], psf: Any, options: dict[str, Any]) -> Recipe:
    """Sort the `options` of `restore_files` into a recipe."""
    settings = dict(options)
    fields = {name: settings.pop(name) for name in _READING if name in settings}
    for name in ("mask", "models"):
        if (given := settings.pop(name, None)) is not None:
            if not isinstance(given, str) and not hasattr(given, "__fspath__"):
                raise TypeError(f"in a batch, {name} is the path of a file, not {type(given).__name__}")
            fields[name] = Path(given).expanduser()
    if (image_prior := settings.pop("image_prior", None)) is not None:
        if command != "restore":
            raise TypeError("image_prior is for restoring: a comparison ranks the stationary models")
        fields["image_prior"] = _priors(image_prior)
    if (along := settings.pop("replicate_axis", None)) is not None:
        if command != "compare" or fields.get("channel_axis", "auto") != "auto" or isinstance(along, str):
            raise ValueError("the axis of replicates is a number, for comparing files with no channel axis")
        # The file is read as channels along that axis, which are then pooled.
        fields["channel_axis"], settings["replicate_axis"] = along, 0
    if isinstance(axis := fields.get("channel_axis"), str) and axis != "auto":
        raise ValueError(f"channel_axis must be a number, 'auto' or None, not {axis!r}")
    facts, psfs = _facts(command, settings), psf_sources(psf)
    if len(facts.get("psf_at", psfs)) != len(psfs):
        raise ValueError(f"{len(psfs)} PSFs need as many places, not {len(facts['psf_at'])}")
    if (stated := facts.keys() & set(OF_PSF_FILES)) and not any(isinstance(one, Path) for one in psfs):
        raise ValueError(f"the PSF's {min(stated)[4:].replace('_', ' ')} can only be set for a PSF file")
    if facts.get("psf_points") and facts.keys() & {"psf_origin", "psf_background"}:
        raise ValueError("a PSF from points finds its own origin and background, so leave those out")
    if "psf_degree" in facts and not facts.get("psf_points"):
        raise ValueError(
            "a degree is for a PSF from points: add " + either("psf_points=True", "--psf-points")
        )
    if stated and any(is_psfex(one) for one in psfs):
        raise ValueError(f"a PSFEx file is a whole PSF, so leave out its {min(stated)[4:].replace('_', ' ')}")
    return Recipe(command, psfs, settings=settings, facts=facts, **fields)


def _table(batch: Batch) -> "pd.DataFrame":
    items, table = batch.items, summary_table(batch.items)
    table.attrs["passed_over"] = {str(path): reason for path, reason in batch.passed_over.items()}
    if unread := [path.name for path in batch.passed_over if files.suffix(path) in ADVICE_FOR]:
        words = (
            f"passed over {', '.join(unread)}: the result's .attrs['passed_over'] says how to convert them"
        )
        warn(Finding("files_passed_over", words, files=unread))
    failed = sum(item["status"] == "failed" for item in items)
    doubtful = sum(bool(item.get("warnings")) for item in items)
    troubles = [f"{failed} failed: see the column 'message'"] * bool(failed)
    troubles += [f"{doubtful} gave warnings: see the column 'warnings'"] * bool(doubtful)
    if troubles:
        words = f"of {len(items)} files, {'; '.join(troubles)}"
        warn(Finding("files_in_doubt", words, failed=failed, warned=doubtful))
    return table


def restore_files(
    inputs: PathLike | Iterable[PathLike],
    psf: Any,
    output: PathLike,
    *,
    also: Collection[str] = (),
    format: str | None = None,
    force: bool = False,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Restore many files into a folder. A second call does only what is missing or has changed.

    Parameters
    ----------
    inputs
        Files, and folders of them.
    psf
        A file, a description such as ``"disk:1..8"``, or a list of those as rival candidates; or an array,
        a blur from `deconvzoo.psf`, or a dict of those.
    output
        The folder for ``NAME_restored.tif`` and ``summary.csv``.
    also
        Further outputs for each file: ``"std"``, ``"points"``, ``"report"`` and ``"save"`` (NetCDF).
    format
        The images' extension. By default one that keeps the input's values, axes and metadata.
    force
        Whether to replace files that this batch did not write.
    executor
        A Dask client or a `concurrent.futures.Executor`, whose workers see the same files.
    workers
        Without an executor, the number of processes: by default one for each core. With 1, this process.
    progress
        Whether to show a progress bar; by default, in a terminal or notebook.
    **options
        ``mask`` (a file, nonzero where a pixel is missing), ``models`` (a Python file that defines the
        dict ``models``), ``key``, ``psf_key``, ``mask_key`` and ``max_samples`` as in `read`,
        ``channel_axis`` (by default ``"auto"``: as the file says), ``check`` (run the predictive check),
        ``columns`` and ``psf_columns`` (of a table, as in `read`), for a PSF file ``psf_origin``,
        ``psf_pixel_size``, ``psf_background`` and ``psf_normalize`` (as in `psf.kernel`) or ``psf_points``
        (it shows beads or stars) with ``psf_degree`` (as in `psf.from_points`), ``per_frame`` (frames in time
        do not share a model), ``at_resolution`` (a description of the blur under which the images are
        written), ``psf_at`` (a place for each PSF, which then make one that varies), and the settings of
        `deconvolve`.
        Among those, ``image_prior`` may also be a list of names, and ``variance`` and ``background`` files,
        with ``variance_key`` and ``background_key``. Every file is run from ``seed``, as it would be alone.

    Returns
    -------
    pandas.DataFrame
        The summary, with a row for each file and channel. ``status`` is done, skipped or failed.
        ``.attrs["passed_over"]`` says which files of the folders were not taken, and why.

    Warns
    -----
    DeconvzooWarning
        Once, if any file failed or gave a warning.
    """
    recipe = make_recipe("restore", psf, options)
    where = {"executor": executor, "workers": workers, "progress": progress}
    return _table(run_batch(inputs, recipe, output, also=also, format=format, force=force, **where))


def compare_files(
    inputs: PathLike | Iterable[PathLike],
    psf: Any,
    output: PathLike | None = None,
    *,
    also: Collection[str] = (),
    force: bool = False,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Find the best model of each of many files.

    The arguments are those of `restore_files`, with the defaults of `compare`. Without `output` nothing
    is written, and so nothing is skipped the next time.
    """
    recipe = make_recipe("compare", psf, options)
    where = {"executor": executor, "workers": workers, "progress": progress}
    return _table(run_batch(inputs, recipe, output, also=also, force=force, **where))
