"""The candidates in order of their probability, with their flags."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..imaging import Blur, Periodogram
from ..imaging.psf.parametric import Gaussian
from ..inference import Fit
from .edges import EdgeError, edge_error
from .estimation import Entry
from .flags import flags_of, tied
from .methods import METHODS
from .probabilities import probabilities
from .settings import Settings

#: A candidate matters if, by any estimate and within its error, it is this many nats from the best or fewer.
_MATTERS = 5.0
#: An estimate is taken to lie within this many standard errors of the truth.
_ERRORS = 3
#: A model with less weight than this has no part in a restoration.
UNUSED = 0.01


@dataclass(frozen=True, eq=False)
class Ranking:
    """Lists and arrays have an item for each of the `entries`, in their order.

    Parameters
    ----------
    labels
        The names of each candidate's ``"blur"``, ``"image"`` PSD and ``"noise"`` PSD.
    weights
        Each one's share in a restoration, which need not be its probability.
    """

    entries: Sequence[Entry]
    labels: Sequence[dict[str, str]]
    log_prior: np.ndarray
    weights: np.ndarray
    data: Periodogram
    settings: Settings

    @property
    def fits(self) -> list[Fit]:
        return [entry.fit for entry in self.entries]

    @property
    def names(self) -> list[str]:
        return [fit.candidate.name for fit in self.fits]

    @cached_property
    def log_evidence(self) -> np.ndarray:
        return np.array([entry.estimate.log_evidence for entry in self.entries])

    @cached_property
    def _errors(self) -> np.ndarray:
        return np.array([entry.estimate.error for entry in self.entries])

    @cached_property
    def _edges(self) -> EdgeError:
        best = int(np.argmax(self.log_evidence + self.log_prior))
        others = [k for k, entry in enumerate(self.entries) if k != best and not entry.estimate.exact]
        return edge_error(self.fits, best, [k for k in others if np.isfinite(self._errors[k])], self.data)

    @cached_property
    def errors(self) -> np.ndarray:
        """The estimators' errors, with what open edges may have done to each one's distance from the best."""
        return np.hypot(self._errors, np.hypot(*self._edges))

    @cached_property
    def references(self) -> np.ndarray:
        """The log evidences by quadrature, where that can be had."""
        return np.array(
            [
                estimate.log_evidence
                if "screened" in estimate.flags or fit.candidate.heavy
                else estimate.posterior(fit)[1].log_evidence
                for fit, estimate, *_ in self.entries
            ]
        )

    @cached_property
    def probability(self) -> np.ndarray:
        return probabilities(self.log_evidence, self.log_prior)

    @cached_property
    def order(self) -> list[int]:
        """The candidates' numbers, best first."""
        return np.lexsort((-self.references, -self.log_evidence - self.log_prior)).tolist()

    @property
    def used(self) -> int:
        """The number of the candidate with the most weight."""
        return int(self.weights.argmax())

    @cached_property
    def by_blur(self) -> dict[str, float]:
        """Probabilities summed by the blur's name, highest first."""
        summed = dict.fromkeys((self.labels[k]["blur"] for k in self.order), 0.0)
        for label, probability in zip(self.labels, self.probability.tolist(), strict=True):
            summed[label["blur"]] += probability
        return dict(sorted(summed.items(), key=lambda pair: -pair[1]))

    def blur(self, k: int | None = None) -> Blur:
        """A candidate's blur with what was learned of it; by default the best one's."""
        fit, estimate, *_ = self.entries[self.order[0] if k is None else k]
        blur = fit.candidate.blur
        if blur.priors and fit.candidate.heavy:
            return blur.at({name: np.median(estimate.draws[name], axis=(0, 1)) for name in blur.priors})
        return blur.at(fit.candidate.parameters.at(fit.current_best[1])) if blur.priors else blur

    @cached_property
    def flags(self) -> list[tuple[str, ...]]:
        """Those that a candidate earns by itself, then those that depend on the others."""
        standing, kind = self.log_evidence + self.log_prior, METHODS[self.settings.method].kind
        blurs = [fit.candidate.blur for fit in self.fits]
        shared = {
            "tie": tied(standing, self._errors, self._edges),
            "mimics scene": (standing > standing[self.used] + _MATTERS) & (self.weights < UNUSED),
            kind: np.full(len(blurs), kind != "evidence"),
            "smooth scene": np.array(
                [isinstance(blur, Gaussian) and bool(len(self.by_blur) > 1 or blur.priors) for blur in blurs]
            ),
        }
        return [
            (*flags_of(*entry), *(flag for flag, applies in shared.items() if applies[k]))
            for k, entry in enumerate(self.entries)
        ]

    def could_matter(self) -> np.ndarray:
        """Which candidates may be near the best, by their estimate or by quadrature."""
        return could_matter(self.log_evidence, self._errors, self.references, self.log_prior)


def could_matter(
    log_evidence: np.ndarray, errors: np.ndarray, references: np.ndarray, log_prior: np.ndarray
) -> np.ndarray:
    """Which rows may be near the best, by their estimate or by their reference."""
    estimates, references = log_evidence + log_prior, references + log_prior
    highest = np.maximum(estimates + _ERRORS * np.nan_to_num(errors, posinf=0), references)
    return highest > min(estimates.max(), references.max()) - _MATTERS
