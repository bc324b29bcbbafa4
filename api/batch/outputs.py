"""The files that one input gives."""

import hashlib
import os
import shutil
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..imaging import files
from ..imaging.files.finer import finer_picture
from ..imaging.files.formats import FORMAT_OF
from ..imaging.files.sources import Sources
from ..imaging.lazy import extremes
from ..imaging.memory import byte_count, for_arrays, in_words, limit_for
from ..version import __version__
from .calibration import for_writing, with_voxel
from .catalogue import check_catalogue, write_catalogue
from .inputs import Inputs
from .kernel_files import write_kernel
from .recipe import Recipe

#: The formats of images that are not written piece by piece. They, reports and saved results take this many
#: bytes for each sample.
_WHOLE, _BYTES_IF_WHOLE = ("png", "jpeg", "text"), 80


@dataclass(frozen=True)
class Outputs:
    """Where the restored image, its deviation, the report, the NetCDF file, the points and the PSF go."""

    image: Path | None = None
    std: Path | None = None
    report: Path | None = None
    save: Path | None = None
    points: Path | None = None
    kernel: Path | None = None

    @property
    def scratch(self) -> Path | None:
        """The hidden folder in which finished tiles wait until all outputs are written."""
        if self.image is None:
            return None
        return (
            self.image.parent
            / f".deconvzoo-tiles-{hashlib.sha256(os.fsencode(self.image.name)).hexdigest()[:16]}"
        )

    def clear_scratch(self) -> None:
        if self.scratch is not None:
            shutil.rmtree(self.scratch, ignore_errors=True)

    def _saved(self, inputs: Inputs, recipe: Recipe) -> list[Path]:
        """A NetCDF file holds one comparison, so each channel's has its own."""
        if self.save is None:
            return []
        if recipe.command == "restore" or not inputs.has_channels:
            return [self.save]
        return [self.save.with_stem(f"{self.save.stem}_channel{k}") for k in range(len(inputs.channels))]

    def paths(self, inputs: Inputs, recipe: Recipe) -> list[Path]:
        named = self.image, self.std, self.report, self.points, self.kernel
        return [path for path in named if path] + self._saved(inputs, recipe)

    def _check_memory(self, samples: int, limit: float, whole: bool) -> None:
        images = [
            path
            for path in (self.image, self.std)
            if path and (whole or FORMAT_OF.get(files.suffix(path)) in _WHOLE)
        ]
        needed = samples * _BYTES_IF_WHOLE
        for path in (*images, self.report, self.save):
            if path and needed > for_arrays(limit):
                raise files.TargetError(
                    path,
                    f"is written in one piece, which takes about {in_words(limit_for(needed))}:"
                    " allow that much memory, or write only images, as TIFF, OME-Zarr, FITS or .npy",
                )

    def check(self, inputs: Inputs, recipe: Recipe, replaceable: Collection[Path], sources: Sources) -> None:
        """Refuse now what could not be written after the work, or would change one of the `sources`."""
        paths = self.paths(inputs, recipe)
        for path in filter(None, [*paths, self.scratch]):
            sources.spare(path)
        real = [os.path.realpath(path) for path in paths]
        if recipe.command == "restore":
            self._check_memory(
                inputs.picture.data.size * inputs.factor ** (inputs.channels.ndim - 1),
                byte_count(recipe.facts.get("memory")),
                recipe.resolution is not None,
            )
        if self.points:
            check_catalogue(self.points)
        for path, place in zip(paths, real, strict=True):
            if real.count(place) > 1:
                raise files.TargetError(path, "is named for two outputs; give each its own file")
            if path in (self.image, self.std):
                files.check_target(path, force=path in replaceable, like=inputs.picture)
            elif path == self.kernel:
                files.check_target(path, force=path in replaceable)
            else:
                files.check_writable(path, force=path in replaceable)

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
            array = result.lazy
            if (resolution := recipe.resolution) is not None:
                (blur,) = resolution.blurs(inputs.channels.ndim - 1).values()
                array = dict(zip(("mean", "std"), result.at_resolution(blur), strict=True)).get
                history += f"; at the resolution {resolution.text}"
        if self.image:
            mean, force = inputs.as_stored(array("mean")), self.image in replaceable
            like = for_writing(picture, inputs.voxel, self.image)
            written.append(files.write(self.image, mean, like=like, force=force, history=f"{what} {history}"))
        if self.std:
            # In the range of the input, a PNG of the deviations would be nearly black.
            std = inputs.as_stored(array("std"))
            written.append(
                files.write(
                    self.std,
                    std,
                    like=for_writing(picture, inputs.voxel, self.std),
                    force=self.std in replaceable,
                    history=f"Posterior standard deviation {history}",
                    value_range=(0.0, extremes(std)[1] or 1.0),
                )
            )
        if self.points:
            files.check_writable(self.points, force=self.points in replaceable)
            write_catalogue(
                self.points, result.points, finer_picture(with_voxel(picture, inputs.voxel), inputs.factor)
            )
            written.append(self.points)
        if self.kernel:
            blurs, ndim = result.psf if inputs.has_channels else [result.psf], inputs.channels.ndim - 1
            written.append(write_kernel(self.kernel, blurs, ndim, picture, self.kernel in replaceable))
        if self.report:
            from ..report import write_report

            shown = result if restored or inputs.has_channels else result[0]
            with files.atomic(self.report, force=self.report in replaceable) as temporary:
                write_report(temporary, shown, title=name, observed=None if restored else inputs.data)
            written.append(self.report)
        for path, one in zip(self._saved(inputs, recipe), [result] if restored else result, strict=False):
            with files.atomic(path, force=path in replaceable) as temporary:
                one.save(temporary)
            written.append(path)
        return written
