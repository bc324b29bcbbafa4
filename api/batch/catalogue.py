"""A restoration's points as a file, in the coordinates of the image's own file."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..imaging import files
from ..imaging.files.errors import require
from .axes import space_of
from .documents import write_csv

if TYPE_CHECKING:
    import pandas as pd

_AXIS_NAMES = {"C": "channel", "S": "channel", "T": "frame"}


def check_catalogue(path: Path) -> None:
    """Refuse a name under which no table can be written."""
    if files.suffix(path) not in (".csv", ".fits"):
        raise files.TargetError(path, "the table of points is written as .csv or .fits")
    if files.suffix(path) == ".fits":
        require("astropy.table", path, "FITS")


def world_of(picture: files.Picture) -> Any:
    """Astropy's world coordinates, if the header has two celestial ones on the image's own axes."""
    if "fits_header" not in picture.metadata:
        return None
    from astropy import wcs
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # Few real headers are flawless.
        warnings.simplefilter("ignore", wcs.FITSFixedWarning)
        header = fits.Header.fromstring(picture.metadata["fits_header"])
        tables = [
            fits.ImageHDU(a, fits.Header.fromstring(text)) for text, a in picture.metadata["fits_tables"]
        ]
        try:
            hdus = fits.HDUList([fits.PrimaryHDU(), *tables, *picture.metadata["fits_coordinates"]])
            world = wcs.WCS(header, hdus, naxis=2)
        except (KeyError, ValueError):
            return None
    return world if world.has_celestial else None


def _on_the_sky(points: "pd.DataFrame", picture: files.Picture) -> dict[str, np.ndarray]:
    """Those coordinates, in degrees."""
    if "y" not in points or (world := world_of(picture)) is None:
        return {}
    names = [str(kind).split("-")[0].lower() for kind in world.wcs.ctype]
    places = points[["x", "y"]].to_numpy()
    return dict(zip(names, (world.all_pix2world(places, 0) if len(places) else places).T, strict=True))


def catalogue(points: "pd.DataFrame", picture: files.Picture) -> "pd.DataFrame":
    """The `points`, with the file's own channels and frames, and its sky coordinates or lengths."""
    # A restoration calls its axes z, y and x by their order.
    space, names = space_of(picture).lower(), {}
    if set(space) <= set("zyx") and "zyx"[-len(space) :][0] in points:
        names = dict(zip("zyx"[-len(space) :], space, strict=True))
    points = points.rename(columns=names | {f"{old}_error": f"{new}_error" for old, new in names.items()})
    if outer := picture.independent_axes:
        places = np.unravel_index(points.pop("channel"), [picture.data.shape[axis] for axis in outer])
        for axis, place in reversed(list(zip(outer, places, strict=True))):
            name = _AXIS_NAMES.get(picture.axes[axis], "")
            points.insert(0, name if name and name not in points else f"axis_{axis}", place)
    sky = _on_the_sky(points, picture)
    unit = (picture.pixel_unit or "").replace("µ", "u").replace("μ", "u")
    unit = (
        "um"
        if unit.startswith("micro")
        else "".join(filter(str.isalnum, unit.encode("ascii", "ignore").decode()))
    )
    steps = {
        axis.lower(): step for axis, step in picture.pixel_size.items() if unit and axis.lower() in points
    }
    return points.assign(**sky, **{f"{axis}_{unit}": step * points[axis] for axis, step in steps.items()})


def write_catalogue(path: Path, points: "pd.DataFrame", picture: files.Picture) -> None:
    """Write the table whole or not at all."""
    table = catalogue(points, picture)
    if files.suffix(path) == ".csv":
        return write_csv(path, table)
    with files.atomic(path) as temporary:
        require("astropy.table", path, "FITS").Table.from_pandas(table).write(
            temporary, format="fits", overwrite=True
        )
