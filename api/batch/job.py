"""The work on one file."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..imaging import files
from ..imaging.finding import Finding, channel_label, to_keys
from ..imaging.memory import byte_count, in_words
from ..version import __version__
from .documents import plain
from .inputs import Inputs
from .messages import recorded
from .model_file import load_models
from .outputs import Outputs
from .recipe import Recipe
from .together import POSE_AND_MAPS, exposure_of

if TYPE_CHECKING:
    from pathlib import Path

    from ..results.comparison import Comparison
    from ..results.restoration import Restoration


@dataclass
class Job:
    """One image on its way from `compute` through `write` to `record`."""

    inputs: Inputs
    recipe: Recipe
    #: Further exposures of the scene.
    others: Sequence[Inputs] = ()
    #: Or further scenes, which share the model.
    replicates: Sequence[Inputs] = ()
    #: One for each channel.
    comparisons: "list[Comparison]" = field(default_factory=list)
    restoration: "Restoration | None" = None
    written: "list[files.Written | Path]" = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def _number(self, channel: int) -> int | None:
        return channel if self.inputs.has_channels else None

    def label(self, channel: int) -> str:
        """What to put before a line about this channel."""
        return channel_label(self._number(channel))

    @property
    def distinct_channels(self) -> list[int]:
        """The channels that have a comparison of their own."""
        return (
            list(range(len(self.comparisons)))
            if self.restoration is None
            else self.restoration.distinct_channels
        )

    def _restore(
        self, psfs: list[Any], options: dict[str, Any], outputs: Outputs, executor: Any
    ) -> "Restoration":
        from ..deconvolution import deconvolve

        inputs, limit = self.inputs, byte_count(options.get("memory"))
        if inputs.held > limit / 2:
            raise ValueError(
                f"this file is read whole, which takes {in_words(inputs.held)}, over half of the memory"
                " limit: raise that, or convert the file to TIFF or OME-Zarr"
            )
        if "memory" in options or inputs.held > limit / 100:
            options["memory"] = limit - inputs.held
        if inputs.has_channels:
            # Under the user's models alone, each frame gets its own exact posterior.
            exact = self.recipe.models and not self.recipe.image_prior and "noise" not in self.recipe.facts
            groups = None if exact or self.recipe.facts.get("per_frame") else inputs.series()
            options |= {"channel_axis": 0, "channel_groups": groups}
        options |= {"image_prior": self.recipe.image_prior, "scratch": outputs.scratch, "executor": executor}
        try:
            if self.others:
                return deconvolve(list(map(exposure_of, (inputs, *self.others))), **options)
            return deconvolve(inputs.data, psfs if inputs.has_channels else psfs[0], **options)
        finally:
            if outputs.scratch is not None:
                with suppress(OSError):  # it stays if it has tiles to resume from
                    outputs.scratch.rmdir()

    def _of_all(self, channel: int) -> list[Any]:
        """One channel of each replicate."""
        for one in self.replicates:
            if one.channels.shape != self.inputs.channels.shape:
                shapes = one.picture.data.shape, self.inputs.picture.data.shape
                raise files.FileError(
                    one.picture.path or "", "its shape is {}, but the first file's is {}".format(*shapes)
                )
        return [one.channels[channel] for one in (self.inputs, *self.replicates)]

    def compute(self, outputs: Outputs, progress: bool | None = False, executor: Any = None) -> None:
        """Compare or restore, and keep the findings. Tiles are kept beside the `outputs`."""
        from ..selection import compare

        recipe, channels = self.recipe, self.inputs.channels
        self.findings += [
            one for inputs in (self.inputs, *self.others, *self.replicates) for one in inputs.findings
        ]
        with recorded(self.findings):
            models = None if recipe.models is None else load_models(recipe.models)
            psfs = self.inputs.psfs()
            options: dict[str, Any] = (
                recipe.settings | self.inputs.facts | {"models": models, "progress": progress}
            )
            options = {
                name: one for name, one in options.items() if not (self.others and name in POSE_AND_MAPS)
            }
            if recipe.command == "restore":
                self.restoration = self._restore(psfs, options, outputs, executor)
                self.comparisons = self.restoration.comparisons
        for k in range(self.inputs.results):
            with recorded(self.findings, self._number(k)):
                try:
                    if recipe.command == "compare" and self.others:
                        each = [exposure_of(one, k) for one in (self.inputs, *self.others)]
                        self.comparisons.append(compare(each, **options))
                    elif self.replicates:
                        self.comparisons.append(
                            compare(self._of_all(k), psfs[k], replicate_axis=0, **options)
                        )
                    elif recipe.command == "compare":
                        y = channels if self.inputs.is_pooled else channels[k]
                        self.comparisons.append(compare(y, psfs[k], **options))
                    if recipe.check and k in self.distinct_channels:
                        self.comparisons[k].check()
                except ValueError as error:
                    raise ValueError(self.label(k) + str(error)) from error

    def write(self, outputs: Outputs, replaceable: "Collection[Path]") -> None:
        result = self.comparisons if self.restoration is None else self.restoration
        with recorded(self.findings):
            self.written += outputs.write(result, self.inputs, self.recipe, replaceable)
        outputs.clear_scratch()

    def _channel(self, k: int, set_aside: list[int]) -> dict[str, Any]:
        comparison = self.comparisons[k]
        best = comparison[comparison.best]
        found = {
            "channel": self._number(k),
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
        if "replicates" in comparison.settings:
            found["replicates"] = comparison.settings["replicates"]
        if self.restoration is not None:
            found["noise_std"] = np.atleast_1d(self.restoration.noise_std)[k]
            outcome = self.restoration.outcomes[k]
            found["image_prior"] = outcome.blend.members[0].name
            found["choice"] = [row._asdict() for row in outcome.scores]
            found["noise"] = asdict(outcome.noise)
            found["estimated_gain"] = outcome.estimated_gain
            found["set_aside"] = set_aside[k]
        if self.recipe.check:
            found["check"] = {"passed": best.predictive.passed, "p_value": best.predictive.p_value}
        return found

    def record(self) -> dict[str, Any]:
        """All but the pixels, in JSON's types."""
        set_aside = [] if self.restoration is None else self.restoration.count_set_aside()
        channels = [self._channel(k, set_aside) for k in range(len(self.comparisons))]
        table = [
            {"channel": found["channel"]} | row
            for found, comparison in zip(channels, self.comparisons, strict=True)
            for row in comparison.table.reset_index().to_dict("records")
        ]
        exposures = {}
        if self.others and self.restoration is not None:
            exposures["exposures"] = self.restoration.exposures.reset_index().to_dict("records")
        rounded = [one for one in self.written if isinstance(one, files.Written) and one.value_range]
        return plain(
            {
                "version": __version__,
                "shape": self.inputs.picture.data.shape,
                "axes": self.inputs.picture.axes,
                "settings": self.recipe.settings,
                "channels": channels,
                "table": table,
                **exposures,
                "outputs": [one.path if isinstance(one, files.Written) else one for one in self.written],
                **to_keys(self.findings),
                "notes": self.inputs.notes + [str(one) for one in rounded],
            }
        )
