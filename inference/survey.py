"""Fitting a list of candidates to one periodogram, sharing what they have in common."""

import itertools
import zlib
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ..imaging import Observation, Periodogram
from ..models import Candidate
from ..models.parameters import Parameters
from .blur_search import find_blur
from .fit import Fit, FixedFit, Hints
from .handicap import margin
from .search import Effort
from .shaped_fit import ShapedFit
from .view import View


def generator(seed: int, *purpose: str) -> np.random.Generator:
    """Random numbers that depend on the seed and on what they are for, not on the order of the work."""
    return np.random.default_rng([seed, *(zlib.crc32(word.encode(errors="replace")) for word in purpose)])


def survey(
    candidates: Iterable[Candidate],
    observation: Observation,
    data: Periodogram,
    *,
    thorough: bool,
    seed: int,
    filled: np.ndarray | None = None,
    earlier: Mapping[str, Hints] | None = None,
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
    """
    earlier, values = earlier or {}, observation.values if filled is None else filled
    hopeless: dict[int, Hints] = {}  # by model function: its shapes under the previous blur
    for blur, members in itertools.groupby(candidates, lambda candidate: candidate.blur):
        group = list(members)
        known = earlier.get(group[0].name) or (
            find_blur(blur, observation, data, values) if blur.priors else {}
        )
        of_blur = {name: known[name] for name in blur.priors}
        point = np.ravel(list(of_blur.values()))
        view = View(data, blur.at(Parameters(blur.priors).at(point)).on(data.grid))
        leader = plain = -np.inf  # the best score so far, and the best of a model without a handicap
        leading, latest = dict[str, np.ndarray](), dict[str, np.ndarray]()
        for candidate in group:
            if not candidate.parameters.size:
                yield FixedFit(candidate, view)
                continue
            own = earlier.get(candidate.name) or hopeless.pop(id(candidate.model), {})
            behind = 0.0 if getattr(candidate.model, "rigid", False) else margin(candidate.model, data)
            effort = Effort(4, 512) if thorough else Effort(0 if own else 2, 96, max(leader, plain + behind))
            # The shapes found so far, the leader's above all, are a good start for others that have them.
            hints = {**latest, **leading, **own, **of_blur}
            fit = ShapedFit(candidate, view, hints, effort, generator(seed, "fit", candidate.name))
            latest |= fit.hints
            plain = plain if margin(candidate.model, data) else max(plain, fit.score)
            if fit.score > leader:
                leader, leading = fit.score, fit.hints
            elif fit.score < leader - 0.02 * data.freedom:
                hopeless[id(candidate.model)] = fit.hints
            yield fit
