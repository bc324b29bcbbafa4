"""The study's folder: a record for each image, from which it resumes, and the tables."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..batch.documents import plain, read_json, write_csv, write_json
from ..imaging import files
from ..imaging.files.errors import FORCE
from ..version import __version__
from .design import Design
from .tables import Study

_OUTPUTS = (
    "study.json",
    "images.csv",
    "evidence.csv",
    "accuracy.csv",
    "methods.csv",
    "confusion_*.csv",
    "confusion_*.png",
    "psds.png",
    "running.png",
    "traces.png",
)


class Folder:
    """Opens or starts the study at `path`. With `force`, whatever other study is there gives way."""

    def __init__(self, path: Path, design: Design, force: bool) -> None:
        self.path, self._records = path, path / "records"
        self._settings = plain(asdict(design)) | {"version": __version__}
        earlier = read_json(path / "study.json")
        try:
            self._records.parent.mkdir(parents=True, exist_ok=True)
            if earlier != self._settings:
                self._make_room(earlier, force)
            self._records.mkdir(exist_ok=True)
        except OSError as error:
            raise files.TargetError(path, f"cannot be used as a folder: {error.strerror}") from error
        write_json(path / "study.json", self._settings)
        files.sweep(path)
        files.sweep(self._records)

    def _make_room(self, earlier: dict[str, Any], force: bool) -> None:
        present = [path for pattern in _OUTPUTS for path in self.path.glob(pattern)]
        if present and not force:
            changed = [
                f"{k} {earlier[k]}, not {v}" for k, v in self._settings.items() if earlier.get(k, v) != v
            ]
            holds = f"a study with {'; '.join(changed)}" if changed else f"another {present[0].name}"
            raise files.TargetError(
                self.path, f"holds {holds}: use another folder, or pass " + FORCE + " to start anew"
            )
        for path in present:
            path.unlink()

    def _record(self, true: str, repeat: int) -> Path:
        return self._records / f"{true.replace('/', '_')}_{repeat}.json"

    def read(self, true: str, repeat: int) -> dict[str, Any]:
        """The trials made so far on an image, by method."""
        record = read_json(self._record(true, repeat))
        return record["trials"] if record.get("settings") == self._settings else {}

    def write(self, true: str, repeat: int, trials: dict[str, Any]) -> None:
        write_json(self._record(true, repeat), {"settings": self._settings, "trials": trials})

    def write_tables(self, study: Study) -> None:
        tables = {
            "images": study.images,
            "evidence": study.evidence,
            "accuracy": study.accuracy.reset_index(),
            "methods": study.methods.reset_index(),
        } | {f"confusion_{method}": study.confusion(method).reset_index() for method in study.accuracy}
        # What is left of a run with other methods or repeats would contradict the new tables.
        for stale in [*self.path.glob("confusion_*.csv"), *self.path.glob("confusion_*.png")]:
            stale.unlink()
        for name, table in tables.items():
            write_csv(self.path / f"{name}.csv", table)
