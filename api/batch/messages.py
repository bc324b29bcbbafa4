"""Errors and warnings as lines of text, for terminals, tables and JSON."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)


def one_line(error: BaseException) -> str:
    """What went wrong. The type is named unless it is one with which bad input is refused."""
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError):
        return "the memory ran out: use a larger machine, or crop or bin the image"
    if text and (isinstance(error, ValueError | OSError) or type(error) in (TypeError, RuntimeError)):
        return text
    return f"{type(error).__name__}: {text}".removesuffix(": ")


@contextmanager
def recorded(lines: list[str], prefix: str = "") -> Iterator[None]:
    """Add the warnings that the block issues to `lines`, each once, in place of showing them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        finally:
            for warning in caught:
                line = prefix + " ".join(str(warning.message).split())
                if not issubclass(warning.category, _FOR_DEVELOPERS) and line not in lines:
                    lines.append(line)
