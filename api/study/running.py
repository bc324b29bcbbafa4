"""Running the study."""

import functools
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from ..batch.execution import Failure, check_workers, run_tasks
from ..imaging.arrays import whole_number
from ..imaging.files.errors import PathLike
from ..progress import track
from .design import REFERENCE, Design
from .folder import Folder
from .tables import Study


def run_study(
    output: PathLike | None = None,
    *,
    methods: str | Iterable[str] = "chib",
    omega: float = 0.1,
    size: int = 128,
    repeats: int = 50,
    boundary: str = "periodic",
    draws: int = 2500,
    chains: int = 4,
    sweep: str = "collapsed",
    seed: int = 0,
    figures: bool = True,
    force: bool = False,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate images from each of the paper's 16 models, and select among the 16 on every image.

    The blur is ``psf.sinc(1)``, ``gamma_x = 6`` and ``gamma_e = 4``, and the data are not standardised.

    Parameters
    ----------
    output
        The folder for tables, figures and records. Only trials that it lacks are computed, and methods
        that it already has for all the images are reported too. With None nothing is written.
    methods
        Methods of `compare`. Quadrature is always run as well, as the reference.
    omega, size, repeats
        The PSDs' bandwidth in cycles per sample, the images' side, and their number for each true model.
    boundary
        ``"open"`` crops each image from a field twice as wide, and compares with open edges.
    draws, chains, sweep
        As in `compare`.
    seed
        With the true model and the repeat, it gives each image's own seed.
    figures
        Whether to draw the figures.
    force
        Whether to start anew in a folder that holds a study with other settings.
    executor, workers, progress
        As in `restore_files`, but the workers need not see `output`.

    Raises
    ------
    RuntimeError
        If any image failed, after the others have been recorded.
    """
    design = Design(omega, size, boundary, draws, chains, sweep, seed)
    wanted = list(dict.fromkeys([*([methods] if isinstance(methods, str) else methods), REFERENCE]))
    for method in wanted:
        design.check_method(method)
    check_workers(executor, workers)
    images = [(true, k) for k in range(whole_number(repeats, "repeats", 1)) for true in design.models]
    folder = None if output is None else Folder(Path(output).expanduser(), design, force)

    trials = {image: folder.read(*image) if folder else {} for image in images}
    tasks = {
        image: functools.partial(design.trials, *image, missing)
        for image, found in trials.items()
        if (missing := [method for method in wanted if method not in found])
    }
    failures = []
    with closing(run_tasks(tasks, executor, workers)) as results:
        for (true, repeat), result in track(results, "images", progress, len(tasks)):
            if isinstance(result, Failure):
                failures.append(f"{true}, repeat {repeat}: {result.message}")
                continue
            trials[true, repeat] |= result
            if folder:
                folder.write(true, repeat, trials[true, repeat])
    if failures:
        # Accuracies over the images that happened to work would be biased.
        raise RuntimeError(f"{len(failures)} of {len(images)} images failed, first {failures[0]}")

    complete = [method for method in trials[images[0]] if all(method in found for found in trials.values())]
    study = Study.from_trials(design, trials, list(dict.fromkeys(wanted + complete)))
    if folder:
        folder.write_tables(study)
        if figures:
            from .figures import write_figures

            write_figures(study, folder.path)
    return study
