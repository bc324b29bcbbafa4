"""The one warning category of the package."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .finding import Finding, messages


class DeconvzooWarning(UserWarning):
    """A result is less trustworthy than it looks, or an input is probably not what was meant."""

    #: What it tells of.
    findings: tuple[Finding, ...] = ()


_COLLECTED: ContextVar[list[Finding] | None] = ContextVar("collected", default=None)


@contextmanager
def collected() -> Iterator[list[Finding]]:
    """Findings go to this list, and are not warned of. Unlike a filter, that leaves other threads alone."""
    token = _COLLECTED.set(found := list[Finding]())
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def warn(*findings: Finding) -> None:
    """Issue one `DeconvzooWarning` for any findings, which points at the user's own line of code."""
    if not findings:
        return
    if (found := _COLLECTED.get()) is not None:
        found.extend(findings)
        return
    ours = (__name__.partition(".")[0], "functools")  # a cached property is called from there
    caller, level = inspect.currentframe(), 1
    while caller is not None and caller.f_globals.get("__name__", "").partition(".")[0] in ours:
        caller, level = caller.f_back, level + 1
    warning = DeconvzooWarning("; ".join(messages(findings)))
    warning.findings = findings
    warnings.warn(warning, stacklevel=level)
