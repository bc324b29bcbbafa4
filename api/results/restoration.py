"""The result of `deconvolve`."""

import html
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..imaging import Blur
from ..imaging.arrays import whole_number
from ..imaging.files import check_writable
from ..imaging.finding import Finding, Warned, channel_label
from ..imaging.progress import Callback, stage
from ..imaging.warning import warn
from ..inference import ImagePosterior
from ..inference.image.completion import unconverged
from ..inference.seeds import generator
from ..netcdf.records import RestorationRecord
from ..progress import watched
from ..restoring.declared import draw_count
from ..restoring.outcome import Outcome
from ..restoring.scene import Scene
from .comparison import Comparison
from .exposures import exposures_table
from .measuring import fluxes, kernel_of, labels_of, points_table, spread

_FORMATS = {"score": "{:.1f}", "error": "{:.1f}", "weight": "{:.2f}"}

#: With 32 draws an error is right to an eighth. They are made about so many samples at a time.
_DRAWS, _BATCH = (32, 64), 1 << 21
_ARRAYS = ("mean", "std", "residual", "observed", "set_aside")


class Restoration(Warned):
    """The restored image and its error bars. Arrays are float64, with the input's shape and units.

    With `channel_axis`, `comparison`, `noise`, `noise_std`, `estimated_gain` and `psf` have one entry for
    each channel. With `upsample`, all but `observed`, `residual` and `set_aside` have the finer pixels. Of
    several exposures, those three and `noise` are the first one's.

    Attributes
    ----------
    observed
        The input, NaN where it is missing.
    posteriors, comparisons
        The stationary posterior of the image, and the comparison of models behind it, for each channel.
    outcomes
        The solutions under the chosen image priors, for each channel.
    findings, warnings
        All that has been warned of, as `Finding` objects and as their messages.
    """

    #: The axis of the frames that share a model, if there is one.
    time_axis: int | None = None

    def __init__(
        self,
        observed: np.ndarray,
        posteriors: list[ImagePosterior],
        comparisons: list[Comparison],
        channel_axis: int | None,
        warnings: Sequence[Finding | str],
        progress: bool | None = None,
        outcomes: list[Outcome] | None = None,
    ) -> None:
        self.observed, self.posteriors, self.comparisons = observed, posteriors, comparisons
        self.channel_axis = channel_axis
        self._progress: bool | Callback | None = progress
        super().__init__(warnings)
        self.outcomes = outcomes or [
            Outcome.stationary(posterior, k, comparison.best)
            for k, (posterior, comparison) in enumerate(zip(posteriors, comparisons, strict=True))
        ]
        self._blends = [outcome.blend for outcome in self.outcomes]
        self._seed = comparisons[0].settings["seed"]
        self._rng = generator(self._seed, "sample")

    @contextmanager
    def reporting(self, progress: Callback) -> Iterator[None]:
        """In this block, `std` and the measurements call ``progress(stage, fraction)``, which may cancel."""
        before, self._progress = self._progress, progress
        try:
            yield
        finally:
            self._progress = before

    def _check(self, what: str) -> None:
        """Warn of the solves so far that did not converge."""
        found = unconverged(what, max(posterior.solver_error for posterior in self.posteriors))
        found += [
            one.of_channel(self._number(k)) for k, blend in enumerate(self._blends) for one in blend.findings
        ]
        warn(*self.note(found))

    def _joined(self, channels: list[np.ndarray], what: str) -> np.ndarray:
        self._check(what)
        return channels[0] if self.channel_axis is None else np.stack(channels, self.channel_axis)

    def _together(self, channels: Sequence[Scene], what: str) -> Scene:
        self._check(what)
        return channels[0] if self.channel_axis is None else Scene.stacked(channels, self.channel_axis)

    def _number(self, channel: int) -> int | None:
        return None if self.channel_axis is None else channel

    def _per_channel(self, values: list[Any]) -> Any:
        return values[0] if self.channel_axis is None else values

    @cached_property
    def mean(self) -> np.ndarray:
        """The restored image: the results under the chosen image priors, averaged by their weights."""
        return self._scene.pixels()

    @cached_property
    def _scene(self) -> Scene:
        return self._together([one.finish.scene(one.blend.scene()) for one in self.outcomes], "mean")

    @property
    def extended(self) -> np.ndarray:
        """The restored image without its `points`."""
        return self._scene.extended if len(self._listed().points) else self.mean

    def _listed(self) -> Scene:
        """The scene, of which only the points and the shape are needed."""
        return self._scene

    @property
    def outer_axes(self) -> dict[int, str]:
        """The axes that are not blurred, with their names."""
        named = {self.time_axis: "frame", self.channel_axis: "channel"}
        return {axis: name for axis, name in named.items() if axis is not None}

    @property
    def points(self) -> pd.DataFrame:
        """Stars or beads, brightest first: (``z``,) (``y``,) ``x`` in pixel indices, ``flux``, and errors.

        There are rows only under the prior ``"points"``. The errors allow for the neighbours, the extended
        light and the kernel's misfit. With such axes, ``channel`` and ``frame`` come first.
        """
        return points_table(self._listed(), self.outer_axes)

    def _draws(self) -> Iterable[Scene]:
        """Those behind a measurement's errors: the same ones for each."""
        size = int(np.clip(draw_count(self._blends[0].problem), *_DRAWS))
        return stage("draws", 1.0, size)(self._scenes(size, self._seed))

    def measure(self, regions: Any) -> pd.DataFrame:
        """The ``flux`` and its ``error`` by label, for a mask or an image of labels from 1.

        Errors come from 32 to 64 draws of the image, so they allow for the covariance between pixels. One
        call with many labels takes no longer than a call with one.
        """
        labels = labels_of(regions, self.mean.shape)
        with watched(self._progress):
            return fluxes(labels, self.mean, self._draws())

    def at_resolution(self, psf: Any) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the scene as seen through a narrower `psf`.

        The data say far more of that than of single pixels. Each point is drawn at its own position. The
        deviation comes from 32 to 64 draws.
        """
        kernel = kernel_of(psf, self.mean.shape, self.outer_axes)
        with watched(self._progress):
            return self._scene.through(kernel), spread(draw.through(kernel) for draw in self._draws())

    @cached_property
    def std(self) -> np.ndarray:
        """Each pixel's standard deviation, computed when first asked for."""
        deviations = []
        with watched(self._progress):
            for k, one in enumerate(self.outcomes):
                progress = stage("error bars", 1 / (len(self.outcomes) - k))
                deviations.append(one.finish.std(one.blend, generator(self._seed, "std"), progress))
        return self._joined(deviations, "standard deviation")

    @cached_property
    def residual(self) -> np.ndarray:
        """The input less the blurred restoration: the noise, as far as it can be told."""
        observed = (
            [self.observed] if self.channel_axis is None else np.moveaxis(self.observed, self.channel_axis, 0)
        )
        residuals = [
            one.finish.residual(one.blend, y) for one, y in zip(self.outcomes, observed, strict=True)
        ]
        return self._joined(residuals, "residual")

    @property
    def set_aside(self) -> np.ndarray:
        """True at the pixels that screening left out, since they did not pass through the blur."""
        each = [
            np.broadcast_to(o.set_aside, o.blend.problem.exposures[0].values.shape) for o in self.outcomes
        ]
        return each[0].copy() if self.channel_axis is None else np.stack(each, self.channel_axis)

    def count_set_aside(self) -> list[int]:
        """The pixels that screening left out, for each channel."""
        return [int(np.sum(outcome.set_aside)) for outcome in self.outcomes]

    def _lazy(self, name: str) -> Any:
        return getattr(self, name)

    def lazy(self, name: str = "mean") -> Any:
        """One of the arrays by `name`, for slicing or for `deconvzoo.write`. That of tiles is not loaded."""
        if name not in _ARRAYS:
            raise ValueError(f"there is no array named {name!r}: use one of {', '.join(_ARRAYS)}")
        return self._lazy(name)

    def sample(self, n: int = 1, seed: int | None = None) -> np.ndarray:
        """`n` draws of the image, along a new first axis. Without `seed`, they are new ones."""
        size, seed = whole_number(n, "n", 1), None if seed is None else whole_number(seed, "seed", 0)
        return np.array([draw.pixels() for draw in self._scenes(size, seed)])

    def _scenes(self, size: int, seed: int | None) -> Iterator[Scene]:
        rng, batch = self._rng if seed is None else generator(seed, "sample"), _BATCH // self.mean.size + 1
        for done in range(0, size, batch):
            each = [one.finish.draws(one.blend, min(batch, size - done), rng) for one in self.outcomes]
            yield from [self._together(channels, "samples") for channels in zip(*each, strict=True)]

    @cached_property
    def noise_std(self) -> Any:
        """The standard deviation of the noise in one pixel."""
        values = [posterior.noise_std() for posterior in self.posteriors]
        return values[0] if self.channel_axis is None else np.array(values)

    @property
    def noise(self) -> Any:
        """The noise that was assumed, with its fitted numbers."""
        return self._per_channel([outcome.noise for outcome in self.outcomes])

    @property
    def exposures(self) -> pd.DataFrame:
        """A row for each exposure, and with `channel_axis` for each of its channels.

        Such an exposure is about ``scale * scipy.ndimage.shift(blurred scene, shift) + offset``. ``noise`` is
        its standard deviation in its own units, and ``weight`` its share in what the data say.
        """
        return exposures_table([one.blend.problem for one in self.outcomes], self.channel_axis is not None)

    @property
    def estimated_gain(self) -> Any:
        """By how many dB a linear filter lowers the input's error, if the fitted spectra are right.

        The other image priors usually gain more. It is NaN for interpolated data, exposures and `upsample`.
        """
        return self._per_channel([outcome.estimated_gain for outcome in self.outcomes])

    @property
    def choice(self) -> pd.DataFrame:
        """The image priors, best first.

        ``score`` says how well a prior predicts held-out data, less the best prior's score, and ``error`` the
        standard error of that difference. ``weight`` is the prior's share in the result. With `channel_axis`,
        there are rows for each group of ``channels`` that were restored together.
        """
        rows = [
            row._asdict()
            | ({} if self.channel_axis is None else {"channels": ", ".join(map(str, outcome.colours))})
            for k, outcome in enumerate(self.outcomes)
            if k == outcome.colours[0]
            for row in outcome.scores
        ]
        return pd.DataFrame(rows).set_index("prior")

    @property
    def comparison(self) -> Any:
        """The `Comparison` of the stationary models by their evidence."""
        return self._per_channel(self.comparisons)

    @property
    def idata(self) -> Any:
        """The chains of the model with the most weight, for ArviZ: see `ModelResult.idata`."""
        pairs = zip(self.comparisons, self.outcomes, strict=True)
        return self._per_channel([comparison[outcome.noise.model].idata for comparison, outcome in pairs])

    @property
    def psf(self) -> Any:
        """The blur that was undone, with what was learned of it."""
        return self._per_channel(self._psfs())

    def _psfs(self) -> list[Blur]:
        return [c[o.noise.model].psf for c, o in zip(self.comparisons, self.outcomes, strict=True)]

    def plot(self, channel: int | None = None) -> Any:
        """Input, restoration, standard deviation and residual; returns the figure."""
        from ..plots import pictures

        return pictures.plot_restoration(self, channel)

    def plot_choice(self, ax: Any = None) -> Any:
        """The image priors' held-out scores with their errors; returns the figure."""
        from ..plots import choice

        return choice.plot_choice(self, ax)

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
            findings=self.findings,
            outcomes=self.outcomes,
        )

    @classmethod
    def from_record(cls, record: RestorationRecord) -> Self:
        """The inverse of `to_record`."""
        comparisons = [Comparison.from_record(comparison) for comparison in record.comparisons]
        restoration = cls(
            record.observed,
            record.posteriors,
            comparisons,
            record.channel_axis,
            record.findings,
            None,
            record.outcomes,
        )
        vars(restoration).update(record.images, noise_std=record.noise_std)  # fills the cached properties
        return restoration

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.mean, dtype=dtype, copy=copy)

    @property
    def distinct_channels(self) -> list[int]:
        """The channels that do not share the model of one before them."""
        return [k for k, outcome in enumerate(self.outcomes) if k in outcome.colours]

    def _heading(self) -> str:
        return f"Restoration of {' x '.join(map(str, self.observed.shape))} samples" + self._sources()

    def _sources(self) -> str:
        problem = self._blends[0].problem
        several = f", from {len(problem.exposures)} exposures" * (len(problem.exposures) > 1)
        return several + f", on pixels {problem.factor} times as fine" * (problem.factor > 1)

    def summary(self) -> list[str]:
        """The size, and each channel's image prior, blur and noise, as lines of text."""
        lines, blurs = [self._heading()], self._psfs()
        for k in self.distinct_channels:
            outcome, blur = self.outcomes[k], blurs[k]
            members = outcome.blend.members
            prior = " and ".join(one.name + f" ({one.weight:.0%})" * (len(members) > 1) for one in members)
            lines.append(
                f"{channel_label(self._number(k))}image prior {prior}, blur {blur!r}, {outcome.noise!r}"
            )
            if outcome.finish.gamma is not None:
                lines[-1] += f"; restored in linear light, from {outcome.finish.gamma!r}"
        notes = {one.name: one.solution.approximation for blend in self._blends for one in blend.members}
        return lines + [f"{name} gives {note}" for name, note in notes.items() if note]

    def formatted(self) -> pd.DataFrame:
        """`choice` as text, rounded for reading."""
        choice = self.choice.rename_axis(None)
        return choice.assign(**{name: choice[name].map(form.format) for name, form in _FORMATS.items()})

    @property
    def scored(self) -> bool:
        """Whether there were image priors to choose among."""
        return any(len(outcome.scores) > 1 for outcome in self.outcomes)

    def _footer(self) -> list[str]:
        return [f"Warning: {message}" for message in self.warnings]

    def __repr__(self) -> str:
        table = ["", self.formatted().to_string()] if self.scored else []
        return "\n".join(self.summary() + table + self._footer())

    def _repr_html_(self) -> str:
        above, below = ("<br>".join(map(html.escape, lines)) for lines in (self.summary(), self._footer()))
        table = (
            self.formatted()
            if self.scored or self.channel_axis is not None
            else self.comparisons[0].formatted(5)
        )
        return f"<p>{above}</p>{table.to_html(escape=True)}<p>{below}</p>"
