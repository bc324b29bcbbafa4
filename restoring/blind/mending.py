"""The version of a PSF that predicts held-out data best. A change that gains little is not made."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...imaging import Blur
from ...imaging.psf.free import unsure
from .envelope import Envelope, asks_for_less, widest
from .held_out import HeldOut, gain
from .variants import OF_LENS, Change, Variants

#: The ways with many optima are first scanned over these amounts.
_SCANS = {"turn": np.radians(np.arange(-90, 90, 10.0)), "aberration": np.arange(-3, 4) * 0.25}
#: So is the size, downwards, until the error is this many times the least.
_SIZES, _HOPELESS = np.arange(-12, 6) / 10, 1.15
#: That scan goes down to this size at least. The kind of prior is chosen there or at the start's own size.
_NARROWER = -0.3
#: A lens's aberrations are scanned at these strengths, and so many angles.
_WAVES, _ANGLES = (0.12, 0.24, 0.38), 6
#: From the best, a simplex descends with at most this many evaluations.
_EVALUATIONS = 70
#: A way is searched in at most so many steps of this length, which is this many times as large for the halo.
_MOST_STEPS, _STEP, _FOR_HALO = 3, 0.1, 3.0
#: A change is kept if it lowers the error by its share here, and by this many standard errors more. The
#: shares are about what right PSFs gain on the corpus, since the sketch's prior is crude.
_WORTH = {
    "turn": 0.01,
    "stretch": 0.015,
    "skew0": 0.015,
    "reversed": 0.02,
    "sharpening": 0.1,
    "halo": 0.3,
    "coma": 0.015,
}
_SURE = 2.0
#: Points lie between the pixels, where a sketch cannot put them, so there a change of shape must gain this.
_AMONG_POINTS = 0.1
#: In a picture of spread light, each nat of the spectrum's misfit raises the error by this share. With more
#: samples than the next number, each counts for less, since the scene's own spectrum then makes the misfit.
_PER_NAT, _SAMPLES = 0.001, 128**2
#: Where the spectrum is asked by itself, it must speak with this many nats.
_NATS = 5.0
#: It is asked about the sizes within this of the one that held-out data ask for.
_NEAR = 0.3
#: Either may be off by this much in size. A smaller change, or one on which the spectrum is silent, must gain
#: the next share. One that it objects to must gain the last.
_SIZE_ERROR, _SMALL, _ALONE = 0.05, 0.05, 0.3
#: Sharp photographs are soft enough to widen a PSF by up to this much.
_SOFT = 0.07
#: A scene's own softness and streaks tilt the errors, and so move their minimum: the further, the less they
#: bend. It is off by a step if a step raises them by this share, and that falls with this power of the rise.
_UNSURE, _FALLING = 0.014, 0.65
#: Error bars take the PSF to be off by at most this many steps.
_MOST_UNSURE = 1.0
#: Scenes are soft, so the size is too large by this many standard errors on average. A change counts if the
#: rest of it has the second number of them.
_SOFTNESS, _FOR_SIZE = 0.5, 1.5


class Mended(NamedTuple):
    """A blur with its errors, how it differs from the start, and its held-out errors in blocks."""

    blur: Blur
    change: Change
    errors: np.ndarray


def lowest(error: Callable[[float], float], at: float, step: float) -> float:
    """Downhill in a few steps, and then to the lowest point of a parabola."""
    value, place = functools.cache(lambda place: error(at + step * place)), 0
    for way in -1, 1:
        while abs(place) < _MOST_STEPS and value(place + way) < value(place):
            place += way
    below, middle, above = value(place - 1), value(place), value(place + 1)
    bend = below + above - 2 * middle
    return at + step * (place + (float(np.clip((below - above) / (2 * bend), -1, 1)) if bend > 0 else 0.0))


def _out_of_focus() -> Iterator[dict[str, float]]:
    """Defocus, and astigmatism that is in focus one way, at a few strengths and angles."""
    for waves in _WAVES:
        yield dict(zip(OF_LENS[:3], (waves, 0.0, 0.0), strict=True))
        for angle in np.arange(_ANGLES) * 2 * np.pi / _ANGLES:
            yield dict(zip(OF_LENS[:3], waves * np.array([1, np.cos(angle), np.sin(angle)]), strict=True))


def _comas() -> list[dict[str, float]]:
    angles = np.arange(_ANGLES) * 2 * np.pi / _ANGLES
    return [dict(zip(OF_LENS[3:], _WAVES[1] * np.array([np.sin(a), np.cos(a)]), strict=True)) for a in angles]


def _scale(way: str) -> float:
    return _FOR_HALO if way == "halo" else 1.0


def _difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of two kernels of any sizes."""
    reach = np.maximum(first.shape, second.shape) // 2
    first, second = (
        np.pad(one, [(r - n // 2, r - (n - 1) // 2) for r, n in zip(reach, one.shape, strict=True)])
        for one in (first, second)
    )
    return first - second


class _Search:
    def __init__(self, data: HeldOut, variants: Variants) -> None:
        self.data, self.variants, self.change = data, variants, dict[str, float]()
        self.spectrum = Envelope(data.part, variants.start.extent(data.part.ndim), smooth=True)
        self._unchanged, self.is_joint = self.spectrum.misfit(variants.start), False
        self.errors = data.suit(self.kernel())

    def nats(self, **amounts: float) -> float:
        """The spectrum's misfit, over that of the start."""
        return self.spectrum.misfit(self.variants.at(self.change | amounts)) - self._unchanged

    def _factor(self, **amounts: float) -> float:
        """What the spectrum multiplies the held-out errors by."""
        if not self.is_joint:
            return 1.0
        return float(
            np.exp(np.arcsinh(_PER_NAT * min(_SAMPLES / self.data.part.size, 1) * self.nats(**amounts)))
        )

    def kernel(self, **amounts: float) -> np.ndarray:
        return np.asarray(self.variants.at(self.change | amounts).kernel(self.data.part.ndim))

    def errors_at(self, **amounts: float) -> np.ndarray:
        return self.held_out(**amounts) * self._factor(**amounts)

    def held_out(self, **amounts: float) -> np.ndarray:
        """A kernel that is sharper or softer as a whole needs a prior of another weight."""
        weighs = amounts.keys() & {"size", "halo", "height", "aberration"}
        return (self.data.least if weighs else self.data.errors)(self.kernel(**amounts))

    def move(self, change: Change) -> None:
        self.change = self.change | dict(change)
        self.errors = self.data.least(self.kernel()) * self._factor()

    def best_of(self, changes: list[dict[str, float]]) -> None:
        self.move(min(changes, key=lambda change: self.errors_at(**change).sum()))

    def scan_size(self) -> None:
        errors = dict[float, float]()
        for size in _SIZES[::-1].tolist():
            errors[size] = self.errors_at(size=size).sum()
            if size < _NARROWER and errors[size] > _HOPELESS * min(errors.values()):
                break
        self.move({"size": min(errors, key=errors.__getitem__)})

    def polish(self, ways: Sequence[str], step: float = _STEP) -> None:
        for way in ways:

            def error(amount: float, way: str = way) -> float:
                return float(self.errors_at(**{way: amount}).sum())

            self.change = self.change | {way: lowest(error, self.change.get(way, 0.0), step * _scale(way))}
        self.move({})

    def extend(self, ways: Sequence[str]) -> None:
        """Change the PSF in more ways, if that is worth it."""
        simpler, errors = self.change, self.errors
        self.polish(ways)
        worth = _WORTH["sharpening" if ways[0] == "halo" and self.change["halo"] < 0 else ways[0]]
        worth = max(worth, _AMONG_POINTS * self.data.is_sparse)
        if gain(errors, self.errors)[0] > worth / 3:
            self.polish(["size", *ways, "size"], _STEP / 2)
        self.keep_if(worth, simpler)

    def descend(self, ways: Sequence[str]) -> None:
        """Change in all these ways at once, since they make up for each other."""

        def error(amounts: np.ndarray) -> float:
            change = dict(zip(ways, amounts.tolist(), strict=True))
            return float(self.data.errors(self.kernel(**change)).sum() * self._factor(**change))

        start = np.array([self.change[way] for way in ways])
        simplex = start + _STEP / 2 * np.eye(len(ways) + 1, len(ways), -1)
        options = {"initial_simplex": simplex, "xatol": _STEP / 10, "fatol": np.inf, "maxfev": _EVALUATIONS}
        best = optimize.minimize(error, start, method="Nelder-Mead", options=options).x
        self.move(dict(zip(ways, best.tolist(), strict=True)))

    def as_lens(self) -> None:
        """Aberrations in place of the changes in shape, if they do better. They need a scan to start from."""
        best, errors = self.change, self.errors
        # Weak ones would pass for a scene's own softness, so they must have shown as a change already.
        if "stretch" in best or self.sure_size() > 0:
            self.change = {"size": 0.0}
            start = min(_out_of_focus(), key=lambda change: self.nats(**change))
            self.move(start)
            self.descend([*start, "size"])
            if self.errors.sum() < errors.sum():
                best, errors = self.change, self.errors
        self.change = {"size": 0.0}
        self.move({})
        self.best_of(_comas())
        if self.gains(0.0, self.mirrored()):
            self.descend([*OF_LENS[3:], "size"])
            if self.errors.sum() < errors.sum() and self.gains(_WORTH["coma"], self.mirrored()):
                best = self.change
        self.change = best
        self.move({})

    def mirrored(self) -> np.ndarray:
        """The errors under the opposite coma, which blurs as much: so no soft scene passes for coma."""
        return self.errors_at(**{way: -self.change[way] for way in OF_LENS[3:]})

    def gains(self, worth: float, errors: np.ndarray) -> bool:
        """Whether the present errors are lower than these by more than a share `worth`."""
        share, error = gain(errors, self.errors)
        return share > worth + _SURE * error

    def keep_if(self, worth: float, simpler: Change) -> None:
        """Go back to a `simpler` change unless the present one is worth more.

        The spectrum may count against it, but not for it, since streaks in the scene would.
        """
        present, factor, self.change = self.change, self._factor(), dict(simpler)
        if self.gains(worth, self.data.least(self.kernel()) * min(factor, self._factor())):
            self.change = present
        self.move({})

    def agreed_size(self) -> float:
        """What is left of the change in size once the spectrum has been heard, if it was not all along."""
        misfit = functools.cache(lambda size: self.nats(size=size))
        held, unchanged = self.change["size"], self.errors_at(size=0.0)
        shown = min([*_SIZES[np.abs(_SIZES - held) < _NEAR].tolist(), held], key=misfit)
        shown = lowest(misfit, shown, _STEP / 3)
        if self.data.is_sparse and held < 0:
            # Points and lines have the flattest spectrum there is, so it bounds the size only from above.
            size = max(held, widest(misfit, 0.0, min(shown, 0.0)))
        elif held * shown <= 0 or misfit(0.0) - misfit(shown) < _NATS:
            objects = misfit(held) - misfit(0.0) > _NATS
            return held * (held < 0 and self.gains(_ALONE if objects else _SMALL, unchanged))
        elif held > 0:  # a PSF that is too wide does far more harm than one that is too narrow
            size = min((held + shown) / 2, min(held, shown) + _SIZE_ERROR / 3)
        else:
            size = max((held + shown) / 2, max(held, shown) - _SIZE_ERROR)
            size = held if self.gains(_ALONE, unchanged) else size
        return size * (not -_SIZE_ERROR < size < _SOFT or self.gains(_SMALL, unchanged))

    def sure_size(self) -> float:
        """What is left of the change in size once the scene's own softness is allowed for."""
        found, error = self.change["size"], self.unsure("size")
        size, least = found - _SOFTNESS * error, _FOR_SIZE * error
        if abs(found) < _SIZE_ERROR and not self.gains(_SMALL, self.errors_at(size=0.0)):
            return 0.0
        if size <= least:
            return size * (size < -least and found < 0)
        # Too wide a PSF does the most harm, so both measures must ask for it.
        measures = (lambda size: self.nats(size=size), lambda size: self.held_out(size=size).sum())
        size = min(size, *(lowest(measure, found, _STEP) for measure in measures))
        return size * (size > least)

    def bound_size(self) -> None:
        """On a smooth scene only the spectrum may show that the PSF is too wide."""
        if asks_for_less(misfit := functools.cache(lambda size: self.nats(size=size))):
            self.move({"size": min(self.change["size"], widest(misfit, 0.0, -_NEAR))})

    def _ends(self, way: str) -> list[dict[str, float]]:
        return [{way: self.change.get(way, 0.0) + sign * _STEP * _scale(way)} for sign in (-1, 1)]

    def unsure(self, way: str) -> float:
        """The standard error of the amount in this way."""
        rise = np.mean([self.errors_at(**end).sum() for end in self._ends(way)]) / self.errors.sum() - 1
        return float(_STEP * _scale(way) * (_UNSURE / max(rise, _UNSURE / 100)) ** _FALLING)

    def error_of(self, way: str) -> np.ndarray:
        """The change of the kernel by one standard error in this way."""
        steps, (less, more) = min(self.unsure(way) / _STEP / _scale(way), _MOST_UNSURE), self._ends(way)
        return steps / 2 * _difference(self.kernel(**more), self.kernel(**less))


def mend(data: HeldOut, variants: Variants) -> Mended:
    """Search over the `variants` of a PSF."""
    search, ways, ndim = _Search(data, variants), variants.ways, data.part.ndim
    if variants.is_lopsided and "aberration" not in ways:
        mirrors = [{"flipped": 1.0}, {"flipped": 1.0, "reversed": 1.0}] * (ndim > 1)
        search.best_of([{"reversed": 1.0}, *mirrors])
        search.keep_if(_WORTH["reversed"], {})
    # Under a PSF that is too wide, the wrong kind of prior can do best.
    data.suit(
        min((search.kernel(size=size) for size in (0.0, _NARROWER)), key=lambda one: data.suit(one).sum())
    )
    # Few points give a spectrum with fringes, and that of a stack leaks, since it has few planes.
    search.is_joint = ndim < 3 and not data.is_sparse
    scanned = [way for way in _SCANS if way in ways]
    for _ in range(1 + ("turn" in ways)):  # a wrong size may hide the angle
        for way in scanned:
            search.best_of([{way: amount} for amount in _SCANS[way].tolist()])
        search.scan_size()
    data.suit(search.kernel())
    search.polish([*scanned, "size"], _STEP / 2)
    if "aberration" in ways:
        search.polish(["aberration"])
    for group in ("stretch", "shear", "height"), ("skew0", "skew1", "skew2"), ("halo",):
        # A lens is skewed by its coma.
        if (new := [way for way in group if way in ways]) and not (variants.is_lens and "skew0" in group):
            search.extend(new)
    for way in scanned:
        search.keep_if(_WORTH["turn"], search.change | {way: 0.0})
    if search.change.get("aberration") and search.nats(aberration=0.0) - search.nats() < _NATS:
        search.move({"aberration": 0.0})
    if variants.is_lens:
        search.as_lens()
    search.move({"size": search.sure_size() if search.is_joint else search.agreed_size()})
    if ndim < 3:
        search.bound_size()
    change = {way: float(amount) for way, amount in search.change.items() if amount}
    return Mended(unsure(variants.at(change), [search.error_of(way) for way in ways]), change, search.errors)
