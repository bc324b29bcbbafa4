"""The PSF in a file of PSFEx: images that are weighted by a polynomial in the place.

Its images show a star as the detector's pixels do, so they are sampled at those pixels, not summed over them.
"""

import itertools
import math
import os
import warnings
from typing import Any

import numpy as np

from ..arrays import whole_number
from ..files.errors import FileError, require
from ..wording import either
from .blur import Blur, Kernel
from .measured import sampled, true_centre
from .varying import Varying

#: The stars span POLSCAL around POLZERO. The polynomial is followed this share of it to each side.
_REACH = 0.6


def _table(path: str | os.PathLike[str], extension: int | None) -> tuple[dict[str, Any], np.ndarray]:
    """The header and the images of one detector."""
    fits = require("astropy.io.fits", path, "reading a PSFEx file")
    with open(path, "rb") as file:
        if file.read(6) != b"SIMPLE":
            raise ValueError("it is not a FITS file")
        file.seek(0)
        # What astropy warns of is raised here, if it matters.
        with warnings.catch_warnings(action="ignore"), fits.open(file, memmap=False) as units:
            tables = (k for k, unit in enumerate(units) if isinstance(unit, fits.BinTableHDU))
            found = [k for k in tables if "PSF_MASK" in units[k].columns.names]
            if not found:
                raise ValueError("it has no table with a column PSF_MASK, so PSFEx did not write it")
            if extension not in found and (extension is not None or len(found) > 1):
                where = f"extensions {found[0]} to {found[-1]}" if found[1:] else f"extension {found[0]}"
                raise ValueError(
                    f"it has a PSF in {where}, one for each detector: pass "
                    + either(f"extension={found[0]}", f"--psf-key {found[0]}")
                    + " or the number of yours"
                )
            unit = units[extension or found[0]]
            if unit.fileinfo()["datLoc"] + unit.size > os.path.getsize(path):
                raise OSError("it is cut short")
            return dict(unit.header), np.array(unit.data["PSF_MASK"], float)


def _number(header: dict[str, Any], key: str, positive: bool = False) -> float:
    value = header.get(key)
    if not isinstance(value, int | float) or not math.isfinite(value) or (positive and value <= 0):
        raise ValueError(f"its {key} must be a {'positive ' * positive}number, not {value!r}")
    return value


def _powers(header: dict[str, Any], count: int) -> np.ndarray:
    """For each image, a power of each variable. The first one counts fastest, and a group shares a degree."""
    groups = np.array([int(_number(header, f"POLGRP{k + 1}", True)) for k in range(count)], int)
    degrees = {group: int(_number(header, f"POLDEG{group}")) for group in groups.tolist()}
    if not all(0 <= degree < _number(header, "PSFAXIS3") for degree in degrees.values()):
        raise ValueError("its POLDEG does not fit the number of its images")
    every = (row[::-1] for row in itertools.product(*[range(degrees[group] + 1) for group in groups[::-1]]))
    rows = [row for row in every if all(np.dot(row, groups == k) <= most for k, most in degrees.items())]
    return np.array(rows, int).reshape(len(rows), count)


def _axes(header: dict[str, Any]) -> list[int]:
    """The image's axis for each variable."""
    names = [str(header.get(f"POLNAME{k + 1}", "")).strip() for k in range(int(_number(header, "POLNAXIS")))]
    axes = ["YX".find(name[0]) if name.endswith(("_IMAGE", "_IMAGE_DBL")) else -1 for name in names]
    if -1 in axes or len(set(axes)) < len(axes):
        raise ValueError(
            f"its PSF depends on {', '.join(names)}, but only the place in the image can be followed: run"
            " PSFEx with PSFVAR_KEYS X_IMAGE,Y_IMAGE"
        )
    return axes


def _blur(header: dict[str, Any], values: np.ndarray) -> Blur:
    axes, shape = _axes(header), [int(_number(header, f"PSFAXIS{k}", True)) for k in (2, 1)]
    powers = _powers(header, len(axes))
    if values.size != len(powers) * math.prod(shape):
        raise ValueError(
            f"its header calls for {len(powers)} images of {shape[0]} x {shape[1]}, but PSF_MASK has"
            f" {values.size} values"
        )
    images = values.reshape(-1, *shape)
    if not np.isfinite(images).all() or images[0].sum() <= 0 or header.get("ACCEPTED") == 0:
        raise ValueError("it holds no usable PSF: check that PSFEx accepted some stars")
    images = sampled(images, true_centre(images[0]), np.full(2, _number(header, "PSF_SAMP", True)))
    if len(images) == 1:
        return Kernel(images[0], placed=True, normalize=True)
    by_axis, centre, scale = np.zeros((len(powers), 2), int), np.zeros(2), np.ones(2)
    by_axis[:, axes] = powers
    centre[axes] = [_number(header, f"POLZERO{k + 1}") - 1 for k in range(len(axes))]  # FITS counts from 1
    scale[axes] = [_REACH * _number(header, f"POLSCAL{k + 1}", True) for k in range(len(axes))]
    return Varying.polynomial(images * _REACH ** powers.sum(axis=1)[:, None, None], by_axis, centre, scale)


def from_psfex(path: str | os.PathLike[str], extension: int | None = None) -> Blur:
    """The PSF in a ``.psf`` file of PSFEx, on the pixels of the image that it was measured in.

    It varies over the field unless its degree is 0. For a cut-out of that image, take ``blur.within(box)``,
    with the slices that made the cut-out.

    Parameters
    ----------
    extension
        The number of the FITS extension, from 1, if the file has one for each detector.
    """
    extension = None if extension is None else whole_number(extension, "extension", 1)
    try:
        return _blur(*_table(path, extension))
    except FileError:
        raise
    except ValueError as error:
        raise FileError(path, "not a usable PSFEx file: " + str(error)) from error
    except (OSError, TypeError, KeyError) as error:
        raise FileError(
            path, getattr(error, "strerror", None) or f"the PSFEx file is damaged: {error}"
        ) from error
