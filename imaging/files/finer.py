"""A picture's calibration for smaller pixels that cover the same field."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .picture import SPATIAL_AXES, Picture

#: The cards that hold a pixel's side, and those that hold how many pixels make one of the detector's.
_SIDES, _COUNTS = r"PIXELSCL|PIXSCAL[E\d]|SECPIX\d?|[XY]PIXELSZ", r"OVERSAMP|DET_SAMP|CNPIX\d"


def factor_of(shape: tuple[int, ...], like: Picture) -> int:
    """The whole factor by which data of this shape are finer than the picture, or else 1."""
    sizes = [
        (n, letter in SPATIAL_AXES and n > 1) for n, letter in zip(like.data.shape, like.axes, strict=True)
    ]
    if len(shape) != len(sizes):
        return 1
    factor = max((new // n for new, (n, is_space) in zip(shape, sizes, strict=True) if is_space), default=1)
    return factor if factor and shape == tuple(n * factor if is_space else n for n, is_space in sizes) else 1


def _place(pixel: float, factor: int) -> float:
    """FITS counts the middle of the first pixel as 1."""
    return factor * (pixel - 0.5) + 0.5


def _card(key: str, value: float, axes: set[str], factor: int) -> float:
    """A card's value, if the FITS `axes` become finer."""
    if found := re.fullmatch(r"(?:CRPIX|LTV)(\d)[A-Z]?", key):
        return _place(value, factor) if found[1] in axes else value
    if found := re.fullmatch(r"(?:CDELT|CD\d_|CD00\d00)(\d)[A-Z]?", key):
        return value / factor if found[1] in axes else value
    if found := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", key):  # SIP's polynomials go from pixels to pixels
        return value * float(factor) ** (1 - int(found[1]) - int(found[2]))
    if re.fullmatch(rf"{_COUNTS}|LTM[{''.join(axes)}]_\d|[AB]_DMAX", key):
        return value * factor
    return value / factor if re.fullmatch(_SIDES, key) else value


def _fits(picture: Picture, factor: int) -> dict[str, Any]:
    from astropy.io import fits

    kept, header = picture.metadata, fits.Header.fromstring(picture.metadata["fits_header"])
    # FITS counts axes from the last, and those of length one that were left out in reading.
    shape = list(kept.get("fits_shape", picture.data.shape))
    letters = [letter for letter, n in zip(picture.axes, picture.data.shape, strict=True) if n > 1]
    long = [k for k, n in enumerate(shape) if n > 1]
    space = [k for k, letter in zip(long, letters, strict=True) if letter in SPATIAL_AXES]
    axes = {str(len(shape) - k) for k in space}
    for version in {found[1] for key in header if (found := re.fullmatch(r"(?:CTYPE|CRVAL)\d([A-Z]?)", key))}:
        has_matrix = any(re.fullmatch(rf"CD(\d_\d|\d{{6}}){version}", key) for key in header)
        for axis in axes:  # the defaults would not follow
            header.setdefault(f"CRPIX{axis}{version}", 0.0)
            if not has_matrix:
                header.setdefault(f"CDELT{axis}{version}", 1.0)
    for key in dict.fromkeys(header):
        if type(value := header[key]) in (int, float) and (new := _card(key, value, axes, factor)) != value:
            header[key] = new
    tables = []
    for text, table in kept.get("fits_tables", ()):  # of distortions, in pixels and by pixel
        own = fits.Header.fromstring(text)
        for k in range(1, table.ndim + 1):
            own[f"CRVAL{k}"] = _place(own.get(f"CRVAL{k}", 0.0), factor)
            own[f"CDELT{k}"] = factor * own.get(f"CDELT{k}", 1.0)
        tables.append((own.tostring(), factor * table))
    finer_shape = tuple(n * factor if k in space else n for k, n in enumerate(shape))
    text = header.tostring(endcard=False, padding=False)
    return {"fits_header": text, "fits_shape": finer_shape, "fits_tables": tables}


def _divided(words: dict[str, Any], keys: str, factor: int) -> dict[str, Any]:
    return words | {
        key: (str if isinstance(one, str) else float)(float(one) / factor)
        for key, one in words.items()
        if re.fullmatch(keys, key)
    }


def _zarr(kept: dict[str, Any], factor: int) -> dict[str, Any]:
    """Its translation is the place of the first pixel's middle."""
    steps, shifts = dict(kept["steps"]), dict(kept["shifts"])
    for axis in steps.keys() & set(SPATIAL_AXES):
        step, unit = steps[axis]
        steps[axis], shifts[axis] = (step / factor, unit), shifts[axis] - step * (1 - 1 / factor) / 2
    return kept | {"steps": steps, "shifts": shifts}


def finer_picture(picture: Picture, factor: int) -> Picture:
    """With `factor` times as many pixels along each axis of space. Its values only give their type."""
    if factor == 1:
        return picture
    kept, table = dict(picture.metadata), picture.table
    kept |= _fits(picture, factor) if kept.get("fits_header") else {}
    # What is said of each plane would go to the wrong ones.
    planes: dict[str, Any] = {"Plane": ()} if "Z" in picture.axes else {}
    for name in {"imagej", "shaped"} & kept.keys():
        kept[name] = _divided(kept[name], "spacing", factor)
    if "ome" in kept:
        each = [kept["ome"], *kept.get("ome_positions", ())]
        kept["ome"], *kept["ome_positions"] = (
            _divided(one, "PhysicalSize[XYZ]", factor) | planes for one in each
        )
    for name in {"resolution", "dpi"} & kept.keys():  # a number or a fraction for each axis
        kept[name] = tuple(factor * (one[0] / one[1] if np.ndim(one) else float(one)) for one in kept[name])
    kept |= {"zarr": _zarr(kept["zarr"], factor)} if "zarr" in kept else {}
    if table is not None:
        table = table._replace(
            x=np.add.outer(table.x, table.step * ((np.arange(factor) + 0.5) / factor - 0.5)).ravel()
        )
    shape = [
        n * factor if letter in SPATIAL_AXES and n > 1 else n
        for n, letter in zip(picture.data.shape, picture.axes, strict=True)
    ]
    return replace(
        picture,
        data=np.broadcast_to(np.zeros((), picture.data.dtype), shape),
        mask=None,
        pixel_size={axis: step / factor for axis, step in picture.pixel_size.items()},
        metadata=kept,
        table=table,
    )
