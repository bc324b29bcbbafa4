"""What the user says of how an exposure lies on the first."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...imaging import Finding


class Stated(NamedTuple):
    """None stands for what the data must tell. See `Pose`.

    Parameters
    ----------
    guess
        The shift by the world coordinates, which stands if the data cannot improve on it.
    level
        Whether the exposure's background is known, relative to the first's.
    corner
        The whole pixels of the shift, once they are known.
    """

    shift: np.ndarray | None = None
    scale: float | None = None
    guess: np.ndarray | None = None
    level: bool = False
    corner: tuple[int, ...] = ()


def exposure_label(number: int) -> str:
    """What to put before a line about this exposure."""
    return f"exposure {number}: "


def of_exposure(findings: Iterable[Finding], number: int, count: int) -> list[Finding]:
    """The same findings about one exposure, if their `count` is more than 1."""
    return [one.about(exposure_label(number), exposure=number) if count > 1 else one for one in findings]
