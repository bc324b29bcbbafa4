"""What the user must know of a result or an input. Every warning of the package is a finding."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .wording import either, for_python, for_shell


@dataclass(frozen=True, init=False)
class Finding:
    """One doubt, for people and for programs.

    Attributes
    ----------
    code
        Names its kind, and stays the same from release to release.
    message
        Says what was found and what to do. Its wording may change.
    values
        The numbers and names behind it, in JSON's types; among them ``channel``, if it is about one.
    """

    code: str
    message: str
    values: dict[str, Any]
    _shell: str

    def __init__(self, code: str, message: str, /, **values: Any) -> None:
        plain = {n: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for n, v in values.items()}
        vars(self).update(code=code, message=for_python(message), values=plain, _shell=for_shell(message))

    def __repr__(self) -> str:
        return f"Finding(code={self.code!r}, message={self.message!r}, values={self.values})"

    def __hash__(self) -> int:
        return hash((self.code, self.message))

    @property
    def words(self) -> str:
        """The message, with its wording for the command line."""
        return either(self.message, self._shell)

    def about(self, label: str, **values: Any) -> "Finding":
        """The same finding with a `label` before its message, and more values."""
        return Finding(self.code, label + self.words, **self.values | values)

    def of_channel(self, channel: int | None) -> "Finding":
        """The same finding about one channel, if there are several."""
        return self if channel is None else self.about(channel_label(channel), channel=channel)

    def to_json(self) -> dict[str, Any]:
        """A plain record, with the key ``shell`` if the command line words the message differently."""
        record = {"code": self.code, "message": self.message, "values": self.values}
        return record | ({} if self._shell == self.message else {"shell": self._shell})

    @staticmethod
    def of(given: "Finding | Mapping[str, Any] | str") -> "Finding":
        """From a record, or from a bare sentence: that of an earlier release's file or a user's class."""
        if isinstance(given, Mapping):
            words = either(given["message"], given.get("shell", given["message"]))
            return Finding(given["code"], words, **given["values"])
        return given if isinstance(given, Finding) else Finding("other", given)


def channel_label(channel: int | None) -> str:
    """What to put before a line about this channel."""
    return "" if channel is None else f"channel {channel}: "


def messages(findings: Iterable[Finding]) -> list[str]:
    return [finding.message for finding in findings]


def to_keys(findings: Sequence[Finding]) -> dict[str, Any]:
    """As the two keys that a saved result and the command line's JSON have for them."""
    return {"warnings": messages(findings), "findings": [finding.to_json() for finding in findings]}


def from_keys(record: Mapping[str, Any]) -> list[Finding]:
    """The inverse of `to_keys`. An earlier release wrote only the messages."""
    return list(map(Finding.of, record.get("findings", record.get("warnings", []))))


class Warned:
    """Something that keeps its `findings`, each once, and their messages as `warnings`."""

    def __init__(self, findings: Iterable[Finding | str] = ()) -> None:
        self.findings: list[Finding] = []
        self.warnings: list[str] = []
        self.note(findings)

    def note(self, findings: Iterable[Finding | str]) -> list[Finding]:
        """Keep the findings, and return those that are new."""
        known = len(self.findings)
        for finding in map(Finding.of, findings):
            if finding.message not in self.warnings:
                self.findings.append(finding)
                self.warnings.append(finding.message)
        return self.findings[known:]
