"""Advice that names an argument to a Python user, and a flag to a user of the command line."""

from collections.abc import Callable


class Words(str):
    """Text for Python that carries its wording for the `shell`. Join it with ``+``: formatting drops that."""

    shell: str

    def __str__(self) -> str:
        return self  # so that it passes through an exception

    def __add__(self, other: str) -> str:
        return either("".join([self, other]), self.shell + for_shell(other))

    def __radd__(self, other: str) -> str:
        return either("".join([other, self]), for_shell(other) + self.shell)


def either(python: str, shell: str) -> str:
    """The text `python`, which the command line shows as `shell`."""
    words = Words(python)
    words.shell = shell
    return words


def for_python(text: str) -> str:
    """A plain string."""
    return str.__str__(text)


def for_shell(text: str) -> str:
    """What the command line shows."""
    return text.shell if isinstance(text, Words) else text


def edited(text: str, edit: Callable[[str], str]) -> str:
    """Both wordings of `text` after the same `edit`."""
    return either(edit(for_python(text)), edit(for_shell(text)))
