"""Fitting a list of candidates to one periodogram, sharing what they have in common."""

import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...imaging import Blur, Observation, Periodogram
from ...imaging.accuracy import FULL, Accuracy
from ...imaging.progress import pulse
from ...models import Candidate
from ...models.parameters import Parameters
from ..likelihood.blurred_periodogram import BlurredPeriodogram
from ..seeds import generator
from .blur_search import find_blur
from .fit import Fit, FixedFit, Hints
from .learned_fit import LearnedFit
from .search import Effort

#: A thorough fit serves an estimate for every candidate; a quick one only has to find the leaders.
_THOROUGH, _QUICK = Effort(starts=4, draws=512, condense=True), Effort(starts=2, draws=96)
#: A model this many nats per degree of freedom behind the leader gets no global search under the next blur.
_HOPELESS = 0.02


class _Standings:
    """What the learned fits under one blur have found so far, which guides the next ones."""

    def __init__(self) -> None:
        #: The best score.
        self.leader = -np.inf
        self._leading: Hints = {}
        self._latest: dict[str, np.ndarray] = {}

    @property
    def hints(self) -> Hints:
        """The shapes found so far, the leader's above all: a good start for other models that have them."""
        return {**self._latest, **self._leading}

    def enter(self, fit: Fit) -> None:
        self._latest |= fit.hints
        if fit.score > self.leader:
            self.leader, self._leading = fit.score, fit.hints


def _through(blur: Blur, coordinates: Hints, data: Periodogram) -> BlurredPeriodogram:
    """The data with the blur's transfer function, its learned parameters being at `coordinates`."""
    point = np.ravel(list(coordinates.values()))
    return BlurredPeriodogram(data, blur.at(Parameters(blur.priors).at(point)).on(data.grid))


def _effort(thorough: bool, accuracy: Accuracy, hinted: bool, rival: float) -> Effort:
    if thorough:
        return _THOROUGH
    return _QUICK._replace(starts=0 if hinted else _QUICK.starts, rival=rival, rounds=accuracy.rounds)


def fit_candidates(
    candidates: Iterable[Candidate],
    observation: Observation,
    data: Periodogram,
    *,
    thorough: bool,
    seed: int,
    filled: np.ndarray | None = None,
    earlier: Mapping[str, Hints] | None = None,
    accuracy: Accuracy = FULL,
    begun: Mapping[str, Fit] | None = None,
) -> Iterator[Fit]:
    """Yield the first stage of each candidate's fit.

    Parameters
    ----------
    thorough
        Climb from more starts and explore at greater length.
    filled
        The data with missing pixels imputed, if any are missing.
    earlier
        The candidates' best points on nearly the same data, which spare the global search.
    begun
        The first stages that some candidates have had already, on these very data.
    """
    begun = begun or {}
    earlier, values = earlier or {}, observation.values if filled is None else filled
    hopeless: dict[int, Hints] = {}  # by model function: its shapes under the previous blur
    for blur, members in itertools.groupby(candidates, lambda candidate: candidate.blur):
        group = list(members)
        known, alone = earlier.get(group[0].name, {}), True
        if blur.priors and not known:
            census = thorough or any(candidate.from_user for candidate in group)
            known, alone = find_blur(blur, observation, data, values, census)
        of_blur = {name: known[name] for name in blur.priors}
        blurred, standings = _through(blur, of_blur, data), _Standings()
        for candidate in group:
            pulse()
            if candidate.conjugate and not candidate.parameters.size:
                yield begun.get(candidate.name) or FixedFit(candidate, blurred)
                continue
            own = earlier.get(candidate.name) or hopeless.pop(id(candidate.model), {})
            effort = _effort(thorough, accuracy, bool(own), standings.leader)
            # Nothing is known of the modes of a user's model, so even a quick fit counts them.
            effort = effort._replace(census=thorough or (candidate.from_user and not own))
            hints = {**standings.hints, **own, **of_blur}
            fit = begun.get(candidate.name) or LearnedFit(
                candidate, blurred, hints, effort, generator(seed, "fit", candidate.name)
            )
            fit.complete &= alone
            standings.enter(fit)
            if fit.score < standings.leader - _HOPELESS * data.freedom:
                hopeless[id(candidate.model)] = fit.hints
            yield fit


def refitted(fit: Fit, candidate: Candidate, data: Periodogram, rng: np.random.Generator) -> Fit:
    """The fit of a `candidate` with the spectra and parameters of an earlier `fit`, but other priors."""
    hints = fit.hints
    blurred = _through(candidate.blur, {name: hints[name] for name in candidate.blur.priors}, data)
    if candidate.conjugate and not candidate.parameters.size:
        return FixedFit(candidate, blurred)
    return LearnedFit(candidate, blurred, hints, _THOROUGH._replace(census=True), rng)
