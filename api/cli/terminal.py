"""Lines for the user: results on standard output, all else on standard error."""

import sys
from typing import TextIO


def show(text: str, stream: TextIO | None = None) -> None:
    """Print text that may hold names with control characters, or with letters that the terminal lacks."""
    stream = stream or sys.stdout
    visible = "".join(c if c == "\n" or c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def tell(kind: str, message: str) -> None:
    """One line on standard error: an error, a warning or a note."""
    message = getattr(message, "shell", message)  # see imaging.wording, which --help must not wait for
    show(f"deconvzoo: {kind}: " + message.replace("\n", r"\n"), sys.stderr)
