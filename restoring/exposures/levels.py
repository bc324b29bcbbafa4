"""Each exposure's level of noise, held against the others'."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...imaging import Finding
from ...imaging.wording import either
from ...inference.image.averaging import Component
from ..channel import Channel
from ..fitted import Fitted
from ..measurement import Measurement
from ..problem import Problem
from .stated import exposure_label

#: The findings by which an exposure says that it cannot tell its noise from the scene.
OPEN = ("inseparable", "noise_level_open", "no_blur")
#: Data are undersampled if their blur passes this share at half a cycle per pixel.
_AT_THE_FOLD = 0.1
#: An exposure's noise is corrected if its differences from the others are off in power by the first factor.
#: Too much is told of from the second.
_OFF, _DISAGREE = 1.1, 2.0


def cannot_tell(channel: Channel) -> bool:
    """Whether the exposure's own fit leaves its noise open."""
    return channel.problem.first.variance is None and any(one.code in OPEN for one in channel.findings)


def levelled(fits: Sequence[Fitted], is_open: Sequence[bool]) -> list[Fitted]:
    """An exposure whose noise `is_open` starts with that of the others, relative to its own spread.

    On finer pixels the differences cannot correct that, and too little noise would be fitted as detail. There
    it is the most that the exposure's spectrum allows.
    """
    levels = np.array(
        [fit.units.grid.mean(fit.components[0].wiener.noise) + fit.components[0].left for fit in fits]
    )
    level, found = levels.max() if all(is_open) else np.median(levels[~np.array(is_open)]), list(fits)
    for k, fit in enumerate(fits):
        if is_finer := fit.instrument is not None and fit.instrument.factor > 1:
            level = fit.components[0].wiener.data.min()
        if is_open[k] and (len(fits) > 1 or (is_finer and not fit.components[0].left)):
            wiener = fit.components[0].wiener._replace(noise=np.full(fit.units.grid.half_shape, level))
            found[k] = replace(fit, components=[Component(1.0, wiener)])
    return found


def corrected(data: Measurement, excess: float, may_fall: bool) -> Measurement:
    """With the noise that the differences show. A law, a map or a colour may hold what they do not."""
    may_fall = may_fall and data.variance is None and not np.ptp(data.fitted.noise)
    if not (excess > _OFF or (may_fall and 0 < excess < 1 / _OFF)):
        return data
    louder = data.changed(lambda wiener: wiener._replace(noise=excess * wiener.noise))
    if data.variance is None or data.law:
        return louder.louder(excess)
    more = (excess - 1) * data.noise_level
    return replace(louder, variance=data.variance + more, excess=data.excess + more)


def _is_undersampled(one: Measurement) -> bool:
    passed = np.abs(one.wiener.transfer)
    return bool(
        passed[one.grid.squared >= one.grid.squared.max() / one.axes].max() > _AT_THE_FOLD * passed.max()
    )


def disagreements(problem: Problem, excess: Sequence[float]) -> list[Finding]:
    """A finding if any exposure differs too much from the others."""
    worst, advice = (
        int(np.argmax(excess)),
        "check the PSFs, and that the scene has neither changed nor turned",
    )
    if problem.factor == 1 and any(map(_is_undersampled, problem.exposures)):
        advice = "the pixels are too coarse for shifts between them, so try " + either(
            "upsample=2", "--upsample 2"
        )
    words = (
        f"it differs from the others by {np.sqrt(excess[worst]):.1f} times its noise, so that was raised: "
    )
    found = Finding(
        "exposures_disagree", exposure_label(worst) + words + advice, exposure=worst, factor=excess[worst]
    )
    return [found] * (excess[worst] > _DISAGREE)
