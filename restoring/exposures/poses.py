"""Each exposure's pose on the first, from what is stated and what the data show."""

from collections.abc import Sequence

import numpy as np

from ...imaging import Finding
from ...imaging.operators.instrument import Pose
from ...imaging.wording import either
from ..measurement import Measurement
from .registration import Match, match
from .stated import Stated, exposure_label

#: Exposures of one scene agree at least this much; see `Match`.
_AGREE = 0.6
#: A shift that is unsure by more pixels than this is told of.
_UNSURE = 0.1


def _unrelated(number: int) -> ValueError:
    return ValueError(
        f"exposure {number} does not seem to show the scene of the first: no shift brings them together."
        " Exposures may differ by a shift and a scale, but not by a turn or by their pixels' size. If they"
        " are only too faint to be matched, give "
        + either("each Exposure its shift= and scale=", "--shift and --scale")
    )


def _pose(
    first: Measurement, other: Measurement, stated: Stated, reach: np.ndarray, k: int
) -> tuple[Pose, float]:
    """The pose, and the error of its shift."""
    units, corner = first.observation.scale / other.observation.scale, np.array(stated.corner)
    known = stated.guess if stated.shift is None else stated.shift
    start, scale = (
        np.zeros(len(corner)) if known is None else known - corner,
        stated.scale and stated.scale * units,
    )

    def matched(move: bool) -> Match:
        return match(first, other, reach, start, scale, move)

    found = matched(stated.shift is None)
    if stated.guess is not None and (found.agreement < _AGREE or found.error > _UNSURE):
        found = matched(False)
    if found.agreement < _AGREE and (known is None or scale is None):
        raise _unrelated(k)
    offset = 0.0 if stated.level else found.offset * other.observation.scale
    return Pose(
        tuple((corner + found.shift).tolist()), stated.corner, found.scale / units, offset
    ), found.error


def poses(
    each: Sequence[Measurement], stated: Sequence[Stated], reach: np.ndarray
) -> tuple[list[Pose], list[Finding]]:
    """Those of exposures that were cut to one frame, and whose blurs `reach` so far."""
    found, findings = [Pose.still(each[0].grid.ndim)], []
    for k in range(1, len(each)):
        pose, error = _pose(each[0], each[k], stated[k], reach, k)
        found.append(pose)
        words = f"its shift is only known to {error:.2g} pixels, which the error bars do not allow for"
        findings += [Finding("shift_unsure", exposure_label(k) + words, exposure=k, error=error)] * (
            error > _UNSURE
        )
    return found, findings
