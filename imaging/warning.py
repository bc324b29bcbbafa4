"""The one warning category of the package."""

import inspect
import warnings

from .finding import Finding, messages


class DeconvzooWarning(UserWarning):
    """A result is less trustworthy than it looks, or an input is probably not what was meant."""

    #: What it tells of.
    findings: tuple[Finding, ...] = ()


def warn(*findings: Finding) -> None:
    """Issue one `DeconvzooWarning` for any findings, which points at the user's own line of code."""
    if not findings:
        return
    ours = (__name__.partition(".")[0], "functools")  # a cached property is called from there
    caller, level = inspect.currentframe(), 1
    while caller is not None and caller.f_globals.get("__name__", "").partition(".")[0] in ours:
        caller, level = caller.f_back, level + 1
    warning = DeconvzooWarning("; ".join(messages(findings)))
    warning.findings = findings
    warnings.warn(warning, stacklevel=level)
