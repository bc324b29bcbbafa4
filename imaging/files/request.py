"""What every reader needs from its caller: the file, which image in it, and the limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .errors import AmbiguousFileError, FileError, key_or
from .limits import check_size

_LISTED = 20
#: A file that claims more than this many times its own bytes is held to the size limit in any case.
_MOST_PACKED = 1000


class Choice(NamedTuple):
    """One image of a file that can hold several, known by its number, its name or both."""

    number: int | None
    name: str
    shape: tuple[int, ...]

    def __str__(self) -> str:
        name = self.name if self.name.isprintable() else repr(self.name)
        label = name if self.number is None else f"{self.number} {name}".rstrip()
        return f"{label} ({' x '.join(map(str, self.shape))})"


@dataclass(frozen=True)
class Request:
    """The arguments of one call of `read_picture`."""

    path: Path
    key: str | int | None
    key_flag: str
    max_samples: int
    bytes_per_sample: float | None
    columns: str | int | Sequence[str | int] | None = None
    #: An image of more bytes than this is left in its file, if the format allows that.
    lazy_above: float = math.inf

    def stays_in_file(self, shape: Sequence[int], itemsize: int, possible: bool = True) -> bool:
        """Whether to give this image as a `LazyArray`, if that is `possible`. If not, its size is checked."""
        size = math.prod(shape) * itemsize
        plausible = self.path.is_dir() or size < _MOST_PACKED * self.path.stat().st_size
        if possible and len(shape) and min(shape) > 0 and size > self.lazy_above and plausible:
            return True
        self.check_size(shape)
        return False

    def check_size(self, shape: Sequence[int]) -> None:
        """Refuse a declared shape that is no image or too large. Readers call this before any pixel."""
        if len(shape) == 0 or min(shape) < 1:
            raise FileError(self.path, f"holds no image: the array's shape is {tuple(shape)}")
        check_size(self.path, shape, max_samples=self.max_samples, bytes_per_sample=self.bytes_per_sample)

    def ambiguous(self, problem: str, choices: str) -> AmbiguousFileError:
        """The error that lists the choices and says how to pick one."""
        return AmbiguousFileError(
            self.path, f"{problem}; pass " + key_or(self.key_flag) + f" with one of: {choices}"
        )

    def matches(self, choice: Choice) -> bool:
        """Whether the key names this image. Without a key, any image will do."""
        if self.key is None:
            return True
        key = str(self.key)
        if choice.number is None:
            return key == choice.name
        return key == str(choice.number) if key.isdigit() else key.lower() == choice.name.lower()

    def choose(self, choices: Sequence[Choice], also: str = "") -> Choice:
        """The one image that the key picks, or the only one there is; ``also`` ends the list of choices."""
        found = [choice for choice in choices if self.matches(choice)]
        if len(found) == 1:
            return found[0]
        listed = found or choices
        listing = ", ".join(map(str, listed[:_LISTED]))
        if len(listed) > _LISTED:
            listing += f" and {len(listed) - _LISTED} more"
        problem = f"holds {len(found)} images" if found else f"has no image {self.key!r}"
        raise self.ambiguous(problem, listing + also)
