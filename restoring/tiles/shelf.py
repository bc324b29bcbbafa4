"""Where finished tiles are kept: in memory, or in a folder from which a later run resumes."""

import json
import shutil
import tempfile
import weakref
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ...imaging import files
from ...imaging.files.errors import PathLike
from ...imaging.lazy import Box
from .solving import Piece


class Shelf:
    """Pieces by key, in memory."""

    def __init__(self) -> None:
        self._pieces: dict[str, Piece] = {}

    def put(self, key: str, piece: Piece) -> None:
        self._pieces[key] = piece

    def about(self, key: str) -> dict[str, Any] | None:
        """What is known of a piece, or None unless all of it is there."""
        return self._pieces[key].about if key in self._pieces else None

    def read(self, key: str, name: str, box: Box) -> np.ndarray:
        """A box of one of its arrays."""
        return self._pieces[key].arrays[name][box]


class FolderShelf(Shelf):
    """Pieces in files. Without a `folder` it makes one, which goes when the shelf does."""

    def __init__(self, folder: PathLike | None) -> None:
        if folder is None:
            folder = tempfile.mkdtemp(prefix="deconvzoo-tiles-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.folder = Path(folder).expanduser().absolute()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise files.TargetError(self.folder, f"cannot hold the tiles: {error.strerror}") from error
        files.check_writable(self.folder / "tile.json", force=True)
        files.sweep(self.folder)

    def __reduce__(self) -> Any:
        """A copy holds the pieces itself, since the folder may go."""
        pieces = {}
        for key in (path.stem for path in self.folder.glob("*.json")):
            if about := self.about(key):
                pieces[key] = Piece({name: np.load(self._path(key, name)) for name in about["arrays"]}, about)
        return Shelf, (), {"_pieces": pieces}

    def _path(self, key: str, name: str) -> Path:
        return self.folder / f"{key}-{name}.npy"

    def put(self, key: str, piece: Piece) -> None:
        for name, array in piece.arrays.items():
            with files.atomic(self._path(key, name)) as temporary:
                np.save(temporary, array, allow_pickle=False)
        sums = {name: zlib.crc32(np.ascontiguousarray(array).data) for name, array in piece.arrays.items()}
        # This comes last, and so vouches for the arrays.
        with files.atomic(self.folder / f"{key}.json") as temporary:
            temporary.write_text(json.dumps({"about": piece.about, "sums": sums}), encoding="ascii")

    def about(self, key: str) -> dict[str, Any] | None:
        try:
            record = json.loads((self.folder / f"{key}.json").read_bytes())
            sums = {
                name: zlib.crc32(np.ascontiguousarray(np.load(self._path(key, name))).data)
                for name in record["sums"]
            }
            return record["about"] if sums == record["sums"] else None
        except (OSError, ValueError, EOFError, KeyError, TypeError):
            return None

    def read(self, key: str, name: str, box: Box) -> np.ndarray:
        try:
            return np.array(np.load(self._path(key, name), mmap_mode="r")[box])
        except (OSError, ValueError, EOFError) as error:
            raise files.FileError(self.folder, "has lost a tile of the result: restore it again") from error
