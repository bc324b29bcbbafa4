"""The one warning category of the package."""

import inspect
import warnings


class DeconvzooWarning(UserWarning):
    """A result is less trustworthy than it looks, or an input is probably not what was meant."""


def warn(message: str) -> None:
    """Issue a `DeconvzooWarning` that points at the user's own line of code."""
    package = __name__.partition(".")[0]
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DeconvzooWarning, stacklevel=level)
