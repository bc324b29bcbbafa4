"""All that screening finds in one channel."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...imaging import Blur, Finding, psf
from ...imaging.gamma import Gamma
from ...imaging.wording import either
from ..measurement import filled, without
from .fill import constant_fill
from .flicker import Flicker, flicker
from .levels import roughness
from .saturation import floor_level, saturation_level
from .spikes import lines, spikes

#: A blur that is still to be found is taken to be at least as wide as this Gaussian.
_SLIGHT = 0.7
#: If more than this share of the pixels look like defects, it is the PSF that is too wide.
_MOST_DEFECTS = 0.1
#: On a shorter axis there are no surroundings to hold a pixel against.
_SHORTEST = 8
#: A pixel within this many of its given deviations from its neighbour is merely noisy.
_DEVIATIONS = 4.0
_HOT, _DEAD, _LINES, _FILL = "hot or hit by cosmic rays", "dead", "in bad rows or columns", "of constant fill"
_FLOORED = "pixels are cut off at the smallest value"


class Screened(NamedTuple):
    """The pixels that did not pass through the blur, by reason, and those that are clipped at either end."""

    defects: dict[str, np.ndarray]
    saturated: np.ndarray
    saturation: float | None
    #: The blur, unless it is still to be found.
    blur: Blur | None
    floored: np.ndarray
    floor: float | None
    flicker: Flicker | None

    def steady(self, values: np.ndarray) -> np.ndarray:
        """The `values` under a lamp that does not flicker."""
        return values if self.flicker is None else self.flicker.removed(values)

    @property
    def set_aside(self) -> np.ndarray:
        return np.any([np.zeros(self.saturated.shape, bool), *self.defects.values()], axis=0)

    def left_in(self) -> list[Finding]:
        """The findings of a call that uses the data as they are."""
        return self.counts.left_in() + ([self.flicker.finding(False)] if self.flicker else [])

    @property
    def counts(self) -> "Counts":
        defects = {reason: int(where.sum()) for reason, where in self.defects.items()}
        aside, saturated, floored = (int(one.sum()) for one in (self.set_aside, self.saturated, self.floored))
        return Counts(defects, aside, saturated, self.saturation, floored)


class Counts(NamedTuple):
    """The numbers of such pixels."""

    defects: dict[str, int]
    set_aside: int
    saturated: int
    saturation: float | None
    floored: int = 0

    def defects_in_words(self) -> str:
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.defects.items() if count)
        return f"{self.set_aside} pixel{'s' * (self.set_aside > 1)} did not pass through the blur ({reasons})"

    def saturation_in_words(self) -> str:
        subject = "pixels are" if self.saturated > 1 else "pixel is"
        return f"{self.saturated} {subject} saturated at {self.saturation:g}"

    def left_out(self, gamma: Gamma | None, saturation_given: bool) -> list[Finding]:
        """The findings of a call that sets them aside."""
        found = []
        if self.set_aside:
            words = f"{self.defects_in_words()}. Such pixels are left out: see " + either(
                ".set_aside, or pass screen=False", "set_aside in the file from --save, or pass --no-screen"
            )
            found.append(
                Finding("pixels_set_aside", words, pixels=self.set_aside, reasons=dict(self.defects))
            )
        if self.saturated and not saturation_given:
            level = self.saturation if gamma is None else float(gamma.encode(np.array(self.saturation)))
            words = f"{self._replace(saturation=level).saturation_in_words()}, taken as a lower bound"
            found.append(Finding("saturated", words, pixels=self.saturated, level=level))
        if self.floored:
            words = f"{self.floored} {_FLOORED}, taken as an upper bound: the result may go below it"
            found.append(Finding("floored", words, pixels=self.floored))
        return found

    def left_in(self) -> list[Finding]:
        """The finding of a call that uses all pixels as they are."""
        found = [self.defects_in_words()] if self.set_aside else []
        found += [self.saturation_in_words()] if self.saturated else []
        found += [f"{self.floored} {_FLOORED}"] if self.floored else []
        remedy = "mask them, or let deconvolve set them aside, as it does unless it gets models alone"
        words = f"{' and '.join(found)}, which distorts the spectra: {remedy}"
        return [Finding("pixels_left_in", words, defects=self.set_aside, saturated=self.saturated)] * bool(
            found
        )


def _defects(values: np.ndarray, kernel: np.ndarray, known: bool, count: float) -> dict[str, np.ndarray]:
    fill = constant_fill(values, kernel)
    values = without(values, fill)
    if np.isnan(values).all():
        return {}
    sharp = spikes(values, kernel, count, lone_only=not known)
    whole = np.zeros(values.shape, bool)
    if known:
        # A line that is already known for the most part must not be smoothed away before the others are.
        short, labels = sharp.copy(), ndimage.label(sharp, np.ones((3,) * values.ndim))[0][sharp]
        short[sharp] = np.bincount(labels)[labels] < min(values.shape) // 4
        whole = lines(filled(without(values, short)), kernel, roughness(values))
        whole &= ~np.isnan(values)
    if np.mean(sharp | whole) > _MOST_DEFECTS:
        sharp = whole = np.zeros(values.shape, bool)
    bright = values > filled(without(values, sharp | whole))
    return {_HOT: sharp & ~whole & bright, _DEAD: sharp & ~whole & ~bright, _LINES: whole, _FILL: fill}


def examine(
    values: np.ndarray,
    blurs: Collection[Blur],
    screen: bool = True,
    saturation: float | None = None,
    count: float = 0.0,
    variance: np.ndarray | None = None,
) -> Screened:
    """Screen data that are NaN where missing. `count` is the size of one photon, if known.

    Without `screen`, only a `saturation` that is given is applied.
    """
    defects: dict[str, np.ndarray] = {}
    lamp = None
    blur = next((one for one in blurs if len(blurs) == 1 and not one.priors), None)
    if screen and min(values.squeeze().shape) >= _SHORTEST:
        kernel = np.asarray((blur or psf.gaussian(_SLIGHT)).kernel(values.ndim))
        kernel = kernel.sum(tuple(axis for axis, n in enumerate(values.shape) if n == 1))
        if kernel.sum() > np.abs(kernel).sum() / 2:  # a filter that sharpens can make anything
            unit = 2.0 ** np.floor(np.log2(np.nanmax(np.abs(values))))  # squares of the data may overflow
            if blur is not None and (lamp := flicker(values / unit, kernel)) is not None:
                lamp = lamp._replace(offset=unit * lamp.offset)
            scaled = (values if lamp is None else lamp.removed(values)).squeeze() / unit
            if scaled.ndim == 3 and np.array_equal(short := scaled.astype(np.float32), scaled):
                scaled = short  # a camera's stack loses nothing in float32, and is screened faster
            found = _defects(scaled, kernel / kernel.sum(), blur is not None, count / unit)
            defects = {reason: where.reshape(values.shape) for reason, where in found.items()}
            if variance is not None and any(map(np.any, defects.values())):
                expected = filled(np.where(np.any(list(defects.values()), axis=0), np.nan, values))
                beyond = np.abs(values - expected) > _DEVIATIONS * np.sqrt(variance.clip(0))
                defects |= {reason: defects[reason] & beyond for reason in (_HOT, _DEAD, _LINES)}
            defects = {reason: where for reason, where in defects.items() if where.any()}
    rest = without(values, np.any(list(defects.values()), axis=0))
    if screen and saturation is None:
        saturation = saturation_level(rest)
    floor = floor_level(rest) if screen and not np.isnan(rest).all() else None
    saturated = rest >= (np.inf if saturation is None else saturation)
    return Screened(
        defects, saturated, saturation, blur, rest == (np.nan if floor is None else floor), floor, lamp
    )
