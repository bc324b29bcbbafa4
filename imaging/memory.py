"""How much memory a restoration may use."""

import re
from typing import Any

from .arrays import positive_number
from .files.limits import memory_limit

#: Without a limit, this share of the machine's memory is used.
_SHARE = 0.8
#: What Python and the libraries take by themselves, with some to spare.
LIBRARIES = 6.5e8


def byte_count(memory: Any) -> float:
    """The limit in bytes, from a number, from text like ``"4GB"`` or ``"512 MiB"``, or from the machine."""
    if memory is None:
        return _SHARE * memory_limit()
    if not isinstance(memory, str):
        return (
            float("inf")
            if isinstance(memory, float) and memory == float("inf")
            else positive_number(memory, "memory")
        )
    if memory.strip().lower() == "inf":
        return float("inf")
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?)b?|b)\s*", memory, re.ASCII | re.IGNORECASE)
    if match is None or not float(match[1]):
        raise ValueError(f"memory must be a size with its unit, like '4GB' or '500MB', not {memory!r}")
    return float(match[1]) * (1024 if match[3] else 1000) ** (" kmgt".index((match[2] or " ").lower()))


def for_arrays(limit: float) -> float:
    """What is left of a `limit` beside the libraries. One that is too small for them is halved instead."""
    return limit - min(LIBRARIES, limit / 2) if limit < float("inf") else limit


def limit_for(arrays: float) -> float:
    """The inverse of `for_arrays`."""
    return arrays + min(arrays, LIBRARIES)


def in_words(count: float) -> str:
    return f"{count / 1e9:.2g} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"
