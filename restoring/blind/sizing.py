"""The size of a mended PSF. A scene's own softness looks like a wider one, so the best fit is not taken."""

import functools

import numpy as np

from .envelope import asks_for_less, widest
from .search import ASKED, STEP, Search, lowest

#: These logarithms of the size are scanned, downwards, until the error is this many times the least.
_SIZES, _HOPELESS = np.arange(-12, 6) / 10, 1.15
#: The scan goes down to this one at least.
NARROWER = -0.3
#: The spectrum is asked about the sizes within this of the one that held-out data ask for.
_NEAR = 0.3
#: Either may be off by this much in size. A smaller change, or one on which the spectrum is silent, must gain
#: the next share. One that it objects to must gain the last.
_SIZE_ERROR, _SMALL, _ALONE = 0.05, 0.05, 0.3
#: Sharp photographs are soft enough to widen a PSF by up to this much.
_SOFT = 0.07
#: Scenes are soft, so the size is too large by this many standard errors on average. A change counts if the
#: rest of it has the second number of them.
_SOFTNESS, _FOR_SIZE = 0.5, 1.5


def scan_size(search: Search) -> None:
    errors = dict[float, float]()
    for size in _SIZES[::-1].tolist():
        errors[size] = search.errors_at(size=size).sum()
        if size < NARROWER and errors[size] > _HOPELESS * min(errors.values()):
            break
    search.move({"size": min(errors, key=errors.__getitem__)})


def agreed_size(search: Search) -> float:
    """What is left of the change in size once the spectrum has been heard, if it was not all along."""
    misfit = functools.cache(lambda size: search.nats(size=size))
    held, unchanged = search.change["size"], search.errors_at(size=0.0)
    shown = min([*_SIZES[np.abs(_SIZES - held) < _NEAR].tolist(), held], key=misfit)
    shown = lowest(misfit, shown, STEP / 3)
    if search.data.is_sparse and held < 0:
        # Points and lines have the flattest spectrum there is, so it bounds the size only from above.
        size = max(held, widest(misfit, 0.0, min(shown, 0.0)))
    elif held * shown <= 0 or misfit(0.0) - misfit(shown) < ASKED:
        objects = misfit(held) - misfit(0.0) > ASKED
        return held * (held < 0 and search.gains(_ALONE if objects else _SMALL, unchanged))
    elif held > 0:  # a PSF that is too wide does far more harm than one that is too narrow
        size = min((held + shown) / 2, min(held, shown) + _SIZE_ERROR / 3)
    else:
        size = max((held + shown) / 2, max(held, shown) - _SIZE_ERROR)
        size = held if search.gains(_ALONE, unchanged) else size
    return size * (not -_SIZE_ERROR < size < _SOFT or search.gains(_SMALL, unchanged))


def sure_size(search: Search) -> float:
    """What is left of the change in size once the scene's own softness is allowed for."""
    found, error = search.change["size"], search.unsure("size")
    size, least = found - _SOFTNESS * error, _FOR_SIZE * error
    if abs(found) < _SIZE_ERROR and not search.gains(_SMALL, search.errors_at(size=0.0)):
        return 0.0
    if size <= least:
        return size * (size < -least and found < 0)
    # Too wide a PSF does the most harm, so both measures must ask for it.
    measures = (lambda size: search.nats(size=size), lambda size: search.held_out(size=size).sum())
    size = min(size, *(lowest(measure, found, STEP) for measure in measures))
    return size * (size > least)


def bound_size(search: Search) -> None:
    """On a smooth scene only the spectrum may show that the PSF is too wide."""
    if asks_for_less(misfit := functools.cache(lambda size: search.nats(size=size))):
        search.move({"size": min(search.change["size"], widest(misfit, 0.0, -_NEAR))})
