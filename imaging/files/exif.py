"""A camera's EXIF data, carried from a photograph to its restoration."""

import struct
import warnings
from pathlib import Path
from typing import Any

ORIENTATION = 274
#: Make, model, date, artist and copyright. A TIFF's other tags describe how its own pixels are stored.
_TEXTS = (271, 272, 306, 315, 33432)
_CAMERA, _PLACE, _INTEROPERABILITY, _SIZES = 34665, 34853, 40965, (40962, 40963)
#: tifffile writes no pointer to another directory, so a tag with the number before holds its place.
_STAND_IN = -1


def packed(exif: Any) -> dict[str, bytes]:
    """The metadata that keep Pillow's `exif`, for a picture that is upright. Faulty tags are left out."""
    from PIL import Image

    kept = Image.Exif()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            kept.update({tag: exif[tag] for tag in _TEXTS if isinstance(exif.get(tag), str)})
            for pointer in (_CAMERA, _PLACE):
                tags = {
                    t: v for t, v in exif.get_ifd(pointer).items() if t not in (_INTEROPERABILITY, *_SIZES)
                }
                if tags := {tag: value for tag, value in tags.items() if _writable(pointer, tag, value)}:
                    kept[pointer] = tags
        except Exception:  # A directory that cannot be read must not cost the picture.
            pass
        return {"exif": kept.tobytes()} if len(kept) else {}


def _directory(pointer: int, tags: dict[int, Any], header: bytes = b"II*\0\0\0\0\0") -> Any:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    directory = ImageFileDirectory_v2(header, group=pointer)
    directory.update(tags)
    return directory


def _writable(pointer: int, tag: int, value: Any) -> bool:
    try:
        _directory(pointer, {tag: value}).tobytes()
    except (TypeError, ValueError, AttributeError, struct.error):
        return False
    return True


def exif_of_tiff(file: Any, page: Any) -> dict[str, Any]:
    """The same metadata from an open TIFF."""
    if not any(tag in page.tags for tag in (*_TEXTS, _CAMERA, _PLACE)) or file.is_bigtiff:
        return {}
    from PIL import Image

    exif = Image.Exif()
    with open(file.filehandle.path, "rb") as raw, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exif.load_from_fp(raw)
        return packed(exif)


def _unpacked(metadata: dict[str, Any]) -> Any:
    from PIL import Image

    exif = Image.Exif()
    exif.load(metadata["exif"])
    return exif


def tiff_tags(metadata: dict[str, Any], bigtiff: bool) -> list[tuple[Any, ...]]:
    """tifffile's ``extratags``. `append_directories` completes them."""
    if "exif" not in metadata:
        return []
    exif = _unpacked(metadata)
    tags = [
        (tag, "s", 0, exif[tag].encode("ascii", "backslashreplace"), True) for tag in _TEXTS if tag in exif
    ]
    return tags + [
        (tag + _STAND_IN, "I", 1, 0, True) for tag in (_CAMERA, _PLACE) if tag in exif and not bigtiff
    ]


def append_directories(path: Path, metadata: dict[str, Any]) -> None:
    """Add the camera's settings and the place to a TIFF that was written with `tiff_tags`."""
    if "exif" not in metadata:
        return
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        order, tags = tiff.byteorder, tiff.pages.first.tags
        places = {tag: tags[tag + _STAND_IN].offset for tag in (_CAMERA, _PLACE) if tag + _STAND_IN in tags}
    with path.open("rb+") as file:
        header = file.read(8)
        for pointer, place in places.items():
            end = file.seek(0, 2)
            start = end + end % 2
            file.seek(start)
            file.write(_directory(pointer, _unpacked(metadata).get_ifd(pointer), header).tobytes(start))
            file.seek(place)
            file.write(struct.pack(f"{order}HHII", pointer, 4, 1, start))
