"""What OME-XML says of an image, and of the other files that hold its planes."""

import glob
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .errors import PathLike
from .formats import FORMAT_OF, suffix
from .picture import Optics
from .units import micrometres, positive

_CHANNEL_KEPT = ("Name", "Color", "Fluor", "Emission", "Excitation", "Pinhole", "AcquisitionMode", "Contrast")
#: The indices that are meant when a file names only the medium.
_INDICES = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.46, "Oil": 1.515}


def kind_of(mode: str | None) -> str | None:
    """The kind of microscope, from OME's word for it, which Zeiss uses too."""
    return "confocal" if mode and "Confocal" in mode else {"WideField": "widefield"}.get(mode or "", mode)


def _attributes(parent: ElementTree.Element, tag: str) -> dict[str, str]:
    found = parent.find(f"{{*}}{tag}")
    return {} if found is None else dict(found.attrib)


def _image(image: ElementTree.Element, objectives: list[dict[str, str]]) -> dict[str, Any]:
    pixels = image.findall("{*}Pixels")[0]
    found: dict[str, Any] = {
        key: value for key, value in pixels.items() if key.startswith(("PhysicalSize", "TimeIncrement"))
    }
    found |= {key: image.findtext(f"{{*}}{key}") for key in ("AcquisitionDate", "Description")}
    found |= {key: _attributes(image, key) for key in ("StageLabel", "ObjectiveSettings")}
    used = [one for one in objectives if one.get("ID") == found["ObjectiveSettings"].get("ID")] or objectives
    found |= {"Name": image.get("Name"), "Objective": used[0] if len(used) == 1 else None}
    found["Plane"] = [dict(plane.attrib) for plane in pixels.findall("{*}Plane")]
    channels = [
        {key: value for key, value in channel.items() if key.startswith(_CHANNEL_KEPT)}
        for channel in pixels.findall("{*}Channel")
    ]
    return {key: value for key, value in found.items() if value} | {"Channel": channels}


def images(xml: str) -> list[dict[str, Any]]:
    """Each image's attributes and those of its parts, by OME's names."""
    root = ElementTree.fromstring(xml)
    objectives = [dict(one.attrib) for one in root.findall("{*}Instrument/{*}Objective")]
    return [_image(image, objectives) for image in root.findall("{*}Image")]


def with_pixels(xml: str, path: Path, pages: int) -> tuple[str | None, int]:
    """The XML without the images that have no pixels, and how many those are. None if it needs no change.

    `path` is the file that the XML is from, and has so many `pages`.
    """

    def exists(data: ElementTree.Element) -> bool:
        if data.get("PlaneCount") == "0":
            return False
        if (file := data.find("{*}UUID")) is None or file.text == root.get("UUID"):
            return int(data.get("IFD", 0)) < pages
        return (path.parent / file.get("FileName", path.name)).exists()

    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return None, 0
    every = root.findall("{*}Image")
    empty = [image for image in every if not any(map(exists, image.iterfind("{*}Pixels/{*}TiffData")))]
    if not 0 < len(empty) < len(every):
        return None, 0
    for image in empty:
        root.remove(image)
    return ElementTree.tostring(root, "unicode"), len(empty)


def optics(image: dict[str, Any]) -> tuple[Optics, ...]:
    """Each channel's optics. A pinhole's size is left out: makers measure it in different planes."""
    objective, settings = image.get("Objective", {}), image.get("ObjectiveSettings", {})
    index = positive(settings.get("RefractiveIndex")) or _INDICES.get(objective.get("Immersion"))
    colours = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}
    return tuple(
        Optics(
            positive(objective.get("LensNA")),
            index,
            **{
                name: micrometres(channel.get(key), channel.get(f"{key}Unit", "nm"))
                for name, key in colours.items()
            },
            kind=kind_of(channel.get("AcquisitionMode")),
        )
        for channel in image["Channel"]
    )


def _named_files(path: Path) -> tuple[Path | None, list[Path]]:
    """The file that describes this one, if that is another, and the files that this one describes."""
    import tifffile

    try:
        if path.name.lower().endswith((".ome", ".xml")):
            xml, named = path.read_bytes(), []
        elif FORMAT_OF.get(suffix(path)) == "tiff" and path.is_file():
            with tifffile.TiffFile(path) as file:
                xml = (file.ome_metadata or "<OME/>").encode()
                start, split, _ = path.name.partition("_MMStack")
                named = list(path.parent.glob(f"{glob.escape(start)}{split}*.tif")) if file.is_mmstack else []
        else:
            return None, []
        root = ElementTree.fromstring(xml)
    except Exception:  # Whatever is wrong with the file is told when it is read.
        return None, []
    named += [path.parent / one.get("FileName", path.name) for one in root.iterfind(".//{*}UUID")]
    master = _attributes(root, "BinaryOnly").get("MetadataFile")
    return (path.parent / master if master else None), named


def described_by(path: PathLike) -> Path | None:
    """The OME-TIFF through which the planes of this one are read, if it is a mere part of a set."""
    master, _ = _named_files(Path(path))
    return master if master and master.is_file() and FORMAT_OF.get(suffix(master)) == "tiff" else None


def other_parts(path: PathLike) -> list[Path]:
    """The other files of an image that is spread over several."""
    path = Path(path).expanduser()
    master, named = _named_files(path)
    named += [master, *_named_files(master)[1]] if master else []
    return sorted(part for part in set(named) if part.is_file() and not part.samefile(path))
