"""What a part of one channel has taught, in the form in which it is applied to every tile."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...imaging import Blur, Grid, Observation
from ...imaging.accuracy import Accuracy
from ...inference import ImagePosterior
from ...inference.image.averaging import Component
from ..choosing.choice import Chosen
from ..measurement import Measurement, filled
from ..noise.law import Law
from ..outcome import Outcome
from ..preparation import Facts, Prepared, prepare
from ..priors.stationary import Stationary
from ..problem import Problem
from ..series import Data
from ..solution import ImagePrior


@dataclass(frozen=True, eq=False)
class Plan:
    """It holds no pixels, so that it is small enough to send with each tile.

    Parameters
    ----------
    units
        The part's observation without its values: the units, and the grid of the `components`.
    excess
        What is added to each pixel's given variance; None if none was given.
    blur
        What screening holds the pixels against, or None if the blur had to be found.
    facts
        Those that are not maps. The saturation level is that of all data, and infinite if there is none.
    """

    units: Observation
    accuracy: Accuracy
    components: list[Component]
    law: Law | None
    excess: float | None
    positive: bool
    blur: Blur | None
    facts: Facts
    priors: tuple[Chosen, ...] = ()
    _moved: dict[Grid, list[Component]] = field(default_factory=dict, repr=False)

    @staticmethod
    def of(problem: Problem, blur: Blur | None, facts: Facts) -> "Plan":
        """The plan that a fitted part gives, as yet without image priors."""
        data, facts = problem.first, facts._replace(variance=None, background=0.0, haze=None)
        law = data.law and data.law._replace(background=0.0)
        excess = data.excess if data.variance is not None and law is None else None
        units = replace(data.observation, values=np.empty(0))
        return Plan(
            units, data.accuracy, data.stationary.components, law, excess, problem.positive, blur, facts
        )

    @cached_property
    def signature(self) -> str:
        """Differs between plans whose tiles differ by more than the rounding of a fit."""
        numbers = [self.units.offset, self.units.scale, self.excess or 0.0, *(self.law or ())]
        for weight, wiener, *_ in self.components:
            spectra = (np.log(wiener.image), np.log(wiener.noise), wiener.transfer.real, wiener.transfer.imag)
            numbers += [weight, *(np.abs(spectrum).mean() + 1 for spectrum in spectra)]
        priors = [(name, round(weight, 4), prior.signature()) for name, weight, prior in self.priors]
        flags = self.units.standardized, self.accuracy, self.excess is None, self.positive, self.blur is None
        return repr([[f"{number:.5g}" for number in numbers], priors, flags, self.facts])

    @property
    def has_points(self) -> bool:
        return any(one.prior.has_points for one in self.priors)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_moved": {}}

    def _on(self, grid: Grid) -> list[Component]:
        if grid not in self._moved:
            self._moved[grid] = [
                c._replace(wiener=c.wiener.regridded(self.units.grid, grid)) for c in self.components
            ]
        return self._moved[grid]

    def prepared(self, data: Data) -> Prepared:
        """The tile with its defects set aside."""
        screen = self.facts.screen and np.nanmin(data.values) < np.nanmax(data.values)
        facts = data.facts(self.facts)._replace(screen=screen)
        return prepare(data.values, [] if self.blur is None else [self.blur], facts)

    def problem(self, prepared: Prepared, grid: Grid, local_noise: bool = True, peers: int = 1) -> Problem:
        """The tile's problem. A Wiener filter's result can do without the `local_noise` of counts."""
        units, known, scale = self.units, prepared.known, self.units.scale
        observation = replace(units, values=(prepared.values - units.offset) / scale, grid=grid)
        law, variance = self.law and self.law._replace(background=known.background / scale), None
        if law is not None and local_noise:
            variance = law.variance(filled(prepared.values / scale))
        elif self.excess is not None and known.variance is not None:
            variance = self.excess + filled(
                np.where(observation.missing, np.nan, known.variance / scale / scale)
            )
        stationary = ImagePosterior(observation, self._on(grid), replace(self.accuracy, peers=peers))
        bounds = prepared.bounds and prepared.bounds.in_units(scale)
        return Problem(Measurement(stationary, variance, law, bounds=bounds), positive=self.positive)


def settled(outcome: Outcome, blur: Blur | None, facts: Facts, priors: Mapping[str, ImagePrior]) -> Plan:
    """The plan that restores other data as the part was restored. `priors` has those of the `outcome`."""
    chosen = [
        Chosen(name, weight, Stationary() if solution.is_filter else priors[name].settled(solution))
        for name, weight, solution in outcome.blend.members
    ]
    return replace(Plan.of(outcome.blend.problem, blur, facts), priors=tuple(chosen))
