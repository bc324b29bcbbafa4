"""One channel's data before any model sees them: defects set aside, and known light taken off."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..imaging import Blur, Finding
from ..imaging.gamma import Gamma
from ..imaging.wording import either
from .blend import Blend
from .finish import Finish, flux_factor
from .noise.assumed import Known
from .noise.stated import NoiseModel
from .screening.examination import Screened, examine
from .screening.highlights import fit_highlights, shortfall

#: Under a blur that is still to be found, saturation spoils the pixels this near to it.
_SPOILED = 2
#: With more than this share of the pixels saturated, too little is left to restore.
_MOST_SATURATED = 0.9


class Facts(NamedTuple):
    """What the user says of one channel; see `deconvolve`."""

    noise: NoiseModel = NoiseModel("auto")
    variance: np.ndarray | None = None
    background: np.ndarray | float = 0.0
    saturation: float | None = None
    positive: bool | None = None
    screen: bool = True
    gamma: Gamma | None = None


def check_facts(facts: Facts, values: np.ndarray, whole: bool = True) -> None:
    """Refuse facts that contradict each other or one channel's `values`, which need not be `whole`."""
    seen = ~np.isnan(values)
    if not np.isfinite(np.broadcast_to(facts.background, values.shape)[seen]).all():
        raise ValueError("the background is not finite: mask the pixels where it is unknown")
    if facts.variance is not None:
        unusable = whole and not np.any(np.isfinite(facts.variance) & (facts.variance > 0))
        if unusable or np.any(facts.variance[seen] < 0):
            raise ValueError("the variance must be positive: 0, NaN and infinity mark a pixel as missing")
        if facts.noise.counts:
            raise ValueError(
                either("variance=", "--variance")
                + f" and {facts.noise!r} both state the noise: pass one of them"
            )
    if facts.noise.kind == "poisson" and np.any(values[seen] < 0):
        raise ValueError(
            "the image has negative values, which Poisson counts cannot: pass the raw counts, with "
            + either("background=", "--background")
            + " for what was subtracted, or use "
            + either("noise='camera'", "--noise camera")
        )
    if facts.gamma and (facts.variance is not None or facts.noise.counts or np.any(facts.background)):
        raise ValueError(
            "variance, background and counted noise describe linear data: they do not go with gamma"
        )


class Prepared(NamedTuple):
    """The blurred scene plus noise, NaN where it is unknown, and what it takes to finish the restoration."""

    values: np.ndarray
    known: Known
    screened: Screened
    #: The saturation level of the data less their background, and the bright sources behind it.
    level: np.ndarray | float
    layer: np.ndarray | float
    facts: Facts

    def findings(self) -> list[Finding]:
        return self.screened.counts.left_out(self.facts.gamma, self.facts.saturation is not None)

    def finish(self, blend: Blend) -> Finish:
        problem, offset = blend.problem, self.facts.noise.offset or 0.0
        highlights, saturated = self.layer, self.screened.saturated
        if saturated.any():
            image = blend.mean() + self.layer
            highlights = highlights + shortfall(image, saturated, self.level, problem.first.operator)
        return Finish(problem.positive, offset, highlights, self.facts.gamma, flux_factor(blend))


def prepare(values: np.ndarray, blurs: Collection[Blur], facts: Facts) -> Prepared:
    """Prepare data that are NaN where missing."""
    saturation, noise = facts.saturation, facts.noise
    if facts.gamma is not None:
        values = facts.gamma.decode(values)
        saturation = saturation and float(facts.gamma.decode(np.array(saturation)))
    if facts.variance is not None:
        values = np.where(np.isfinite(facts.variance) & (facts.variance > 0), values, np.nan)
    screened = examine(values, blurs, facts.screen, saturation, noise.gain or 0.0, facts.variance)
    saturated, background = screened.saturated, facts.background + (noise.offset or 0.0)
    if saturated.sum() > _MOST_SATURATED * np.isfinite(values).sum():
        raise ValueError(
            f"nearly all pixels are saturated at {screened.saturation:g}: check the saturation level"
        )
    values = np.where(screened.set_aside, np.nan, values - background)
    background = np.nan_to_num(background)
    level = (screened.saturation or 0.0) - background
    layer: np.ndarray | float = 0.0
    if saturated.any() and screened.blur is not None:
        layer, light, spoiled = fit_highlights(values, saturated, level, screened.blur)
        values, background = np.where(spoiled, np.nan, values - light), background + light
    elif saturated.any():
        values[ndimage.binary_dilation(saturated, iterations=_SPOILED)] = np.nan
    return Prepared(values, Known(noise, facts.variance, background), screened, level, layer, facts)
