"""What a comparison found for one candidate."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ..evidence.pointwise import Pointwise
from ..evidence.predictive import PredictiveCheck, predictive_check
from ..evidence.terms import Terms, terms_of
from ..imaging import Periodogram
from ..inference import Fit
from ..inference.gibbs.diagnostics import inference_data
from ..inference.image.hypothesis import best_spectra, posterior_hypotheses
from ..inference.seeds import generator
from ..models.running import ModelError
from ..netcdf.records import ModelRecord, ModelSummary

_SPECTRUM_RINGS = 48
#: The draws of the predictive check span about this many samples, within these limits on their number.
_CHECK_BUDGET, _CHECK_DRAWS = 1 << 21, (2, 16)
#: The pointwise likelihood is computed for saving until it has covered this many samples of the grid, which
#: takes a few seconds. A model with learned shapes runs at each draw, and counts so many times.
_TERMS_BUDGET, _LEARNED_COST = 1 << 19, 10


@dataclass(eq=False)
class ModelResult(ModelSummary):
    """One row of a `Comparison`, with its chains.

    Attributes
    ----------
    log_evidence, error, probability, flags
        Its entries in the table.
    parameters
        Posterior medians of the precisions and of the learned parameters, by name.
    psf
        The blur, with what was learned of it.
    draws
        The chains as arrays by name, (chain, draw); empty if the method ran none.
    running, reference
        Chib's estimate by the number of draws, and the value by quadrature.
    """

    #: The fitted model and the data's periodogram. They hold the user's functions, and so are not saved.
    live: tuple[Fit, Periodogram] | None = field(default=None, repr=False)
    #: Computes the chains' sample statistics.
    statistics: Callable[[], dict[str, np.ndarray]] | None = field(default=None, repr=False)
    #: The pointwise log likelihood, once it has been computed for saving.
    terms: Terms | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name != "idata"}
        return kept | {"live": None, "statistics": None}

    def fitted(self, need: str) -> tuple[Fit, Periodogram]:
        """The fitted model and the periodogram, for something that cannot do without them."""
        if "nuts" in self.flags:
            raise ValueError(
                f"{need} needs a stationary model, and {self.name!r} is none: its chains are in .draws"
            )
        if self.live is None:
            raise ValueError(
                f"{need} of {self.name!r} needs its model function, which a saved result does not hold:"
                " ask for it before saving, or run the comparison again"
            )
        self.live[0].candidate.check_unchanged()
        return self.live

    def has(self, name: Literal["spectrum", "predictive"]) -> bool:
        """Whether that attribute can be had: after loading, only if it was saved."""
        return self.live is not None or name in vars(self)

    def to_record(self) -> ModelRecord:
        """The plain data that are saved, with the spectrum and the check if they have been computed."""
        saved = {one.name for one in fields(ModelRecord)}
        return ModelRecord(**{name: value for name, value in vars(self).items() if name in saved})

    @classmethod
    def from_record(cls, record: ModelRecord) -> Self:
        """The inverse of `to_record`."""
        values = dict(vars(record))
        cached = {name: values.pop(name) for name in ("spectrum", "predictive")}
        result = cls(**values)
        vars(result).update({name: value for name, value in cached.items() if value is not None})
        return result

    @cached_property
    def idata(self) -> Any:
        """The chains for ArviZ, with the groups that `loo`, `compare` and the predictive plots need.

        Those are computed when first read. A result that was loaded has the posterior, and what `loo`
        needs if that was saved.
        """
        if not self.draws:
            raise ValueError(f"no chains were run for {self.name!r}: pass method='chib'")
        from .arviz_groups import groups, saved_groups

        if self.live is None:
            return inference_data(self.draws, **(saved_groups(self.terms) if self.terms else {}))
        return inference_data(
            self.draws, **groups(self.live[0].candidate, self.live[1], self.draws, self.statistics)
        )

    @cached_property
    def spectrum(self) -> pd.DataFrame:
        """The data's power, and the model's blurred ``image`` and ``noise``, over rings of frequency."""
        fit, data = self.fitted("the spectrum")
        radius = np.broadcast_to(np.sqrt(sum(nu**2 for nu in data.grid.nu)), data.count.shape)
        ring = (np.sqrt(radius / radius.max()) * _SPECTRUM_RINGS).astype(int).ravel()
        ring = np.minimum(ring, _SPECTRUM_RINGS - 1)
        count = np.bincount(ring, data.count.ravel())
        image, noise = best_spectra(fit).expected(data)
        sums = [data.count * radius, data.power, data.count * image, data.count * noise]
        frequency, *powers = (
            np.bincount(ring, values.ravel())[count > 0] / count[count > 0] for values in sums
        )
        table = pd.DataFrame(
            np.transpose(powers), pd.Index(frequency, name="frequency"), ["data", "image", "noise"]
        )
        return table.assign(model=table["image"] + table["noise"]) * np.exp(2 * data.log_scale)

    @cached_property
    def predictive(self) -> PredictiveCheck:
        """The posterior predictive check; `Comparison.check` also warns when it fails."""
        fit, data = self.fitted("the predictive check")
        size = int(np.clip(_CHECK_BUDGET // data.grid.size, *_CHECK_DRAWS))
        mode, *draws = posterior_hypotheses(fit, size, generator(0, "check"))[0]
        return predictive_check(self.name, data, mode, draws)

    def plot_trace(self) -> Any:
        """ArviZ's traces and histograms of the chains; returns the figure."""
        from ..plots import chains

        return chains.plot_trace(self)

    def plot_running(self, ax: Any = None) -> Any:
        """Chib's estimate against the number of draws, beside quadrature; returns the figure."""
        from ..plots import chains

        return chains.plot_running(self, ax)

    def plot_spectrum(self, ax: Any = None) -> Any:
        """The data's spectrum against the model's; returns the figure."""
        from ..plots import spectra

        return spectra.plot_spectrum(self, ax)


def settle_terms(results: Iterable[ModelResult]) -> None:
    """Compute what `loo` needs after loading: for the leading models, and any whose `idata` was used."""
    spent = 0
    for result in results:
        if result.live is None or not result.draws or result.live[0].candidate.heavy:
            continue
        candidate, data = result.live[0].candidate, result.live[1]
        spent += data.grid.size * (_LEARNED_COST if candidate.parameters.size else 1)
        if result.terms is None and (spent <= _TERMS_BUDGET or "idata" in vars(result)):
            with contextlib.suppress(ModelError):  # one that was edited since must not stop the saving
                result.terms = terms_of(Pointwise(candidate, data, result.draws, few=True))
