"""The files that one input gives."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..imaging import files
from ..version import __version__
from .inputs import Inputs
from .recipe import Recipe


@dataclass(frozen=True)
class Outputs:
    """Where the restored image, its standard deviation, the report and the NetCDF file go, if anywhere."""

    image: Path | None = None
    std: Path | None = None
    report: Path | None = None
    save: Path | None = None

    def _saved(self, inputs: Inputs, recipe: Recipe) -> list[Path]:
        """A NetCDF file holds one comparison, so each channel's has its own."""
        if self.save is None:
            return []
        if recipe.command == "restore" or not inputs.has_channels:
            return [self.save]
        return [self.save.with_stem(f"{self.save.stem}_channel{k}") for k in range(len(inputs.channels))]

    def paths(self, inputs: Inputs, recipe: Recipe) -> list[Path]:
        return [path for path in (self.image, self.std, self.report) if path] + self._saved(inputs, recipe)

    def check(self, inputs: Inputs, recipe: Recipe, replaceable: Collection[Path]) -> None:
        """Refuse now what could not be written after the work."""
        paths, sources = self.paths(inputs, recipe), [inputs.picture.path, *recipe.files]
        real = [os.path.realpath(path) for path in paths]
        for path, place in zip(paths, real, strict=True):
            if real.count(place) > 1:
                raise files.TargetError(path, "is named for two outputs; give each its own file")
            if path in (self.image, self.std):
                files.check_target(path, inputs=sources, force=path in replaceable, like=inputs.picture)
            else:
                files.check_writable(path, inputs=sources, force=path in replaceable)

    def write(
        self, result: Any, inputs: Inputs, recipe: Recipe, replaceable: Collection[Path]
    ) -> Sequence[files.Written | Path]:
        """Write a `Restoration`, or a list with each channel's `Comparison`."""
        picture, restored = inputs.picture, recipe.command == "restore"
        written: list[files.Written | Path] = []
        name = picture.path.name if picture.path else ""
        if self.image or self.std:
            models = ", ".join(dict.fromkeys(f"{c.best} with {c.psf!r}" for c in result.comparisons))
            history = f"of {name} by deconvzoo {__version__}; best model {models}"
            priors = dict.fromkeys(part.name for outcome in result.outcomes for part in outcome.blend.parts)
            what = "Posterior mean"
            if list(priors) != ["stationary"]:
                what, history = "Restoration", f"{history}; image prior {', '.join(priors)}"
        if self.image:
            mean, force = inputs.as_stored(result.mean), self.image in replaceable
            written.append(
                files.write(self.image, mean, like=picture, force=force, history=f"{what} {history}")
            )
        if self.std:
            # In the range of the input, a PNG of the deviations would be nearly black.
            std = inputs.as_stored(result.std)
            written.append(
                files.write(
                    self.std,
                    std,
                    like=picture,
                    force=self.std in replaceable,
                    history=f"Posterior standard deviation {history}",
                    value_range=(0.0, float(np.max(std)) or 1.0),
                )
            )
        if self.report:
            from ..report import write_report

            shown = result if restored or inputs.has_channels else result[0]
            observed = inputs.channels if inputs.has_channels else inputs.channels[0]
            with files.atomic(self.report, force=self.report in replaceable) as temporary:
                write_report(temporary, shown, title=name, observed=None if restored else observed)
            written.append(self.report)
        for path, one in zip(self._saved(inputs, recipe), [result] if restored else result, strict=False):
            with files.atomic(path, force=path in replaceable) as temporary:
                one.save(temporary)
            written.append(path)
        return written
