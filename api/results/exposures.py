"""The table of a restoration's exposures."""

from collections.abc import Sequence

import pandas as pd

from ..imaging.operators.instrument import Instrument, Pose
from ..restoring.problem import Problem


def exposures_table(problems: Sequence[Problem], by_channel: bool) -> pd.DataFrame:
    """See `Restoration.exposures`. There is a problem for each channel."""
    rows = []
    for channel, problem in enumerate(problems):
        seen = problem.uncertainty * (problem.grid.squared > 0)
        weights = [problem.grid.mean(one.likelihood.information * seen) for one in problem.exposures]
        for k, (one, weight) in enumerate(zip(problem.exposures, weights, strict=True)):
            pose = one.general.pose if isinstance(one.general, Instrument) else Pose.still(one.grid.ndim)
            row = {"exposure": k} | ({"channel": channel} if by_channel else {})
            found = {"shift": pose.shift, "scale": pose.scale, "offset": pose.offset}
            rows.append(row | found | {"noise": one.stationary.noise_std(), "weight": weight / sum(weights)})
    return pd.DataFrame(rows).set_index("exposure")
