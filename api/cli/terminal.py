"""Lines for the user: results on standard output, all else on standard error."""

import re
import sys
from typing import TextIO

# The library's messages name its arguments; here the user has flags.
_FLAGS = (
    (r"pass channel_axis=(-?\d+) to deconvolve, or compare one channel", r"pass --channel-axis \1"),
    (r"pass channel_axis to deconvolve", "pass --channel-axis"),
    (r"\bmethod='(\w+)'", r"--method \1"),
    (r"\bimage_prior='(\w+)'", r"--image-prior \1"),
    (r"\braise draws\b", "raise --draws"),
    (r"pass standardize=True", "leave out --no-standardize"),
    (r"\b(?:force=True|key=|columns=) or --", "--"),
    (r"\bmax_samples=, ", ""),
    (r"psf\.kernel\(array, background='auto'\)", "--psf-background auto"),
    (r"; a smaller shape= lets them be closer", ""),
    (r"psf\.kernel\(array, (origin=[^)]+)\)", r"\1"),
    (r"\borigin=\((\d+), (\d+), (\d+)\)", r"--psf-origin \1,\2,\3"),
    (r"\borigin=\((\d+), (\d+)\)", r"--psf-origin \1,\2"),
    (r"\borigin='?(\w+)'?", r"--psf-origin \1"),
    (r"\bscreen=False", "--no-screen"),
    (r"\bcheck_psf=False", "--no-check-psf"),
    (r"\bpositive=True", "--positive"),
    (r"\bnoise='(\w+)'", r"--noise \1"),
    (r"\b(background|variance)=(?= )", r"--\1"),
    (r"give noise\.camera all three of its numbers", "give --gain, --offset and --read-noise"),
    (r"see \.set_aside", "see set_aside in the file from --save"),
    (r", now in \.psf,", ""),
    (r"psf\.identity\(\)", "--psf none"),
)


def show(text: str, stream: TextIO | None = None) -> None:
    """Print text that may hold names with control characters, or with letters that the terminal lacks."""
    stream = stream or sys.stdout
    visible = "".join(c if c == "\n" or c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def tell(kind: str, message: str) -> None:
    """One line on standard error: an error, a warning or a note."""
    for pattern, flag in _FLAGS:
        message = re.sub(pattern, flag, message)
    show(f"deconvzoo: {kind}: " + message.replace("\n", r"\n"), sys.stderr)
