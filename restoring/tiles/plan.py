"""What a part of one channel has taught, in the form in which it is applied to every tile."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...imaging import Blur, Grid, Observation
from ...inference import ImagePosterior
from ...inference.image.averaging import Component
from ...inference.image.hypothesis import Wiener
from ..noise.law import Law
from ..outcome import Outcome
from ..parts import transfer_on
from ..preparation import Facts, Prepared, prepare
from ..priors.stationary import Stationary
from ..problem import Problem, filled
from ..solution import ImagePrior


class Chosen(NamedTuple):
    """An image prior with the numbers that it fitted, its name, and its weight."""

    name: str
    weight: float
    prior: ImagePrior


class Data(NamedTuple):
    """One channel of a tile, NaN where it is missing, and what the user gave for those pixels."""

    values: np.ndarray
    variance: np.ndarray | None
    background: np.ndarray | float


@dataclass(frozen=True, eq=False)
class Plan:
    """It holds no pixels, so that it is small enough to send with each tile.

    Parameters
    ----------
    frame
        The part's observation without its values: the units, and the grid of the `components`.
    weighted
        Whether each pixel's variance is as given.
    blur
        What screening holds the pixels against, or None if the blur had to be found.
    facts
        Those that are not maps. The saturation level is that of all data, and infinite if there is none.
    """

    frame: Observation
    components: list[Component]
    law: Law | None
    weighted: bool
    positive: bool
    blur: Blur | None
    facts: Facts
    priors: tuple[Chosen, ...] = ()
    _moved: dict[Grid, list[Component]] = field(default_factory=dict, repr=False)

    @staticmethod
    def of(problem: Problem, blur: Blur | None, facts: Facts) -> "Plan":
        """The plan that a fitted part gives, as yet without image priors."""
        law = problem.law and problem.law._replace(background=0.0)
        weighted = problem.variance is not None and law is None
        frame = replace(problem.observation, values=np.empty(0))
        facts = facts._replace(variance=None, background=0.0)
        return Plan(frame, problem.stationary.components, law, weighted, problem.positive, blur, facts)

    @cached_property
    def signature(self) -> str:
        """Differs between plans whose tiles differ by more than the rounding of a fit."""
        frame, numbers = self.frame, [self.frame.offset, self.frame.scale, *(self.law or ())]
        for weight, wiener, *_ in self.components:
            spectra = (np.log(wiener.image), np.log(wiener.noise), wiener.transfer.real, wiener.transfer.imag)
            numbers += [weight, *(np.abs(spectrum).mean() + 1 for spectrum in spectra)]
        priors = [(name, round(weight, 4), prior.signature()) for name, weight, prior in self.priors]
        flags = frame.standardized, frame.hasty, self.weighted, self.positive, self.blur is None
        return repr([[f"{number:.5g}" for number in numbers], priors, flags, self.facts])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_moved": {}}

    def _on(self, grid: Grid) -> list[Component]:
        if grid not in self._moved:
            source, moved = self.frame.grid, []
            for component in self.components:
                transfer, *spectra = component.wiener
                spectra = [grid.interpolated(spectrum, source) for spectrum in spectra]
                moved.append(component._replace(wiener=Wiener(transfer_on(grid, source, transfer), *spectra)))
            self._moved[grid] = moved
        return self._moved[grid]

    def prepared(self, data: Data) -> Prepared:
        """The tile with its defects set aside."""
        screen = self.facts.screen and np.nanmin(data.values) < np.nanmax(data.values)
        facts = self.facts._replace(variance=data.variance, background=data.background, screen=screen)
        return prepare(data.values, [] if self.blur is None else [self.blur], facts)

    def problem(self, prepared: Prepared, grid: Grid, local_noise: bool = True, peers: int = 1) -> Problem:
        """The tile's problem. A Wiener filter's result can do without the `local_noise` of counts."""
        frame, known = self.frame, prepared.known
        observation = replace(
            frame, values=(prepared.values - frame.offset) / frame.scale, grid=grid, peers=peers
        )
        law, variance = self.law and self.law._replace(background=known.background / frame.scale), None
        if law is not None and local_noise:
            variance = law.variance(filled(prepared.values / frame.scale))
        elif self.weighted and known.variance is not None:
            variance = filled(
                np.where(observation.missing, np.nan, known.variance / frame.scale / frame.scale)
            )
        return Problem(ImagePosterior(observation, self._on(grid)), variance, law=law, positive=self.positive)


def settled(outcome: Outcome, blur: Blur | None, facts: Facts, priors: Mapping[str, ImagePrior]) -> Plan:
    """The plan that restores other data as the part was restored. `priors` has those of the `outcome`."""
    chosen = [
        Chosen(
            name, weight, Stationary() if solution.kind == "stationary" else priors[name].settled(solution)
        )
        for name, weight, solution in outcome.blend.parts
    ]
    return replace(Plan.of(outcome.blend.problem, blur, facts), priors=tuple(chosen))
