"""Writing PNG and JPEG, which hold whole numbers in a fixed range."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .errors import PathLike, TargetError, require
from .picture import Picture

_JPEG_MAX_SIDE, _JPEG_SEGMENT = 65500, 65533


class Levels(NamedTuple):
    """The integer type of a file, and the data values that its black and its white stand for."""

    dtype: type[np.uint8] | type[np.uint16]
    low: float
    high: float


def check_photo(path: PathLike, name: str, shape: tuple[int, ...], like: Picture | None) -> None:
    """Refuse an image that is neither one grey plane nor three colours of one."""
    is_colour = len(shape) == 3 and shape[_colour_axis(like)] == 3
    if len(shape) != 2 and not is_colour:
        raise TargetError(
            path, f"{name.upper()} holds one grey or RGB picture, not shape {shape}; use .tif, .fits or .npy"
        )
    if name == "jpeg" and max(shape) > _JPEG_MAX_SIDE:
        raise TargetError(path, f"JPEG holds at most {_JPEG_MAX_SIDE:,} pixels a side; use .png or .tif")
    if is_colour and like is not None and _dtype(name, like.data) == np.uint16:
        require("imagecodecs", path, "a 16-bit colour PNG")


def _colour_axis(like: Picture | None) -> int:
    return -1 if like is None or like.channel_axis is None else like.channel_axis


def _dtype(name: str, source: np.ndarray) -> type[np.uint8] | type[np.uint16]:
    if name == "jpeg" or source.dtype == np.uint8:
        return np.uint8
    # Stretched colour is for looking at, and 8 bits of it need no optional library.
    return np.uint16 if source.dtype == np.uint16 or source.ndim == 2 else np.uint8


def choose_levels(name: str, source: np.ndarray, value_range: tuple[float, float] | None) -> Levels:
    """Keep the source's integers where the format holds them, and else stretch its range to the format's."""
    dtype = _dtype(name, source)
    if value_range is not None:
        low, high = map(float, value_range)
        if not -np.inf < low < high < np.inf:
            raise ValueError(f"value_range must be two finite numbers in rising order, not {value_range}")
    elif source.dtype == dtype:
        low, high = 0.0, float(np.iinfo(dtype).max)
    else:
        finite = source[np.isfinite(source)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        if low == high:
            high = low + max(1.0, abs(low))
    return Levels(dtype, low, high)


def quantize(data: np.ndarray, levels: Levels) -> tuple[np.ndarray, int, int]:
    """Round to the levels. Returns the integers and how many samples fell below and above them."""
    top = np.iinfo(levels.dtype).max
    scaled = np.rint((data.astype(np.float64) - levels.low) * (top / (levels.high - levels.low)))
    below, above = int(np.count_nonzero(scaled < 0)), int(np.count_nonzero(scaled > top))
    return np.nan_to_num(scaled.clip(0, top)).astype(levels.dtype), below, above


def write_photo(path: Path, name: str, pixels: np.ndarray, like: Picture, history: str) -> None:
    """Write integers as they are, with the resolution, EXIF and colour profile of ``like``."""
    from PIL import Image, PngImagePlugin

    if pixels.ndim == 3:
        pixels = np.ascontiguousarray(np.moveaxis(pixels, _colour_axis(like), -1))
        if pixels.dtype == np.uint16:
            path.write_bytes(require("imagecodecs", path, "a 16-bit colour PNG").png_encode(pixels))
            return
    options: dict[str, Any] = {key: like.metadata[key] for key in ("dpi", "exif") if key in like.metadata}
    if name == "jpeg" and len(options.get("exif", b"")) > _JPEG_SEGMENT:
        del options["exif"]
    # A profile names its colour space, and no longer applies if grey or CMYK was read from other samples.
    if like.metadata.get("icc_profile", b"")[16:20] == (b"RGB " if pixels.ndim == 3 else b"GRAY"):
        options["icc_profile"] = like.metadata["icc_profile"]
    if name == "jpeg":
        options |= {"quality": 95, "subsampling": 0, "comment": history.encode()[:60000]}
    elif history:
        options["pnginfo"] = PngImagePlugin.PngInfo()
        options["pnginfo"].add_itxt("Comment", history)
    Image.fromarray(pixels).save(path, format=name.upper(), **options)
