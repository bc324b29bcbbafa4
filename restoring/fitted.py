"""What was fitted to one exposure, in a form that applies to other pixels of it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..imaging import Blur, Grid, Observation
from ..imaging.accuracy import Accuracy
from ..imaging.lazy import Box
from ..imaging.operators.instrument import Instrument
from ..inference import ImagePosterior
from ..inference.image.averaging import Component
from .measurement import Measurement, filled, regridded
from .noise.law import Law
from .preparation import Facts, Prepared, prepare


@dataclass(frozen=True, eq=False)
class Fitted:
    """It holds no pixels, so that it is small enough to send with each tile.

    Parameters
    ----------
    units
        The observation without its values: the units, and the grid of the `components`.
    excess
        What is added to each pixel's given variance; None if none was given.
    blur
        What screening holds the pixels against, or None if the blur had to be found.
    facts
        Those that are not maps. For tiles, the saturation level is that of all data, or infinite.
    instrument
        The operator of the whole frame, unless that is the convolution of the `components`.
    """

    units: Observation
    accuracy: Accuracy
    components: list[Component]
    law: Law | None
    excess: float | None
    blur: Blur | None
    facts: Facts
    instrument: Instrument | None = None
    kernel_errors: tuple[np.ndarray, ...] = ()
    _moved: dict[Grid, list[Component]] = field(default_factory=dict, repr=False, init=False)

    @staticmethod
    def of(data: Measurement, blur: Blur | None, facts: Facts) -> "Fitted":
        facts, law = facts._replace(variance=None, background=0.0, haze=None), data.law
        excess = data.excess if data.variance is not None and law is None else None
        return Fitted(
            replace(data.observation, values=np.empty(0)),
            data.accuracy,
            data.stationary.components,
            law and law._replace(background=0.0),
            excess,
            blur,
            facts,
            data.general if isinstance(data.general, Instrument) else None,
            data.kernel_errors,
        )

    @cached_property
    def signature(self) -> str:
        """Differs between fits whose tiles differ by more than rounding."""
        numbers = [self.units.offset, self.units.scale, self.excess or 0.0, *(self.law or ())]
        for weight, wiener, *_ in self.components:
            spectra = (np.log(wiener.image), np.log(wiener.noise), wiener.transfer.real, wiener.transfer.imag)
            numbers += [weight, *(np.abs(spectrum).mean() + 1 for spectrum in spectra)]
        if (own := self.instrument) is not None:
            numbers += [own.factor, *own.pose.shift, own.pose.scale, own.pose.offset]
            numbers += [
                np.sum(one**2) for one in (*getattr(own.blur, "nodes", ()), own.blur.kernel(own.grid.ndim))
            ]
        flags = self.units.standardized, self.accuracy, self.excess is None, self.blur is None
        return repr([[f"{number:.5g}" for number in numbers], flags, self.facts])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_moved": {}}

    def _on(self, grid: Grid) -> list[Component]:
        if grid not in self._moved:
            self._moved[grid] = [
                c._replace(wiener=c.wiener.regridded(self.units.grid, grid)) for c in self.components
            ]
        return self._moved[grid]

    def prepared(self, values: np.ndarray, facts: Facts) -> Prepared:
        """Other `values` with their defects set aside. The `facts` are this fit's, with their maps."""
        facts = facts._replace(screen=facts.screen and np.nanmin(values) < np.nanmax(values))
        # Lamps would have to be the same in all exposures, so there they stay in the scene.
        return prepare(values, [] if self.blur is None else [self.blur], facts, lamps=self.instrument is None)

    def measurement(
        self, prepared: Prepared, grid: Grid, box: Box, local_noise: bool = True, peers: int = 1
    ) -> Measurement:
        """The pixels in a `box` of the frame. A Wiener filter can do without the `local_noise` of counts."""
        units, known, scale = self.units, prepared.known, self.units.scale
        offset = self.instrument.pose.offset if self.instrument else 0.0
        observation = replace(units, values=(prepared.values - offset - units.offset) / scale, grid=grid)
        law, variance = self.law and self.law._replace(background=(known.background + offset) / scale), None
        if law is not None and local_noise:
            variance = law.variance(filled((prepared.values - offset) / scale))
        elif self.excess is not None and known.variance is not None:
            variance = self.excess + filled(
                np.where(observation.missing, np.nan, known.variance / scale / scale)
            )
        stationary = ImagePosterior(observation, self._on(grid), replace(self.accuracy, peers=peers))
        bounds = prepared.bounds and prepared.bounds._replace(level=(prepared.bounds.level - offset) / scale)
        general = self.instrument and regridded(self.instrument, grid, box)
        return Measurement(stationary, variance, law, general, self.excess or 0.0, bounds, self.kernel_errors)
