"""Whether the data are sharper than a PSF allows, and which blur fits them instead.

A PSF that is too narrow does no harm, and looks like a smooth scene. One that is too wide, or at the wrong
angle, denies detail that the data have, and undoing it amplifies that detail without bound.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...imaging import Blur, Finding, Grid, Observation
from ...imaging.psf.blur import Kernel
from ...inference.fitting.blur_search import averaged
from ...inference.image.hypothesis import Wiener
from ..blind.cepstrum import SURE, Proposal, proposals
from .envelope import Envelope, Fitted, levelled
from .phase import is_reversed
from .rivals import Family, families

#: The spectrum is averaged over tiles made for a blur of this extent at least and at most, by number of axes.
_EXTENTS = {1: (50, 400), 2: (25, 51), 3: (9, 12)}
#: A rival must fit better by this many nats, and by this many for each degree of freedom.
_NATS, _NATS_EACH = 15.0, 0.003
#: What no blur explains is the scene's own pattern, of which a rival may absorb this share by chance.
_SLACK = 0.15
#: The PSF denies detail where it passes under this share of what the rival does. That must be so at this
#: share of the frequencies at which the scene is above the noise.
_DENIED, _SHARE_DENIED = 0.6, 0.1
#: A blur that passes this much at every frequency cannot be too wide by enough to do harm.
_HARMLESS = 0.35
#: Each parameter of a rival is refined this many times, by halving its step.
_HALVINGS = 3
#: With fewer samples than this, or along an axis, there is no spectrum to speak of.
_FEWEST, _SHORTEST = 200, 6
#: Rivals are tried if letting some of the scene bypass the PSF gains this share of what they would have to.
_SUSPECT = 0.15
#: With no rival, the PSF is still wrong if filling in its zeros gains this much in the misfit.
_CONTRADICTED = 0.025
#: Its transfer function is then taken to be off by this share.
_ERROR = 0.3
#: Two kernels are the same if their difference has under this share of their energy.
_SAME = 0.03
#: The regions of a picture in which the blur may differ, and their least side.
_PLACES = [
    [f"{row}{column}".strip() or "centre" for column in (" left", "", " right")]
    for row in ("top", "", "bottom")
]
_LEAST_REGION = 48
_TOO_SHARP = "the PSF does not fit: the data hold detail that it would have erased"
_NO_RIVAL = f"{_TOO_SHARP}, and no other that was tried fits"


class Rival(NamedTuple):
    """A blur, its name as advice, and its fit."""

    blur: Blur
    words: str
    fitted: Fitted
    family: Family


class Misfit(NamedTuple):
    """What is wrong in words, and a blur that fits, if one was found."""

    words: str
    better: Blur | None

    def finding(self, code: str = "psf_misfit", done: str = "") -> Finding:
        """With what was `done` about it."""
        return Finding(code, self.words + done, better=self.better and repr(self.better))


def _best(family: Family, envelope: Envelope) -> Rival:
    @functools.cache
    def at(point: tuple[float, ...]) -> Rival:
        blur = family.build(*point)
        return Rival(
            blur, family.describe(*point), envelope.fit(blur.on(envelope.data.grid), plain=True), family
        )

    def along(point: tuple[float, ...], axis: int, values: np.ndarray) -> tuple[float, ...]:
        points = [point, *((*point[:axis], value, *point[axis + 1 :]) for value in values.tolist())]
        return min(points, key=lambda one: at(one).fitted.misfit)

    point = family.start
    for axis, values in reversed(list(enumerate(family.values))):
        point = along(point, axis, values)
    for halving in range(1, _HALVINGS + 1):
        for axis, values in enumerate(family.values):
            step = (
                np.diff(values)[min(int(np.searchsorted(values, point[axis])), len(values) - 2)] / 2**halving
            )
            point = along(point, axis, point[axis] + np.array([-step, step]))
    return at(point)


def _denied(blur: Blur, rival: Rival, envelope: Envelope) -> float:
    given, better = (np.abs(one.on(envelope.data.grid)).ravel()[envelope.index] for one in (blur, rival.blur))
    seen = rival.fitted.signal > rival.fitted.noise
    return float(np.count_nonzero(seen & (given < _DENIED * better)) / max(int(seen.sum()), 1))


def _needed(envelope: Envelope) -> float:
    return max(_NATS / envelope.data.freedom, _NATS_EACH)


def _contradiction(envelope: Envelope, blur: Blur) -> float:
    """By how much the misfit falls if some of the scene may pass where the blur lets nothing through."""
    transfer = blur.on(envelope.data.grid)
    return envelope.fit(transfer).misfit - envelope.lenient_fit(transfer).misfit


def _envelope(observation: Observation, values: np.ndarray, blur: Blur, noise: np.ndarray) -> Envelope:
    """The fit to `values`, a part of the data with no gaps. `noise` is a spectrum on the data's grid."""
    data = averaged(
        observation, values, tuple(np.clip(blur.extent(values.ndim), *_EXTENTS[values.ndim]).tolist())
    )
    return Envelope(data, data.grid.symmetric(observation.grid.nearest(noise, data.grid.nu)))


def _by_region(observation: Observation, values: np.ndarray, best: Rival, noise: np.ndarray) -> str:
    """Words on the two regions whose blurs differ most from `best`, if the data show any that do."""
    if values.ndim != 2 or min(values.shape) < len(_PLACES) * _LEAST_REGION:
        return ""
    found = []
    for rows, places in zip(np.array_split(values, len(_PLACES)), _PLACES, strict=True):
        for region, place in zip(np.array_split(rows, len(_PLACES), axis=1), places, strict=True):
            envelope = _envelope(observation, region, best.blur, noise)
            own, shared = _best(best.family, envelope), envelope.fit(best.blur.on(envelope.data.grid))
            if shared.misfit - own.fitted.misfit > _needed(envelope):
                found.append((shared.misfit - own.fitted.misfit, f"{own.words} at the {place}"))
    clearest = [words for _, words in sorted(found, reverse=True)[:2]]
    return f"; the blur varies over the frame, with {' and '.join(clearest)}" if found else ""


def _is_mark_of(blur: Blur, mark: Proposal, grid: Grid) -> bool:
    """Whether the data have this blur's own zeros. What else they hold is then noise, as of compression."""
    given, marked = blur.on(grid), mark.blur.on(grid)
    return mark.depth > SURE and grid.mean(np.abs(given - marked) ** 2) < _SAME * grid.mean(
        np.abs(given) ** 2
    )


def _mirrored(blur: Blur, ndim: int) -> Blur:
    kernel = blur.kernel(ndim)
    return Kernel(np.flip(np.pad(kernel, [(0, 1 - n % 2) for n in kernel.shape])), placed=True)


def psf_misfit(observation: Observation, values: np.ndarray, blur: Blur, noise: np.ndarray) -> Misfit | None:
    """What is wrong with `blur`, if anything.

    `values` are the data with their gaps filled in. Their noise may have the spectrum `noise`, on their grid.
    """
    modulus, shape = np.abs(blur.on(observation.grid)), observation.values.shape
    if min(shape) < _SHORTEST or np.prod(shape) < _FEWEST or modulus.min() > _HARMLESS * modulus.max():
        return None
    if modulus.flat[0] < modulus.max() / 2:  # a filter that is no blur has no rivals
        return None
    envelope = _envelope(observation, values, blur, noise)
    transfer, needed, best = blur.on(envelope.data.grid), _needed(envelope), None
    own = envelope.fit(transfer).misfit
    if own - envelope.free_fit(transfer).misfit > _SUSPECT * needed:
        found = proposals(observation, values)
        if any(_is_mark_of(blur, one, envelope.data.grid) for one in found):
            return None
        motion = next((one.blur for one in found if one.family == "motion"), None)
        rivals = [_best(family, envelope) for family in families(blur, values.ndim, motion)]
        best = min(rivals, key=lambda rival: rival.fitted.misfit)
    beaten = best and own - (1 + _SLACK) * best.fitted.misfit > needed
    if best and beaten and _denied(blur, best, envelope) > _SHARE_DENIED:
        if _contradiction(envelope, best.blur) > needed + _CONTRADICTED:
            return Misfit(_NO_RIVAL + _by_region(observation, values, best, noise), None)
        varies = _by_region(observation, values, best, noise) or " (if the blur varies, where it is least)"
        if is_reversed(values, best.blur):
            best = best._replace(blur=_mirrored(best.blur, values.ndim), words=best.words + ", then reversed")
        return Misfit(f"{_TOO_SHARP}. They fit " + best.words + varies, best.blur)
    if best and _contradiction(envelope, blur) > needed + _CONTRADICTED:
        return Misfit(_NO_RIVAL + _by_region(observation, values, best, noise), None)
    if is_reversed(values, blur):
        words = "the PSF is the wrong way round, as if made for correlation: the data fit it reversed"
        return Misfit(words, _mirrored(blur, values.ndim))
    return None


def doubting(wiener: Wiener, grid: Grid) -> Wiener:
    """The same spectra, with the noise that a large error in the transfer function would make."""
    spectrum = np.minimum(wiener.image, wiener.image.flat[1:].max())
    return wiener._replace(
        noise=wiener.noise + _ERROR**2 * levelled(np.abs(wiener.transfer) ** 2, grid) * spectrum
    )
