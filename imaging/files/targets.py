"""Finding out, before the work starts, whether an output can be written."""

import os
from collections.abc import Iterable
from pathlib import Path

from .errors import PathLike, TargetError, require
from .formats import FORMAT_OF, WRITABLE_SUFFIXES, suffix
from .ome_zarr import check_zarr, is_store
from .photo_writer import check_photo
from .picture import Picture, unlabelled_axes
from .sources import Sources
from .temporaries import create_temporary, exists_error
from .tiff_writer import check_tiff


def check_writable(path: PathLike, *, inputs: Iterable[PathLike | None] = (), force: bool = False) -> Path:
    """Check that a file of any kind may be written at ``path``, and leave nothing behind.

    Parameters
    ----------
    path
        The output. Its folder must exist.
    inputs
        Files that must not be overwritten under any name or link, even with ``force``. None is skipped.
    force
        Whether another existing file may be replaced.

    Returns
    -------
    pathlib.Path
        ``path``, with ``~`` expanded.

    Raises
    ------
    TargetError
        With the cause and the remedy.
    """
    path = Path(path).expanduser()
    target = Path(os.path.realpath(path))
    try:
        Sources(inputs).spare(path)
        if not target.parent.is_dir():
            raise TargetError(path, f"the folder {target.parent} does not exist")
        try:
            target.stat()  # Unlike exists(), this reports a name that is too long.
        except FileNotFoundError:
            pass
        else:
            if not (is_store(target) if FORMAT_OF.get(suffix(path)) == "zarr" else target.is_file()):
                raise TargetError(
                    path,
                    "is a directory or a device, not a file" if not target.is_file() else "is no Zarr store",
                )
            if not force:
                raise exists_error(path)
            if not os.access(target, os.W_OK):
                raise TargetError(path, "cannot be written: the file is read-only")
        create_temporary(target).unlink()  # Permission bits do not tell of read-only mounts or ACLs.
    except OSError as error:
        raise TargetError(path, f"cannot be written: {error.strerror or error}") from error
    return path


def check_target(
    path: PathLike,
    *,
    inputs: Iterable[PathLike | None] = (),
    force: bool = False,
    shape: tuple[int, ...] | None = None,
    like: Picture | None = None,
) -> Path:
    """Check that `write` would accept ``path``.

    Beyond `check_writable`, the extension must be that of a writable format whose library is installed.
    Given ``shape`` or ``like``, the format must hold such an image; the file of ``like`` counts as an input.
    """
    extension = suffix(path)
    if extension not in WRITABLE_SUFFIXES:
        raise TargetError(
            path, f"cannot write an image with the extension {extension!r}; use {' '.join(WRITABLE_SUFFIXES)}"
        )
    name = FORMAT_OF[extension]
    if name == "fits":
        require("astropy.io.fits", path, "FITS")
    elif name == "zarr":
        require("zarr", path, "Zarr")
    if like is not None:
        if shape is not None and tuple(shape) != like.data.shape:
            raise TargetError(
                path, f"metadata of shape {like.data.shape} do not fit an image of shape {shape}"
            )
        shape = like.data.shape
    if shape is not None:
        if len(shape) == 0 or min(shape) < 1:
            raise TargetError(path, f"an array of shape {shape} is no image")
        if name in ("png", "jpeg"):
            check_photo(path, name, tuple(shape), like)
        axes = unlabelled_axes(len(shape)) if like is None else like.axes
        if name == "tiff":
            check_tiff(path, axes, ome=extension.startswith(".ome"))
        elif name == "zarr":
            check_zarr(path, axes)
        elif name == "text" and len(shape) > 2:
            raise TargetError(
                path, f"a table holds signals or one plane, not shape {shape}; use .tif or .npy"
            )
    sources = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    return check_writable(path, inputs=[*sources, None if like is None else like.path], force=force)
