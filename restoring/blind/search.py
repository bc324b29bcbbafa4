"""Moving among the versions of a PSF, towards those that predict held-out data and suit the spectrum."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from .envelope import Envelope
from .held_out import HeldOut, gain
from .variants import Change, Variants

#: A way is searched in at most so many steps of this length, which is this many times as large for the halo.
_MOST_STEPS, STEP, _FOR_HALO = 3, 0.1, 3.0
#: A change is kept if it lowers the error by its share here, and by this many standard errors more. The
#: shares are about what right PSFs gain on the corpus, since the sketch's prior is crude.
WORTH = {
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
ASKED = 5.0
#: A scene's own softness and streaks tilt the errors, and so move their minimum: the further, the less they
#: bend. It is off by a step if a step raises them by this share, and that falls with this power of the rise.
_UNSURE, _FALLING = 0.014, 0.65
#: Error bars take the PSF to be off by at most this many steps.
_MOST_UNSURE = 1.0


def lowest(error: Callable[[float], float], at: float, step: float) -> float:
    """Downhill in a few steps, and then to the lowest point of a parabola."""
    value, place = functools.cache(lambda place: error(at + step * place)), 0
    for way in -1, 1:
        while abs(place) < _MOST_STEPS and value(place + way) < value(place):
            place += way
    below, middle, above = value(place - 1), value(place), value(place + 1)
    bend = below + above - 2 * middle
    return at + step * (place + (float(np.clip((below - above) / (2 * bend), -1, 1)) if bend > 0 else 0.0))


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


class Search:
    """The present `change` and its `errors` in blocks, in which the spectrum has a say if `is_joint`."""

    def __init__(self, data: HeldOut, variants: Variants) -> None:
        self.data, self.variants, self.change = data, variants, dict[str, float]()
        self.spectrum = Envelope(data.part, variants.start.extent(data.part.ndim), smooth=True)
        self._unchanged, self.is_joint = self.spectrum.misfit(variants.start), False
        self.errors = data.suit(self.kernel())

    def nats(self, **amounts: float) -> float:
        """The spectrum's misfit, over that of the start."""
        return self.spectrum.misfit(self.variants.at(self.change | amounts)) - self._unchanged

    def factor(self, **amounts: float) -> float:
        """What the spectrum multiplies the held-out errors by."""
        if not self.is_joint:
            return 1.0
        return float(
            np.exp(np.arcsinh(_PER_NAT * min(_SAMPLES / self.data.part.size, 1) * self.nats(**amounts)))
        )

    def kernel(self, **amounts: float) -> np.ndarray:
        return np.asarray(self.variants.at(self.change | amounts).kernel(self.data.part.ndim))

    def errors_at(self, **amounts: float) -> np.ndarray:
        return self.held_out(**amounts) * self.factor(**amounts)

    def held_out(self, **amounts: float) -> np.ndarray:
        """A kernel that is sharper or softer as a whole needs a prior of another weight."""
        weighs = amounts.keys() & {"size", "halo", "height", "aberration"}
        return (self.data.least if weighs else self.data.errors)(self.kernel(**amounts))

    def move(self, change: Change) -> None:
        self.change = self.change | dict(change)
        self.errors = self.data.least(self.kernel()) * self.factor()

    def best_of(self, changes: list[dict[str, float]]) -> None:
        self.move(min(changes, key=lambda change: self.errors_at(**change).sum()))

    def polish(self, ways: Sequence[str], step: float = STEP) -> None:
        for way in ways:

            def error(amount: float, way: str = way) -> float:
                return float(self.errors_at(**{way: amount}).sum())

            self.change = self.change | {way: lowest(error, self.change.get(way, 0.0), step * _scale(way))}
        self.move({})

    def worth(self, way: str) -> float:
        """The share that a change of shape must gain."""
        return max(WORTH[way], _AMONG_POINTS * self.data.is_sparse)

    def extend(self, ways: Sequence[str]) -> None:
        """Change the PSF in more ways, if that is worth it."""
        simpler, errors = self.change, self.errors
        self.polish(ways)
        worth = self.worth("sharpening" if ways[0] == "halo" and self.change["halo"] < 0 else ways[0])
        if gain(errors, self.errors)[0] > worth / 3:
            self.polish(["size", *ways, "size"], STEP / 2)
        self.keep_if(worth, simpler)

    def gains(self, worth: float, errors: np.ndarray) -> bool:
        """Whether the present errors are lower than these by more than a share `worth`."""
        share, error = gain(errors, self.errors)
        return share > worth + _SURE * error

    def keep_if(self, worth: float, simpler: Change) -> None:
        """Go back to a `simpler` change unless the present one is worth more.

        The spectrum may count against it, but not for it, since streaks in the scene would.
        """
        present, factor, self.change = self.change, self.factor(), dict(simpler)
        if self.gains(worth, self.data.least(self.kernel()) * min(factor, self.factor())):
            self.change = present
        self.move({})

    def _ends(self, way: str) -> list[dict[str, float]]:
        return [{way: self.change.get(way, 0.0) + sign * STEP * _scale(way)} for sign in (-1, 1)]

    def unsure(self, way: str) -> float:
        """The standard error of the amount in this way."""
        rise = np.mean([self.errors_at(**end).sum() for end in self._ends(way)]) / self.errors.sum() - 1
        return float(STEP * _scale(way) * (_UNSURE / max(rise, _UNSURE / 100)) ** _FALLING)

    def error_of(self, way: str) -> np.ndarray:
        """The change of the kernel by one standard error in this way."""
        steps, (less, more) = min(self.unsure(way) / STEP / _scale(way), _MOST_UNSURE), self._ends(way)
        return steps / 2 * _difference(self.kernel(**more), self.kernel(**less))
