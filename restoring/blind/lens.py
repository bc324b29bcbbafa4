"""The aberrations of a lens, as a rival to stretching its PSF."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import optimize

from .search import STEP, Search
from .sizing import sure_size
from .variants import OF_LENS

#: They are scanned at these strengths, and so many angles.
_WAVES, _ANGLES = (0.12, 0.24, 0.38), 6
#: From the best, a simplex descends with at most this many evaluations.
_EVALUATIONS = 70


def _out_of_focus() -> Iterator[dict[str, float]]:
    """Defocus, and astigmatism that is in focus one way, at a few strengths and angles."""
    for waves in _WAVES:
        yield dict(zip(OF_LENS[:3], (waves, 0.0, 0.0), strict=True))
        for angle in np.arange(_ANGLES) * 2 * np.pi / _ANGLES:
            yield dict(zip(OF_LENS[:3], waves * np.array([1, np.cos(angle), np.sin(angle)]), strict=True))


def _comas() -> list[dict[str, float]]:
    angles = np.arange(_ANGLES) * 2 * np.pi / _ANGLES
    return [dict(zip(OF_LENS[3:], _WAVES[1] * np.array([np.sin(a), np.cos(a)]), strict=True)) for a in angles]


def _descend(search: Search, ways: Sequence[str]) -> None:
    """Change in all these ways at once, since they make up for each other."""

    def error(amounts: np.ndarray) -> float:
        change = dict(zip(ways, amounts.tolist(), strict=True))
        return float(search.data.errors(search.kernel(**change)).sum() * search.factor(**change))

    start = np.array([search.change[way] for way in ways])
    simplex = start + STEP / 2 * np.eye(len(ways) + 1, len(ways), -1)
    options = {"initial_simplex": simplex, "xatol": STEP / 10, "fatol": np.inf, "maxfev": _EVALUATIONS}
    best = optimize.minimize(error, start, method="Nelder-Mead", options=options).x
    search.move(dict(zip(ways, best.tolist(), strict=True)))


def _mirrored(search: Search) -> np.ndarray:
    """The errors under the opposite coma, which blurs as much: so no soft scene passes for coma."""
    return search.errors_at(**{way: -search.change[way] for way in OF_LENS[3:]})


def as_lens(search: Search) -> None:
    """Aberrations in place of the changes in shape, if they do better. They need a scan to start from."""
    best, errors = search.change, search.errors
    # Weak ones would pass for a scene's own softness, so they must have shown as a change already.
    if "stretch" in best or sure_size(search) > 0:
        search.change = {"size": 0.0}
        start = min(_out_of_focus(), key=lambda change: search.nats(**change))
        search.move(start)
        _descend(search, [*start, "size"])
        if search.errors.sum() < errors.sum():
            best, errors = search.change, search.errors
    search.change = {"size": 0.0}
    search.move({})
    search.best_of(_comas())
    if search.gains(0.0, _mirrored(search)):
        _descend(search, [*OF_LENS[3:], "size"])
        if search.errors.sum() < errors.sum() and search.gains(search.worth("coma"), _mirrored(search)):
            best = search.change
    search.change = best
    search.move({})
