"""What a batch has written in its folder, so that it can resume and never replaces anything else."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .documents import read_json, write_json
from .recipe import digest

#: The hidden folder of records, beside the outputs.
RECORDS = ".deconvzoo"
SUMMARY = "summary.csv"


def written_in(folder: Path) -> set[Path]:
    """The real paths of all that batches have written in `folder`."""
    names = [
        name for path in (folder / RECORDS).glob("*.json") for name in read_json(path).get("outputs", ())
    ]
    return {Path(os.path.realpath(folder / name)) for name in names}


@dataclass(frozen=True)
class Entry:
    """The record of one item.

    Outputs are claimed before they are written and sealed with their hashes after. Whenever the writer is
    killed, the next run therefore knows both that the item is unfinished and which files are its own.
    """

    folder: Path
    name: str
    source: Path | None = None

    @property
    def _path(self) -> Path:
        return self.folder / RECORDS / f"{hashlib.sha256(os.fsencode(self.name)).hexdigest()[:32]}.json"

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
        outputs = record.get("outputs", {})
        return {
            self.folder / name for name, seal in outputs.items() if seal in (None, digest(self.folder / name))
        }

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

    def _outputs(self, changes: dict[str, str | None]) -> dict[str, Any]:
        return {"source": self.source, "outputs": read_json(self._path).get("outputs", {}) | changes}

    def claim(self, paths: Iterable[Path]) -> None:
        write_json(self._path, self._outputs({path.name: None for path in paths}))

    def seal(self, paths: list[Path], recipe: str, input_digest: str, findings: dict[str, Any]) -> None:
        done = {"recipe": recipe, "input": input_digest, "current": [path.name for path in paths]}
        outputs = self._outputs({path.name: digest(path) for path in paths})
        write_json(self._path, outputs | done | {"findings": findings})
