"""What the user says of how an exposure lies on the first."""

from collections.abc import Iterable, Sequence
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


def merged(each: Sequence[Sequence[Finding]]) -> list[Finding]:
    """The findings of all exposures. Of those with the same code, the first stands for the others."""
    by_code: dict[str, dict[int, Finding]] = {}
    for k, own in enumerate(each):
        for one in own:
            by_code.setdefault(one.code, {}).setdefault(k, one)
    found = []
    for same in by_code.values():
        (k, one), *others = same.items()
        label = f"exposure {k}, and likewise {', '.join(str(n) for n, _ in others)}: "
        found.append(one.about(label if others else exposure_label(k), exposure=k, exposures=list(same)))
    return found
