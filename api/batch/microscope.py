"""``--psf widefield`` and the other microscopes: numbers from the file, and those that the user adds."""

import re
from typing import Any, NamedTuple

from ..imaging import Blur, Finding, psf
from ..imaging.files import Optics, Picture
from ..imaging.files.units import micrometres
from ..imaging.psf.turned import along
from .axes import space_of
from .pixel_sizes import measured_steps

_COMMON = ("pixel", "step", "immersion_index", "sample_index", "depth", "vectorial", "spherical")
MICROSCOPES = {
    "widefield": ("na", "wavelength", *_COMMON, "rim_loss"),
    "confocal": ("na", "wavelength", *_COMMON, "excitation", "pinhole"),
    "light_sheet": ("na", "wavelength", *_COMMON, "thickness", "sheet_na", "excitation"),
    "two_photon": ("na", "excitation", *_COMMON),
}
#: What OME and Nikon call these microscopes.
_KINDS = {"SPIM": "light_sheet", "MultiPhotonMicroscopy": "two_photon", "multiphoton": "two_photon"}
_LENGTHS = ("wavelength", "excitation", "pixel", "step", "depth", "thickness")
_EXAMPLES = {"na": "1.4", "wavelength": "520nm", "pixel": "65nm", "step": "200nm"}
_EXAMPLES |= {"immersion_index": "1.515", "excitation": "488nm", "pinhole": "1"}
_EXAMPLES |= {
    "thickness": "3um",
    "sheet_na": "0.1",
    "vectorial": "false",
    "rim_loss": "3",
    "spherical": "0.1",
}
NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?"
_VALUE = re.compile(rf"({NUMBER})(?:\.\.({NUMBER}))?(nm|[uµ\u03bc]m)?")
#: No microscope works at this many µm, so a larger bare wavelength is in nm.
_LONGEST_WAVE = 20


def kind_of(named: str) -> str:
    """Our name for what a file calls its microscope."""
    return _KINDS.get(named, named)


def number_or_prior(low: float, high: float | None = None) -> Any:
    """A number, or the uniform prior over a range."""
    if high is None:
        return low
    import numpyro.distributions as dist

    return dist.Uniform(low, high)


def _value(name: str, text: str) -> tuple[float, ...]:
    """A number or the ends of a range, with lengths in µm."""
    if name == "vectorial" and text in ("true", "false"):
        return (text == "true",)
    match = None if name == "vectorial" else _VALUE.fullmatch(text)
    if not match or (match[3] and name not in _LENGTHS) or (match[2] and name in ("pixel", "step")):
        raise ValueError(
            f"cannot read {name}={text} in the PSF: write, say, {name}={_EXAMPLES.get(name, '1.4')}"
        )
    ends = [float(end) for end in match.groups()[:2] if end]
    if ends != sorted(set(ends)):
        raise ValueError(f"the range {name}={text} in the PSF must rise")
    in_nm = match[3] == "nm" or (
        not match[3] and name in ("wavelength", "excitation") and ends[0] > _LONGEST_WAVE
    )
    return tuple(end / 1000 if in_nm else end for end in ends)


class Microscope(NamedTuple):
    """A kind of microscope, with the numbers that were given: one for all channels, or one for each."""

    text: str
    kind: str
    given: dict[str, list[tuple[float, ...]]]

    @classmethod
    def parse(cls, text: str) -> "Microscope":
        kind, _, listed = text.partition(":")
        given = {}
        for name, _, values in (part.partition("=") for part in listed.split(",") if part):
            if name not in MICROSCOPES[kind] or name in given:
                raise ValueError(
                    f"cannot read the PSF {text!r}: write {kind}:NAME=VALUE,... with each of"
                    f" {', '.join(MICROSCOPES[kind])} at most once"
                )
            given[name] = [_value(name, value) for value in values.split("/")]
        return cls(text, kind, given)

    def needed(self, ndim: int) -> list[str]:
        """The numbers without which there is no PSF."""
        own = {
            "confocal": ["excitation", "pinhole"],
            "light_sheet": ["excitation" if "sheet_na" in self.given else "thickness"],
        }
        colour = "excitation" if self.kind == "two_photon" else "wavelength"
        return ["na", colour, "pixel"] + ["step", "immersion_index"] * (ndim == 3) + own.get(self.kind, [])

    def _numbers(self, picture: Picture, channel: int, count: int, ndim: int) -> dict[str, Any]:
        optics = picture.optics[channel] if len(picture.optics) == count else Optics()
        steps, unit = measured_steps(picture)
        sides = {axis: micrometres(step, unit) for axis, step in steps.items()}
        numbers = optics._asdict() | {"pixel": sides.get("X"), "step": sides.get("Z")}
        if self.kind == "light_sheet" and "sheet_na" not in self.given:
            del numbers["excitation"]  # a stated thickness has no use for the file's
        for name, values in self.given.items():
            if len(values) not in (1, count):
                raise ValueError(
                    f"the PSF has {len(values)} values of {name}, but the image has {count} channels"
                )
            numbers[name] = number_or_prior(*values[channel % len(values)])
        if missing := [name for name in self.needed(ndim) if numbers.get(name) is None]:
            examples = _EXAMPLES | ({"excitation": "920nm"} if self.kind == "two_photon" else {})
            added = ",".join(f"{name}={examples[name]}" for name in missing)
            raise ValueError(
                f"the file does not give {', '.join(missing)}{f' for channel {channel}' * (count > 1)}:"
                f" add your own numbers, as in --psf {self.text}{',' if self.given else ':'}{added}"
            )
        height = numbers["pixel"] if "pixel" in self.given else sides.get("Y") or numbers["pixel"]
        numbers["voxel_size"] = (numbers["step"], height, numbers["pixel"])[-ndim:]
        wanted = {*MICROSCOPES[self.kind], "voxel_size"} - {"pixel", "step"}
        return {name: value for name, value in numbers.items() if name in wanted}

    def blurs(self, picture: Picture, count: int, ndim: int, notes: list[str]) -> list[Blur]:
        """The PSF of each of the picture's `count` channels. `notes` is told of the numbers."""
        if ndim < 2 or ndim > 3:
            raise ValueError(f"a {self.kind} PSF is for planes and stacks, but the data have {ndim} axes")
        blurs, space = [], list(space_of(picture).lower())
        for channel in range(count):
            numbers = self._numbers(picture, channel, count, ndim)
            blurs.append(along(getattr(psf, self.kind)(**numbers), space))
            voxel = " x ".join(f"{side:.4g}" for side in numbers["voxel_size"])
            notes.append(f"{f'channel {channel}: ' * (count > 1)}the PSF is {blurs[-1]!r} on {voxel} µm")
        return blurs

    def steps(self, axis: str) -> set[float]:
        """The steps in µm that were given along an axis, for any of the channels."""
        return {value for (value,) in self.given.get("step" if axis == "Z" else "pixel", ())}

    def doubts(self, picture: Picture) -> list[Finding]:
        """A finding if the file is from another kind of microscope."""
        kinds = {optics.kind for optics in picture.optics if optics.kind}
        others = sorted(kind for kind in kinds if kind_of(kind) != self.kind)
        if not others:
            return []
        fitting = kind_of(others[0])
        remedy = f"pass --psf {fitting}" if fitting in MICROSCOPES else "measure the PSF on beads"
        words = f"the file says that it is {' and '.join(others)}, not {self.kind}: {remedy}"
        return [Finding("other_microscope", words, kinds=others)]
