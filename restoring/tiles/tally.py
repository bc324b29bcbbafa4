"""The findings of all tiles, as those of one restoration."""

from collections import Counter
from typing import Any

import numpy as np

from ...imaging import Finding
from ...inference.image.completion import unconverged
from ..finish import flux_outside
from ..screening.examination import Counts
from .planning import Planned
from .work import Spot, Stored


def _of_group(planned: Planned, group: int, quantity: str, abouts: list[dict[str, Any]]) -> list[Finding]:
    found = planned.outcomes[group].blend.findings
    found += [Finding.of(record) for about in abouts for record in about["findings"]]
    found += unconverged(quantity, np.max([about.get("solver_error", 0.0) for about in abouts]))
    if quantity != "mean":
        return found
    facts, defects = planned.plans[group].facts, Counter[str]()
    for about in abouts:
        defects.update(about.get("defects", {}))
    aside, saturated, floored = (
        sum(about.get(name, 0) for about in abouts) for name in ("set_aside", "saturated", "floored")
    )
    found += Counts(defects, aside, saturated, facts.saturation, floored).left_out(
        facts.gamma, planned.saturation_given
    )
    if all("flux" in about for about in abouts):
        result, data = np.sum([about["flux"] for about in abouts], axis=0)
        found += flux_outside(result / data) if data else []
    return found


def tally(planned: Planned, quantity: str, pieces: dict[Spot, Stored]) -> list[Finding]:
    """What the `pieces` of one `quantity` found."""
    return [
        finding.of_channel(channel)
        for group, channel in enumerate(planned.series.channels)
        for finding in _of_group(
            planned, group, quantity, [s.about for spot, s in pieces.items() if spot[0] == group]
        )
    ]
