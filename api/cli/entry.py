"""The entry point: run a command, and turn whatever stops it into one line and an exit status."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout

from .arguments import parse
from .interrupts import interruptible
from .terminal import tell

_MODULES = {"compare": "images", "restore": "images", "demo": "demo", "samples": "samples", "study": "study"}
#: A shell reports a signal as this plus its number. Windows has no name for that of a closed pipe.
_SIGNALLED, _SIGPIPE = 128, 13


def _run(arguments: argparse.Namespace, received: list[int]) -> int:
    # Commands are imported only now, so that --help needs none of the libraries.
    from ..batch.messages import one_line, recorded
    from ..imaging import Finding

    out, findings = sys.stdout, list[Finding]()
    try:
        # Whatever a user's model prints must not end up among the results.
        with redirect_stdout(sys.stderr), recorded(findings):
            command = importlib.import_module(f".{_MODULES[arguments.command]}", __package__)
            return command.run(arguments, out)
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), out.fileno())
        return _SIGNALLED + _SIGPIPE
    except Exception as error:
        if arguments.traceback or received:
            raise
        tell("error", one_line(error))
        return 1
    finally:
        for finding in findings:
            tell("warning", finding.words)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``deconvzoo`` with these arguments, by default the process's, and return its exit status."""
    arguments = parse(argv)
    os.environ.setdefault("MPLBACKEND", "agg")  # Figures go to files, also where there is no display.
    received: list[int] = []
    try:
        with interruptible(received):
            return _run(arguments, received)
    except BaseException:  # A library may have turned the interrupt into an error of its own.
        if not received:
            raise
    tell("stopped", "interrupted; no file is left half written")
    # An orderly exit would wait for, or crash in, a compilation that is still running in another thread.
    os._exit(_SIGNALLED + received[0])
