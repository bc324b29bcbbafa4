"""What a batch has written in its folder, so that it can resume and never replaces anything else."""

import hashlib
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..imaging.files.temporaries import witnessed
from .documents import read_json, write_json
from .recipe import digest

#: The hidden folder of records, beside the outputs.
RECORDS = ".deconvzoo"
SUMMARY = "summary.csv"


def _is_intact(path: Path, record: dict[str, Any]) -> bool:
    """Whether the file is as the batch wrote it. An earlier release kept no hash of the summary."""
    seal = record["outputs"][path.name]
    return seal is None or digest(path) in (seal, record.get("replaced", {}).get(path.name))


def written_in(folder: Path, paths: Iterable[Path]) -> set[Path]:
    """Those of the `paths` that batches have written in `folder`, and that are unchanged since."""
    records = map(read_json, (folder / RECORDS).glob("*.json"))
    known = {
        os.path.realpath(folder / n): (folder / n, one) for one in records for n in one.get("outputs", ())
    }
    return {path for path in paths if (found := known.get(os.path.realpath(path))) and _is_intact(*found)}


@dataclass(frozen=True)
class Entry:
    """The record of one item.

    Each output is hashed and claimed just before it takes its name, and the item is sealed after the last.
    Whenever the writer is killed, the next run therefore knows both that the item is unfinished and which
    files are its own. What anyone else puts under those names is never taken for them.
    """

    folder: Path
    name: str
    source: Path | None = None

    @property
    def _path(self) -> Path:
        return self.folder / RECORDS / f"{hashlib.sha256(os.fsencode(self.name)).hexdigest()[:32]}.json"

    def exists(self) -> bool:
        return self._path.is_file()

    def owned(self) -> set[Path]:
        """The outputs that may be replaced: written for this input, and not edited since."""
        record = read_json(self._path)
        earlier = Path(record.get("source") or "")
        if (
            self.source
            and earlier.exists()
            and record.get("source")
            and earlier != self.source
            and digest(earlier) != digest(self.source)
        ):
            return set()  # They are the results of another file with the same name.
        paths = (self.folder / name for name in record.get("outputs", ()))
        return {path for path in paths if _is_intact(path, record)}

    def finished(self, recipe: str) -> dict[str, Any] | None:
        """The findings, if they are for this recipe and the present input, and all outputs are intact."""
        record = read_json(self._path)
        if record.get("recipe") != recipe or self.source is None or record["input"] != digest(self.source):
            return None
        intact = all(record["outputs"][name] == digest(self.folder / name) for name in record["current"])
        return (
            record["findings"] | {"outputs": [str(self.folder / n) for n in record["current"]]}
            if intact
            else None
        )

    def others(self, result: str) -> list[str]:
        """The names of outputs that are still there, but are of another `result`."""
        record = read_json(self._path)
        names = (name for name in record.get("outputs", ()) if record.get("of", {}).get(name) != result)
        return [name for name in names if (self.folder / name).exists()]

    @contextmanager
    def claiming(self, paths: Collection[Path], result: str = "") -> Iterator[dict[str, Any]]:
        """Claim each of the `paths` as the block writes it, for this `result`. Yields what `seal` needs."""
        earlier = read_json(self._path)
        claims: dict[str, Any] = {key: earlier.get(key, {}) for key in ("outputs", "replaced", "of")}
        claims["source"] = self.source

        def claim(path: Path, temporary: Path) -> None:
            if path in paths:
                if path.name in claims["outputs"] and _is_intact(path, claims):
                    claims["replaced"][path.name] = digest(path)  # It stays if the writer is killed now.
                claims["outputs"][path.name], claims["of"][path.name] = digest(temporary), result
                write_json(self._path, claims)

        with witnessed(claim):
            yield claims

    def seal(
        self, claims: dict[str, Any], paths: list[Path], recipe: str, content: str, findings: dict[str, Any]
    ) -> None:
        """Record that these `paths` are all that the `recipe` makes of an input with this `content`."""
        done = {"recipe": recipe, "input": content, "current": [path.name for path in paths]}
        write_json(self._path, claims | done | {"findings": findings})
