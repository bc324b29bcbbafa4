"""Blurs written as text: ``gaussian:1.5``, ``disk:1..8``, ``motion:9,30``, ``free`` and the like."""

import math
import os
import re
from typing import NamedTuple

from ..imaging import Blur, files, psf
from .microscope import MICROSCOPES, NUMBER, Microscope, number_or_prior

#: For each family: its fewest and most parameters, and how it is written.
_FAMILIES = {
    "gaussian": (1, 3, "gaussian:SIGMA, or one sigma for each axis, like gaussian:1.5 or gaussian:3,1,1"),
    "disk": (1, 1, "disk:RADIUS, like disk:3 or disk:1..8"),
    "motion": (1, 2, "motion:LENGTH,ANGLE, like motion:9,30 or motion:5..21,0..180"),
    "airy": (1, 2, "airy:RADIUS,OBSTRUCTION, like airy:3 or airy:2..4,0.3"),
    "moffat": (1, 2, "moffat:FWHM,BETA, like moffat:3.5 or moffat:2..6,2.5"),
    "sinc": (0, 1, "sinc:WIDTH, like sinc:1"),
    "none": (0, 0, "none"),
    "free": (0, 0, "free, or --psf-mend with a PSF that is nearly right"),
    "auto": (0, 0, "auto"),
}
_PARAMETER = re.compile(rf"({NUMBER})(?:\.\.(?!\.)({NUMBER}))?")


class Description(NamedTuple):
    """A family of blurs, with one number or the two ends of a range for each parameter."""

    text: str
    family: str
    parameters: tuple[tuple[float, ...], ...]

    def blurs(self, ndim: int) -> dict[str, Blur]:
        """The candidates by name: several for ``auto``, and else one."""
        if self.family == "auto":
            return psf.auto(ndim)
        if self.family == "none":
            return {self.text: psf.identity()}
        values = [number_or_prior(*ends) for ends in self.parameters]
        if self.family == "gaussian" and len(values) > 1:
            values = [values]
        return {self.text: getattr(psf, self.family)(*values)}


def parse(text: str) -> Description | Microscope | None:
    """The description in `text`, or None if it names a file."""
    written = "".join(text.lower().split())
    family, _, listed = written.partition(":")
    if family in MICROSCOPES and not files.is_supported(text):
        return Microscope.parse(written)
    if family not in _FAMILIES or files.is_supported(text):
        if files.is_supported(text) or os.path.exists(text):
            return None
        raise ValueError(
            f"the PSF {text!r} is neither a file nor a description: write gaussian:SIGMA, disk:RADIUS,"
            " motion:LENGTH,ANGLE, airy:RADIUS, moffat:FWHM, sinc:WIDTH, widefield, confocal,"
            " light_sheet, two_photon, none, free or auto"
        )
    fewest, most, usage = _FAMILIES[family]
    matches = [_PARAMETER.fullmatch(part) for part in listed.split(",")] if listed else []
    if not (all(matches) and fewest <= len(matches) <= most):
        raise ValueError(f"cannot read the PSF {text!r}: write {usage}")
    parameters = tuple(tuple(float(end) for end in match.groups() if end) for match in matches if match)
    for position, ends in enumerate(parameters):
        is_angle = family == "motion" and position == 1
        if not all(map(math.isfinite, ends)) or (
            min(ends) <= 0 and not is_angle and (family, position) != ("airy", 1)
        ):
            raise ValueError(
                f"the PSF {text!r} needs finite, positive sizes in pixels; for no blur write none"
            )
        if len(ends) == 2 and ends[0] >= ends[1]:
            raise ValueError(f"a range in the PSF {text!r} must rise, like 1..8")
    return Description(written, family, parameters)
