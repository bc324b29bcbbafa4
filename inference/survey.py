"""Fitting a list of candidates to one periodogram, sharing what they have in common."""

import zlib
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ..imaging import Observation, Periodogram
from ..models import Candidate
from .blur_search import find_blur
from .fit import Fit, FixedFit, Hints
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
    blur = None
    for candidate in candidates:
        own = dict((earlier or {}).get(candidate.name, {}))
        if candidate.blur is not blur:
            blur, leader, leading = candidate.blur, -np.inf, own
            hints = own
            if blur.priors and not own:
                hints = find_blur(blur, observation, data, observation.values if filled is None else filled)
            of_blur = {name: hints[name] for name in blur.priors}
            point = np.zeros(candidate.parameters.size)
            point[candidate.blur_columns] = np.ravel(list(of_blur.values()))
            view = View(data, candidate.transfer(candidate.parameters.at(point)))
        if not candidate.parameters.size:
            yield FixedFit(candidate, view)
            continue
        handicap = candidate.handicap * data.freedom
        effort = Effort(4, 512) if thorough else Effort(0 if own else 2, 96, leader + handicap)
        fit = ShapedFit(
            candidate, view, hints | own | of_blur, effort, generator(seed, "fit", candidate.name)
        )
        # The shapes found so far, the leader's above all, are a good start for others that have them.
        if fit.score - handicap > leader:
            leader, leading = fit.score - handicap, fit.hints
        hints = {**hints, **fit.hints, **leading}
        yield fit
