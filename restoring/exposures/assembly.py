"""From the pixels of all exposures in one box to their problem, without what only one of them shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...imaging import Finding
from ...imaging.wording import either
from ...inference.seeds import generator
from ..measurement import Measurement
from ..problem import Problem
from .combined import together
from .differences import Differences
from .stated import exposure_label

#: A bright feature hides the faint ones near it, so they are looked for in at most so many rounds.
_ROUNDS = 5


class Assembled(NamedTuple):
    """The problem, and for each exposure its `lone` pixels and the `excess` of `Differences`."""

    problem: Problem
    lone: list[np.ndarray]
    excess: list[float]


def assembled(terms: Sequence[Measurement], positive: bool, screen: bool) -> Assembled:
    """With `screen`, the lone pixels are looked for and set aside."""
    problem, lone = together(terms, positive), [np.zeros(one.values.shape, bool) for one in terms]
    if len(terms) == 1:
        return Assembled(problem, lone, [1.0])
    for turn in range(_ROUNDS + 1):
        differences = Differences(problem.exposures, problem.linear, generator(0, "gaps"))
        if not screen or turn == _ROUNDS or not any(map(np.any, found := differences.lone())):
            break
        lone = list(map(np.logical_or, lone, found))
        problem = together(list(map(Measurement.without, terms, lone)), positive, problem.linear)
    return Assembled(problem, lone, differences.excess())


def lone_findings(counts: Sequence[int]) -> list[Finding]:
    """One for each exposure that has such pixels."""
    advice = (
        ", as a cosmic ray, a satellite or a source that changed would. They are left out: pass "
        + either("screen=False", "--no-screen")
    )
    return [
        Finding(
            "lone_pixels",
            f"{exposure_label(k)}{count} pixels show what the other exposures do not"
            + advice
            + " to keep them",
            exposure=k,
            pixels=count,
        )
        for k, count in enumerate(counts)
        if count
    ]
