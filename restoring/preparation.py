"""One channel's data before any model sees them: defects set aside, and known light taken off."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..imaging import Blur, Finding
from ..imaging.gamma import Gamma
from ..imaging.psf.varying import Varying
from ..imaging.wording import either
from ..models.likelihoods.censored import Bounds
from .blend import Blend
from .finish import Finish, flux_factor
from .haze.veil import Haze
from .measurement import without
from .noise.assumed import Known
from .noise.stated import NoiseModel
from .screening.clipping import shortfall, without_clipping
from .screening.examination import Screened, examine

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
    #: Set if the background holds the data's own haze.
    haze: Haze | None = None


def check_facts(facts: Facts, values: np.ndarray, whole: bool = True) -> None:
    """Refuse facts that contradict each other or one channel's `values`, which need not be `whole`."""
    seen = ~np.isnan(values)
    if np.any(~np.isfinite(facts.background) & seen):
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
    #: What is known of the clipped values, which are draws or missing, and the lamps that were taken out.
    bounds: Bounds | None
    layer: np.ndarray | float
    facts: Facts
    #: The same for each further exposure.
    others: tuple["Prepared", ...] = ()

    def without(self, lone: np.ndarray) -> "Prepared":
        """With these pixels among those that are set aside."""
        return self._replace(screened=self.screened._replace(defects=self.screened.defects | {"lone": lone}))

    def findings(self) -> list[Finding]:
        return self.screened.counts.left_out(self.facts.gamma, self.facts.saturation is not None)

    def finish(self, blend: Blend) -> Finish:
        problem, offset, highlights = blend.problem, self.facts.noise.offset or 0.0, self.layer
        is_own = problem.first is problem.exposures[0]  # else the likelihood alone has the bounds
        if (
            is_own
            and self.bounds is not None
            and np.any(lost := np.isnan(self.values) & (self.bounds.side > 0))
        ):
            layer = np.broadcast_to(self.layer, lost.shape)
            level = self.bounds.level + problem.first.expected(layer)
            highlights = layer + shortfall(blend.mean() + layer, lost, level, problem.first.operator)
        share, pedestal, *_ = self.facts.haze or (1.0, 0.0)
        return Finish(
            problem.positive, offset + pedestal, highlights, self.facts.gamma, flux_factor(blend), share
        )


def prepare(
    values: np.ndarray, blurs: Collection[Blur], facts: Facts, rounding: float = 0.0, lamps: bool = True
) -> Prepared:
    """Prepare data that are NaN where missing, and that JPEG rounded to steps of `rounding`.

    Saturated `lamps` may be taken out of them.
    """
    blurs = [blur.sharpest() if isinstance(blur, Varying) else blur for blur in blurs]
    saturation, noise = facts.saturation, facts.noise
    if facts.gamma is not None:
        rounding = rounding and float(
            np.nanmean(facts.gamma.decode(values + rounding / 2) - facts.gamma.decode(values - rounding / 2))
        )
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
    values, bounds, layer, light = without_clipping(
        without(values, screened.set_aside), screened, background, lamps
    )
    known = Known(noise, facts.variance, np.nan_to_num(background) + light, rounding)
    return Prepared(values, known, screened, bounds, layer, facts)
