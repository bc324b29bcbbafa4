"""The result of `compare`."""

import html
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from ..evidence import METHODS
from ..evidence.predictive import PredictiveCheck
from ..imaging import Blur
from ..imaging.files import check_writable
from ..imaging.finding import Finding, Warned
from ..imaging.progress import Callback
from ..imaging.warning import warn
from ..models import Model
from ..netcdf.records import ComparisonRecord
from . import sensitivity
from .model_result import ModelResult, settle_terms

_FORMATS = {
    "log_evidence": "{:.2f}",
    "error": "{:.2g}",
    "log_prior": "{:.1f}",
    "probability": "{:.3g}",
    "probability_low": "{:.2g}",
    "probability_high": "{:.2g}",
    "gamma_x": "{:.4g}",
    "gamma_e": "{:.4g}",
    "r_hat": "{:.3f}",
    "ess": "{:.0f}",
}
_SAMPLERS = {
    "fast": "fast (Gibbs on bins of frequencies; independence Metropolis where parameters are learned)",
    "numpyro": "numpyro (the Gibbs kernel on every frequency, under numpyro.infer.MCMC)",
}
_SHOWN_ROWS = 20
#: From here on an error is printed as a whole number, and so never with an exponent.
_LARGE_ERROR = 10
#: Spectra are computed for saving until they have covered this many samples, which takes a few seconds.
_SPECTRUM_BUDGET = 1 << 24
#: The same for the checks of users' models, which are computed at once.
_SETTLING_BUDGET = 1 << 18


class Comparison(Warned, Mapping[str, ModelResult]):
    """Candidates ranked by their posterior probability; ``result[name]`` is one of them.

    Attributes
    ----------
    table
        One row for each candidate, best first. The ``flags`` are explained in `deconvzoo.FLAGS`.
    settings
        The arguments of the call, and the data's ``shape`` and number of ``missing`` pixels. With
        ``replicate_axis``, ``replicates`` is the number of images, and the shape is that of one.
    findings, warnings
        What the call warned of, as `Finding` objects and as their messages.
    log_prior
        The log prior probability of each candidate.
    """

    #: Does the work of `add`. It holds the data and the user's functions, and so is not saved.
    extended: "Callable[..., Comparison] | None" = None

    def __init__(
        self,
        table: pd.DataFrame,
        results: Iterable[ModelResult],
        settings: dict[str, Any],
        warnings: Sequence[Finding | str],
        log_prior: pd.Series,
    ) -> None:
        super().__init__(warnings)
        self.table, self.settings, self.log_prior = table, settings, log_prior
        by_name = {result.name: result for result in results}
        self._results = {name: by_name[name] for name in table.index}

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"extended": None}

    def __getitem__(self, name: str) -> ModelResult:
        if name not in self._results:
            raise KeyError(f"no model is named {name!r}: the models are {list(self._results)}")
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def best(self) -> str:
        """The name of the most probable candidate."""
        return next(iter(self._results))

    @property
    def psf(self) -> Blur:
        """The best candidate's blur, with what was learned of it; ``.kernel()`` gives it as an array."""
        return self[self.best].psf

    def _summed(self, label: str) -> pd.Series:
        groups = pd.Index([result.parts[label] for result in self.values()], name=label)
        summed = pd.Series([result.probability for result in self.values()], groups, name="probability")
        return summed.groupby(level=0, sort=False).sum().sort_values(ascending=False, kind="stable")

    @property
    def by_blur(self) -> pd.Series:
        """Probabilities summed by blur."""
        return self._summed("blur")

    @property
    def by_image(self) -> pd.Series:
        """Probabilities summed by image PSD."""
        return self._summed("image")

    @property
    def by_noise(self) -> pd.Series:
        """Probabilities summed by noise PSD."""
        return self._summed("noise")

    def add(
        self, models: Mapping[str, Model], *, model_prior: Any = None, progress: bool | Callback | None = None
    ) -> "Comparison":
        """A new comparison, as one call of `compare` with these `models` after the others would give it.

        The others are not run again, unless a new model changes how missing pixels are imputed, or the data
        are exposures. If the first call had a `model_prior`, give the new models' weights too: by name, or
        those of all the models in order.
        """
        if self.extended is None:
            raise ValueError(
                "a comparison that was loaded, or is part of a restoration, holds no data to add models on:"
                " call compare with all the models. The same data, settings and seed give these rows again"
            )
        return self.extended(models, model_prior, progress)

    def check(self, name: str | None = None) -> PredictiveCheck:
        """Test whether a model, by default the best, describes the data at all. Warns if it does not."""
        outcome = self[name or self.best].predictive
        if not outcome.passed:
            warn(Finding("check_failed", repr(outcome), model=name or self.best, p_value=outcome.p_value))
        return outcome

    def prior_sensitivity(
        self, alphas: Iterable[float] = (1e-3, 0.1, 1.0), betas: Iterable[float] = (1e-12, 1e-6, 1e-3)
    ) -> pd.DataFrame:
        """The winner, and the leading models' probabilities by quadrature, under other gamma priors.

        There is a row for each ``(alpha, beta)``. Models that were screened out stay out. Only the Gamma
        priors of precisions are varied: a warning names all others, as does ``.attrs["not_varied"]``.
        """
        return sensitivity.prior_sensitivity(self, self.log_prior, alphas, betas)

    def equal_terms(self) -> pd.DataFrame:
        """The ranking if both precisions of every model had the zoo's vague Gamma prior.

        Its column ``advantage`` has the nats that a model owes to its own priors of them.
        """
        return sensitivity.equal_terms(self, self.log_prior, self.settings["seed"])

    def plot(self, ax: Any = None) -> Any:
        """The models' probabilities; returns the figure."""
        from ..plots import ranking

        return ranking.plot_probabilities(self, ax)

    def plot_spectrum(self, name: str | None = None, ax: Any = None) -> Any:
        """The data's spectrum against a model's, by default the best; returns the figure."""
        return self[name or self.best].plot_spectrum(ax)

    def plot_check(self, name: str | None = None) -> Any:
        """The whitened spectrum that `check` tests; returns the figure."""
        from ..plots import spectra

        return spectra.plot_check(self[name or self.best].predictive)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that `deconvzoo.load` and xarray read."""
        from ..netcdf.kinds import write_record

        write_record(check_writable(path, force=True), self.to_record())

    def _compute_what_needs_the_models(self) -> None:
        """Fill the caches that cannot be filled after loading."""
        settle_terms(self.values())
        affordable = max(_SPECTRUM_BUDGET // math.prod(self.settings["shape"]), 1)
        for rank, result in enumerate(self.values()):
            if result.live is None:
                continue
            if rank == 0:
                _ = result.predictive
            if rank == 0 or (rank < affordable and "screened" not in result.flags):
                _ = result.spectrum

    def settle_users_models(self) -> None:
        """Compute the checks and spectra of users' leading models, before their code can be edited."""
        affordable = max(_SETTLING_BUDGET // math.prod(self.settings["shape"]), 1)
        theirs = [result for result in self.values() if result.live and result.live[0].candidate.from_user]
        for result in [result for result in theirs if "screened" not in result.flags][:affordable]:
            _ = result.predictive, result.spectrum

    def to_record(self) -> ComparisonRecord:
        """The plain data that are saved."""
        self._compute_what_needs_the_models()
        models = [result.to_record() for result in self.values()]
        return ComparisonRecord(self.table, models, self.settings, self.findings, self.log_prior)

    @classmethod
    def from_record(cls, record: ComparisonRecord) -> Self:
        """The inverse of `to_record`."""
        results = map(ModelResult.from_record, record.models)
        return cls(record.table, results, record.settings, record.findings, record.log_prior)

    def summary(self) -> list[str]:
        """The lines printed above the table."""
        settings, best = self.settings, self[self.best]
        kind = METHODS[settings["method"]].kind
        shape = " x ".join(map(str, settings["shape"]))
        lines = [f"Best of {len(self)} models: {best.name}, with probability {best.probability:.3g}"]
        method = f"method {settings['method']}" + (
            "" if kind == "evidence" else f" ({kind}, not an exact evidence)"
        )
        if settings.get("replicates", 1) > 1:
            shape = f"{settings['replicates']} replicates of {shape}"
        by_nuts = sum("nuts" in result.flags for result in self.values())
        if by_nuts:
            method = "NUTS and annealing" if by_nuts == len(self) else f"{method}; NUTS for {by_nuts}"
        gaps = f", {settings['missing']} missing" if settings["missing"] else ""
        exact = settings["method"] == "exact" or (
            settings["boundary"] == "periodic" and not settings["missing"]
        )
        likelihood = "exact" if exact else "approximate"
        lines.append(
            f"{shape} samples{gaps}, {settings['boundary']} boundary ({likelihood} likelihood), {method}"
        )
        if settings.get("frames", 1) > 1:
            lines.append(
                f"These are the evidences of one of {settings['frames']} frames: for a joint one of different"
                " scenes, pass replicate_axis to compare"
            )
        if settings["boundary"] == "open" and not exact:
            lines.append(
                "The log evidences share an unknown offset: each error is that of the distance from the best"
            )
        if settings["method"] == "chib" and by_nuts < len(self):
            lines.append(f"Sampler: {_SAMPLERS[settings.get('sampler', 'fast')]}")
        if best.log_evidence < self.table["log_evidence"].max() and self.log_prior.nunique() > 1:
            lines.append(
                "Another model has more evidence, but not enough to outweigh the penalty in its log_prior:"
                " the probabilities rest on that penalty"
            )
        if len(self.by_blur) > 1 or any(name.startswith("blur_") for name in best.parameters):
            shares = ", ".join(f"{name} {share:.2g}" for name, share in self.by_blur.items())
            lines.append(
                f"Blur: {self.psf!r}" + (f"; probabilities: {shares}" if len(self.by_blur) > 1 else "")
            )
        return lines

    def formatted(self, rows: int | None = _SHOWN_ROWS) -> pd.DataFrame:
        """The first `rows` of the table as text, rounded for reading."""
        shown = self.table.iloc[:rows].rename_axis(None).drop(columns="numerical_error", errors="ignore")
        if self.log_prior.nunique() == 1:
            shown = shown.drop(columns="log_prior", errors="ignore")
        columns = {
            name: shown[name].map(form.format).replace("nan", "-")
            for name, form in _FORMATS.items()
            if name in shown
        }
        columns["error"] = columns["error"].mask(
            shown["error"] >= _LARGE_ERROR, shown["error"].map("{:.0f}".format)
        )
        return shown.assign(**columns)

    def _footer(self) -> list[str]:
        more = [f"... and {len(self) - _SHOWN_ROWS} more in .table"] if len(self) > _SHOWN_ROWS else []
        return more + [f"Warning: {message}" for message in self.warnings]

    def __repr__(self) -> str:
        table = [line.rstrip() for line in self.formatted().to_string().splitlines()]
        return "\n".join([*self.summary(), "", *table, *self._footer()])

    def _repr_html_(self) -> str:
        above, below = ("<br>".join(map(html.escape, lines)) for lines in (self.summary(), self._footer()))
        return f"<p>{above}</p>{self.formatted().to_html(escape=True)}<p>{below}</p>"
