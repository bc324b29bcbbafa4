"""The one warning category of the package."""

import inspect
import warnings


class DeconvzooWarning(UserWarning):
    """A result is less trustworthy than it looks, or an input is probably not what was meant."""


def warn(message: str) -> None:
    """Issue a `DeconvzooWarning` that points at the user's own line of code."""
    ours = (__name__.partition(".")[0], "functools")  # a cached property is called from there
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DeconvzooWarning, stacklevel=level)
