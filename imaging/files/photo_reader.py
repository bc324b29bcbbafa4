"""Reading PNG, JPEG, BMP and WebP.

Pillow's format classes are used directly. ``Image.open`` would apply Pillow's own pixel limit, which is
lower than ours and can only be changed for the whole process.
"""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from .colour import collapse_grey, split_alpha
from .errors import FileError, require
from .exif import ORIENTATION, packed
from .picture import Picture
from .request import Request

if TYPE_CHECKING:
    from PIL.Image import Image

_FLIPS: dict[int, tuple[int, ...]] = {2: (1,), 3: (0, 1), 4: (0,), 5: (), 6: (1,), 7: (0, 1), 8: (0,)}
_PNG_GREY, _PNG_GREY_ALPHA = 0, 4


def read_png(request: Request) -> Picture:
    """Read a PNG at its full bit depth."""
    from PIL.PngImagePlugin import PngImageFile

    with request.path.open("rb") as file:
        depth, colour_type = file.read(26)[24:]  # Pillow does not tell, and cuts 16-bit colour to 8 bits.
    with PngImageFile(request.path) as image:
        is_grey = colour_type in (_PNG_GREY, _PNG_GREY_ALPHA)
        request.check_size((image.height, image.width) if is_grey else (image.height, image.width, 3))
        if image.n_frames > 1:
            raise FileError(request.path, f"is an animation of {image.n_frames} frames; save a TIFF stack")
        image.verify()  # Decoding alone does not look at the checksums.
    with PngImageFile(request.path) as image:
        transparent = image.info.get("transparency")
        if depth == 16 and colour_type != _PNG_GREY:
            codecs = require("imagecodecs", request.path, "a 16-bit PNG with colour or alpha")
            data = codecs.png_decode(request.path.read_bytes())
        elif colour_type == _PNG_GREY:
            data = np.array(
                image.convert("L") if depth == 1 else image, np.uint16 if depth == 16 else np.uint8
            )
            if transparent is not None:
                # Pillow stretches 1, 2 and 4 bits to 0..255, but the transparent level at most for 1 bit.
                level = min(transparent * {1: 255, 2: 85, 4: 17}[depth], 255) if depth < 8 else transparent
                data = np.stack([data, data != level], axis=-1)
        elif image.mode == "P" or transparent is not None:
            data = np.array(image.convert("RGBA"))
        else:
            data = np.array(image)
        return _picture(image, data)


def read_jpeg(request: Request) -> Picture:
    """Read a JPEG as grey or RGB."""
    from PIL.JpegImagePlugin import JpegImageFile

    with JpegImageFile(request.path) as image:
        request.check_size(
            (image.height, image.width) if image.mode == "L" else (image.height, image.width, 3)
        )
        if image.mode == "CMYK":
            return _picture(image, np.array(image.convert("RGB")), "CMYK colours were converted to RGB")
        return _picture(image, np.array(image))


def read_bitmap(request: Request) -> Picture:
    """Read a BMP or a WebP, which have 8 bits for each sample."""
    from PIL.BmpImagePlugin import BmpImageFile
    from PIL.WebPImagePlugin import WebPImageFile

    with (BmpImageFile if request.path.suffix.lower() == ".bmp" else WebPImageFile)(request.path) as image:
        is_grey = image.mode in ("1", "L")
        request.check_size((image.height, image.width) if is_grey else (image.height, image.width, 3))
        if (frames := getattr(image, "n_frames", 1)) > 1:
            raise FileError(request.path, f"is an animation of {frames} frames; save a TIFF stack")
        return _picture(image, np.array(image if is_grey else image.convert("RGBA")))


def _picture(image: "Image", data: np.ndarray, *notes: str) -> Picture:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Cameras write all sorts of faulty tags beside the one we need.
        exif = image.getexif()
        orientation = exif.get(ORIENTATION, 1)
    metadata = {name: image.info[name] for name in ("dpi", "icc_profile") if image.info.get(name)} | packed(
        exif
    )
    if orientation in _FLIPS:
        notes = (*notes, "the picture was turned upright, as its EXIF orientation asks")
        if orientation >= 5:
            data = data.swapaxes(0, 1)
            if "dpi" in metadata:
                metadata["dpi"] = metadata["dpi"][::-1]
        data = np.flip(data, _FLIPS[orientation])
    picture = Picture(data, "YXS"[: data.ndim], metadata=metadata, notes=notes)
    if data.ndim == 3 and data.shape[-1] in (2, 4):
        picture = split_alpha(picture)
    return collapse_grey(picture)
