"""The result of `deconvolve`."""

import html
import os
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..imaging.arrays import whole_number
from ..imaging.files import check_writable
from ..imaging.warning import warn
from ..inference import ImagePosterior
from ..inference.image.completion import ACCEPTABLE
from ..inference.seeds import generator
from ..netcdf.records import RestorationRecord
from ..progress import track
from .comparison import Comparison


class Restoration:
    """The posterior of the image. Arrays are float64, with the input's shape and units.

    With `channel_axis`, `comparison`, `noise_std` and `psf` have one entry for each channel.

    Attributes
    ----------
    observed
        The input, NaN where it is missing.
    posteriors, comparisons
        The image's posterior, and the comparison of models behind it, for each channel.
    warnings
        All that has been warned of.
    """

    def __init__(
        self,
        observed: np.ndarray,
        posteriors: list[ImagePosterior],
        comparisons: list[Comparison],
        channel_axis: int | None,
        warnings: list[str],
        progress: bool | None = None,
    ) -> None:
        self.observed, self.posteriors, self.comparisons = observed, posteriors, comparisons
        self.channel_axis, self.warnings, self._progress = channel_axis, warnings, progress
        self._seed = comparisons[0].settings["seed"]
        self._rng = generator(self._seed, "sample")

    def _joined(self, channels: list[np.ndarray], what: str, leading: int = 0) -> np.ndarray:
        """Stack the channels, having checked the solves that made them."""
        error = max(posterior.solver_error for posterior in self.posteriors)
        if not error < ACCEPTABLE:
            self.warnings.append(
                f"the solver did not converge for the {what}: near edges and missing pixels it may be off by"
                f" {np.sqrt(error):.2g} posterior standard deviations or more"
            )
            warn(self.warnings[-1])
        return channels[0] if self.channel_axis is None else np.stack(channels, self.channel_axis + leading)

    def _per_channel(self, values: list[Any]) -> Any:
        return values[0] if self.channel_axis is None else values

    @cached_property
    def mean(self) -> np.ndarray:
        """The restored image: the posterior mean, averaged over models, parameters and gammas."""
        return self._joined([posterior.mean() for posterior in self.posteriors], "mean")

    @cached_property
    def std(self) -> np.ndarray:
        """Each pixel's posterior standard deviation, computed when first asked for."""
        deviations = [
            posterior.std(
                generator(self._seed, "std"), lambda loop: track(loop, "error bars", self._progress)
            )
            for posterior in self.posteriors
        ]
        return self._joined(deviations, "standard deviation")

    @cached_property
    def residual(self) -> np.ndarray:
        """The input less the blurred restoration: the noise, as far as it can be told."""
        return self._joined([posterior.residual() for posterior in self.posteriors], "residual")

    def sample(self, n: int = 1, seed: int | None = None) -> np.ndarray:
        """`n` posterior draws of the image, along a new first axis. Without `seed`, they are new ones."""
        size = whole_number(n, "n", 1)
        rng = self._rng if seed is None else generator(whole_number(seed, "seed", 0), "sample")
        return self._joined(
            [posterior.sample(size, rng) for posterior in self.posteriors], "samples", leading=1
        )

    @cached_property
    def noise_std(self) -> Any:
        """The standard deviation of the noise in one pixel."""
        values = [posterior.noise_std() for posterior in self.posteriors]
        return values[0] if self.channel_axis is None else np.array(values)

    @property
    def comparison(self) -> Any:
        """The `Comparison` of models."""
        return self._per_channel(self.comparisons)

    @property
    def psf(self) -> Any:
        """The blur of the best model, with what was learned of it."""
        return self._per_channel([comparison.psf for comparison in self.comparisons])

    def plot(self, channel: int | None = None) -> Any:
        """Input, restoration, standard deviation and residual; returns the figure."""
        from ..plots import pictures

        return pictures.plot_restoration(self, channel)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that `deconvzoo.load` and xarray read."""
        from ..netcdf.kinds import write_record

        write_record(check_writable(path, force=True), self.to_record())

    def to_record(self) -> RestorationRecord:
        """The plain data that are saved."""
        computed = {name: vars(self)[name] for name in ("std", "residual") if name in vars(self)}
        return RestorationRecord(
            observed=self.observed,
            images={"mean": self.mean} | computed,
            noise_std=self.noise_std,
            posteriors=self.posteriors,
            comparisons=[comparison.to_record() for comparison in self.comparisons],
            channel_axis=self.channel_axis,
            warnings=self.warnings,
        )

    @classmethod
    def from_record(cls, record: RestorationRecord) -> Self:
        """The inverse of `to_record`."""
        comparisons = [Comparison.from_record(comparison) for comparison in record.comparisons]
        restoration = cls(
            record.observed, record.posteriors, comparisons, record.channel_axis, record.warnings
        )
        vars(restoration).update(record.images, noise_std=record.noise_std)  # fills the cached properties
        return restoration

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.mean, dtype=dtype, copy=copy)

    def summary(self) -> list[str]:
        """The size, and each channel's model, blur and noise level, as lines of text."""
        lines = [f"Restoration of {' x '.join(map(str, self.observed.shape))} samples"]
        for k, comparison in enumerate(self.comparisons):
            best = comparison[comparison.best]
            channel = "" if self.channel_axis is None else f"channel {k}: "
            lines.append(
                f"{channel}model {best.name} (probability {best.probability:.3g}), blur {best.psf!r},"
                f" noise std {np.ravel(self.noise_std)[k]:.4g}"
            )
        return lines

    def __repr__(self) -> str:
        return "\n".join(self.summary() + [f"Warning: {message}" for message in self.warnings])

    def _repr_html_(self) -> str:
        table = self.comparisons[0].formatted(5).to_html(escape=True) if self.channel_axis is None else ""
        return f"<p>{'<br>'.join(map(html.escape, repr(self).splitlines()))}</p>{table}"
