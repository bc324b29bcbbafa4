"""``deconvzoo compare`` and ``deconvzoo restore``."""

import argparse
import os
from collections import Counter
from pathlib import Path
from typing import Any, TextIO

from .. import noise
from ..batch.documents import to_json
from ..batch.inputs import read_inputs
from ..batch.job import Job
from ..batch.outputs import Outputs
from ..batch.plan import run_batch
from ..batch.recipe import FACTS, Recipe
from ..batch.running import make_recipe
from ..batch.summary import summary_table
from ..batch.together import for_image, recipes_for
from ..imaging import files
from ..imaging.files.formats import FORMAT_OF, is_folder_of_files
from ..imaging.files.sources import Sources
from ..imaging.finding import from_keys
from ..imaging.memory import LIBRARIES, byte_count, in_words
from .cluster import connected
from .tables import batch_table, brief_report, job_report
from .terminal import show, tell

_OPTIONS = (
    *("mask", "models", "key", "psf_key", "mask_key", "channel_axis", "check", "max_samples", "image_prior"),
    *("method", "boundary", "standardize", "draws", "chains", "sweep", "sampler", "seed", "replicate_axis"),
)


def _facts(arguments: argparse.Namespace) -> dict[str, Any]:
    """What the flags say of the data. A camera's numbers make a noise model."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    facts = {name: given[name] for name in FACTS if name in given}
    if camera := {name: given[name] for name in ("gain", "offset", "read_noise") if name in given}:
        if facts.get("noise", "camera") != "camera":
            raise ValueError(f"--gain, --offset and --read-noise do not go with --noise {facts['noise']}")
        facts["noise"] = noise.camera(**camera)
    return facts


def _is_batch(arguments: argparse.Namespace) -> bool:
    """A pattern may match a single file, so an output folder makes a batch too."""
    output = arguments.output
    to_folder = output is not None and (output.endswith(("/", os.sep)) or os.path.isdir(output))
    to_folder = to_folder and FORMAT_OF.get(files.suffix(output)) != "zarr"
    if arguments.command == "compare" and (output or arguments.scheduler):
        return True
    return to_folder or len(arguments.inputs) > 1 or is_folder_of_files(arguments.inputs[0])


def _run_one(arguments: argparse.Namespace, recipe: Recipe, out: TextIO) -> int:
    for flag in ("also", "format"):
        if getattr(arguments, flag):
            raise ValueError(f"--{flag} is for batches: give -o a folder, like -o results/")
    path, *more = paths = list(map(Path, arguments.inputs))
    if not (more and arguments.exposures) and recipe.facts.keys() & {"shift", "scale"}:
        raise ValueError("--shift and --scale are for several files with --exposures")
    recipes = recipes_for(paths, recipe) if arguments.exposures else [recipe]
    if arguments.replicates:
        recipes = [for_image(one, recipe) for one in paths]
    named = (
        arguments.output,
        arguments.std,
        arguments.report,
        arguments.save,
        arguments.points,
        arguments.kernel,
    )
    outputs = Outputs(*(None if name is None else Path(name).expanduser() for name in named))
    try:
        first, *others = map(read_inputs, paths, recipes)
        job = Job(first, recipe, replicates=others) if arguments.replicates else Job(first, recipe, others)
        targets = outputs.paths(job.inputs, recipe)
        replaceable = targets if arguments.force else []
        sources = Sources([*paths, *(file for one in recipes for file in one.files)])
        outputs.check(job.inputs, recipe, replaceable, sources)
        for note in dict.fromkeys(note for one in (first, *others) for note in one.notes):
            tell("note", note)
        if outputs.scratch and outputs.scratch.is_dir():
            tell(
                "note", f"resuming: the tiles in {outputs.scratch} are used if data and settings are the same"
            )
        for folder in {target.parent for target in targets}:
            files.sweep(folder, spare=sources)
        try:
            with connected(arguments.scheduler) as client:
                job.compute(outputs, arguments.progress, client)
                job.write(outputs, replaceable)
            if arguments.scheduler and not hasattr(job.restoration, "tiling"):
                tell("note", "this image needs no tiles, so it was restored here and not on the cluster")
        finally:
            for finding in job.findings:
                tell("warning", finding.words)
            for written in job.written:
                tell("wrote", str(written))
    except files.FileError:
        raise
    except (TypeError, ValueError) as error:
        if more:
            raise
        raise files.FileError(path, str(error)) from error
    if arguments.json:
        show(to_json({"file": str(path)} | job.record(), indent=2), out)
    else:
        show(job_report(job) if job.restoration is None or arguments.verbose else brief_report(job), out)
    return 0


def _run_many(arguments: argparse.Namespace, recipe: Recipe, out: TextIO) -> int:
    for flag in ("std", "points", "kernel", "report", "save"):
        if getattr(arguments, flag):
            raise ValueError(f"--{flag} names one file: in a batch, pass --also {flag} to get one for each")
    options = {name: getattr(arguments, name) for name in ("also", "format", "force", "workers", "progress")}
    with connected(arguments.scheduler) as client:
        items, passed_over = run_batch(arguments.inputs, recipe, arguments.output, executor=client, **options)
    for reason in dict.fromkeys(passed_over.values()):
        tell(
            "note",
            f"passed over {', '.join(str(p) for p, why in passed_over.items() if why == reason)}: {reason}",
        )
    for item in items:
        for message in item.get("notes", []):
            tell("note", message)
        for finding in from_keys(item):
            tell("warning", f"{item['file']}: " + finding.words)
        if item["status"] == "failed":
            tell("error", f"{item['file']}: " + item["message"])
    counts = Counter(item["status"] for item in items)
    where = f"; see {Path(arguments.output, 'summary.csv')}" if arguments.output else ""
    tell("batch", f"{counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed{where}")
    show(to_json(items, indent=2) if arguments.json else batch_table(summary_table(items)), out)
    return int(counts["failed"] > 0)


def run(arguments: argparse.Namespace, out: TextIO) -> int:
    """Compare or restore one file or a batch, print the results to `out`, and return the exit status."""
    options = {name: getattr(arguments, name) for name in _OPTIONS} | _facts(arguments)
    if "memory" in options and byte_count(options["memory"]) < 2 * LIBRARIES:
        tell(
            "note",
            f"Python and its libraries take up to {in_words(LIBRARIES)}, so the peak may exceed --memory",
        )
    recipe = make_recipe(arguments.command, arguments.psf, options)
    if arguments.exposures and (arguments.replicates or arguments.replicate_axis is not None):
        raise ValueError("--exposures show one scene, and replicates different ones: pass one of the two")
    together = "--exposures" if arguments.exposures else "--replicates" * arguments.replicates
    if together and arguments.command == "compare" and arguments.output:
        raise ValueError(f"-o names a batch's folder, but {together} gives one result: use --save")
    return (_run_many if not together and _is_batch(arguments) else _run_one)(arguments, recipe, out)
