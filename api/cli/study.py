"""``deconvzoo study``."""

import argparse
from dataclasses import asdict, fields
from typing import TextIO

from ..batch.documents import to_json
from ..study import Design, run_study
from .cluster import connected
from .terminal import show, tell


def run(arguments: argparse.Namespace, out: TextIO) -> int:
    """Run or resume the study, and print its tables to `out`."""
    names = [field.name for field in fields(Design)] + ["repeats", "figures", "force", "workers", "progress"]
    options = {name: getattr(arguments, name) for name in names}
    with connected(arguments.scheduler) as client:
        study = run_study(arguments.output, methods=arguments.method or "chib", executor=client, **options)
    if warned := study.images["warnings"].ne("").sum():
        tell("note", f"{warned} of {len(study.images)} comparisons gave warnings; they are in images.csv")
    tell("wrote", arguments.output)
    numbers = {
        "settings": asdict(study.design) | {"repeats": arguments.repeats},
        "methods": study.methods.to_dict("index"),
        "accuracy": study.accuracy.to_dict(),
    }
    show(to_json(numbers, indent=2) if arguments.json else repr(study), out)
    return 0
