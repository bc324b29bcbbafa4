"""The findings of all tiles, as those of one restoration."""

from collections import Counter
from typing import Any

import numpy as np

from ...imaging import Finding
from ...inference.image.completion import unconverged
from ..exposures.assembly import lone_findings
from ..exposures.stated import of_exposure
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
    fits, lone = planned.plans[group].fits, []
    for k, fit in enumerate(fits):
        own = [about.get("others", {}).get(str(k), {}) for about in abouts] if k else abouts
        defects = sum((Counter(about.get("defects", {})) for about in own), Counter[str]())
        aside, saturated, floored, count = (
            sum(about.get(name, 0) for about in own) for name in ("set_aside", "saturated", "floored", "lone")
        )
        counts = Counts(defects, aside, saturated, fit.facts.saturation, floored)
        found += of_exposure(counts.left_out(fit.facts.gamma, planned.saturation_given), k, len(fits))
        lone.append(count)
    found += lone_findings(lone)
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
