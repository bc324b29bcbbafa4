"""A user's candidates, from a Python file that defines ``models``."""

import functools
import sys
import traceback
import types
import zlib
from pathlib import Path
from typing import Any

from ..imaging.files import FileError
from .messages import one_line


def load_models(path: Path) -> dict[str, Any]:
    """Run the file and return its dict ``models``."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from error
    return _run(path.absolute(), source)


@functools.lru_cache(maxsize=4)  # A worker keeps the same functions, and so what was compiled for them.
def _run(path: Path, source: bytes) -> dict[str, Any]:
    from ..settings import checked_models

    module = types.ModuleType(f"_deconvzoo_models_{zlib.crc32(source):08x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    sys.path.insert(0, str(path.parent))  # As for a script, the files beside it can be imported.
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        raise FileError(path, (f"line {lines[-1]}: " if lines else "") + one_line(error)) from error
    finally:
        sys.path.remove(str(path.parent))
    if not hasattr(module, "models"):
        raise FileError(path, "must define a dict named models, like: models = deconvzoo.paper_zoo(0.2)")
    try:
        return checked_models(module.models)
    except (TypeError, ValueError) as error:
        raise FileError(path, str(error)) from error
