"""The work on one file."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..imaging import files
from ..version import __version__
from .documents import plain
from .inputs import Inputs
from .messages import recorded
from .model_file import load_models
from .outputs import Outputs
from .recipe import Recipe

if TYPE_CHECKING:
    from pathlib import Path

    from ..results.comparison import Comparison
    from ..results.restoration import Restoration


@dataclass
class Job:
    """One image on its way from `compute` through `write` to `findings`."""

    inputs: Inputs
    recipe: Recipe
    #: One for each channel.
    comparisons: "list[Comparison]" = field(default_factory=list)
    restoration: "Restoration | None" = None
    written: "list[files.Written | Path]" = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def label(self, channel: int) -> str:
        """What to put before a line about this channel."""
        return f"channel {channel}: " if self.inputs.has_channels else ""

    def compute(self, progress: bool | None = False) -> None:
        """Compare or restore, and keep the warnings."""
        from ..deconvolution import deconvolve
        from ..selection import compare

        recipe, channels = self.recipe, self.inputs.channels
        self.warnings += self.inputs.warnings
        with recorded(self.warnings):
            models = None if recipe.models is None else load_models(recipe.models)
            psfs = self.inputs.psfs()
            options: dict[str, Any] = (
                recipe.settings | self.inputs.facts | {"models": models, "progress": progress}
            )
            if recipe.command == "restore":
                options["image_prior"] = recipe.image_prior
                if self.inputs.has_channels:
                    self.restoration = deconvolve(channels, psfs, channel_axis=0, **options)
                else:
                    self.restoration = deconvolve(channels[0], psfs[0], **options)
                self.comparisons = self.restoration.comparisons
        for k in range(len(channels)):
            with recorded(self.warnings, self.label(k)):
                try:
                    if recipe.command == "compare":
                        self.comparisons.append(compare(channels[k], psfs[k], **options))
                    if recipe.check:
                        self.comparisons[k].check()
                except ValueError as error:
                    raise ValueError(f"{self.label(k)}{error}") from error

    def write(self, outputs: Outputs, replaceable: "Collection[Path]") -> None:
        result = self.comparisons if self.restoration is None else self.restoration
        with recorded(self.warnings):
            self.written += outputs.write(result, self.inputs, self.recipe, replaceable)

    def _channel(self, k: int) -> dict[str, Any]:
        comparison = self.comparisons[k]
        best = comparison[comparison.best]
        found = {
            "channel": k if self.inputs.has_channels else None,
            "best": best.name,
            "probability": best.probability,
            "log_evidence": best.log_evidence,
            "error": best.error,
            "psf": repr(best.psf),
            "parameters": best.parameters,
            "missing": comparison.settings["missing"],
            "by_blur": comparison.by_blur.to_dict(),
            "by_image": comparison.by_image.to_dict(),
            "by_noise": comparison.by_noise.to_dict(),
        }
        if self.restoration is not None:
            found["noise_std"] = np.atleast_1d(self.restoration.noise_std)[k]
            outcome = self.restoration.outcomes[k]
            found["image_prior"] = outcome.blend.parts[0].name
            found["choice"] = [row._asdict() for row in outcome.scores]
            found["noise"] = asdict(outcome.noise)
            found["set_aside"] = np.count_nonzero(outcome.set_aside)
        if self.recipe.check:
            found["check"] = {"passed": best.predictive.passed, "p_value": best.predictive.p_value}
        return found

    def findings(self) -> dict[str, Any]:
        """All but the pixels, in JSON's types."""
        channels = [self._channel(k) for k in range(len(self.comparisons))]
        table = [
            {"channel": found["channel"]} | row
            for found, comparison in zip(channels, self.comparisons, strict=True)
            for row in comparison.table.reset_index().to_dict("records")
        ]
        rounded = [one for one in self.written if isinstance(one, files.Written) and one.value_range]
        return plain(
            {
                "version": __version__,
                "shape": self.inputs.picture.data.shape,
                "axes": self.inputs.picture.axes,
                "settings": self.recipe.settings,
                "channels": channels,
                "table": table,
                "outputs": [one.path if isinstance(one, files.Written) else one for one in self.written],
                "warnings": self.warnings,
                "notes": self.inputs.notes + [str(one) for one in rounded],
            }
        )
