"""Errors and warnings as lines of text, for terminals, tables and JSON."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..imaging.finding import Finding
from ..imaging.wording import edited

_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)


def _on_one_line(text: str) -> str:
    return edited(text, lambda words: " ".join(words.split()))


def one_line(error: BaseException) -> str:
    """What went wrong. The type is named unless it is one with which bad input is refused."""
    text = _on_one_line(str(error))
    if isinstance(error, MemoryError):
        return "the memory ran out: use a larger machine, or crop or bin the image"
    if text and (isinstance(error, ValueError | OSError) or type(error) in (TypeError, RuntimeError)):
        return text
    return f"{type(error).__name__}: {text}".removesuffix(": ")


@contextmanager
def recorded(findings: list[Finding], channel: int | None = None) -> Iterator[None]:
    """Add the warnings that the block issues to `findings`, each once, in place of showing them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        finally:
            for warning in caught:
                own = getattr(warning.message, "findings", ()) or [
                    Finding.of(_on_one_line(str(warning.message)))
                ]
                if not issubclass(warning.category, _FOR_DEVELOPERS):
                    new = (finding.of_channel(channel) for finding in own)
                    findings += [finding for finding in new if finding not in findings]
