"""What the priors for positive scenes share."""

import numpy as np

from ...imaging.psf.band_pass import has_lobes, is_band_pass
from ...imaging.smoothing import gaussian_filter
from ..measurement import Measurement, filled
from ..problem import Problem
from ..screening.levels import is_spread
from ..solution import ImagePrior

#: Data count as negative if this share of them lies this many noise deviations below 0, once smoothed.
#: Smoothing over that many pixels leaves well under half of white noise.
_SHARE, _DEVIATIONS, _WIDTH = 0.01, 2.0, 2.0
#: A field around 0 rises about as far as it falls. Sources on an empty sky rise this many times as far.
_BRIGHTER = 10.0


def lifted(data: Measurement) -> np.ndarray:
    """The data with their gaps filled, bent away from 0 where they are within the noise of it."""
    values = filled(data.values) / (abs(data.passed) or 1.0)
    root = np.hypot(values, 2 * data.deviation)
    return np.where(values > 0, (root + values) / 2, 2 * data.deviation**2 / (root + np.abs(values)))


def under_band_pass(data: Measurement) -> bool:
    """Whether the kernel has lobes and spreads no light. Then the data's sign tells nothing."""
    transfer, normalised = data.wiener.transfer, np.isclose(data.passed, 1)
    if normalised and np.abs(transfer).max() < 1 + 1e-6:
        return False
    kernel = data.grid.lags(transfer)
    return (
        is_band_pass(kernel)
        if normalised
        else has_lobes(kernel) or bool(abs(data.passed) < np.abs(transfer).max() / 2)
    )


def _falls_below(data: Measurement, smooth: np.ndarray) -> bool:
    return bool(np.mean(smooth < -_DEVIATIONS * data.deviation) > _SHARE or data.passed <= 0)


def negative(data: Measurement) -> bool:
    """Whether no positive scene could have given these data."""
    if under_band_pass(data):
        return False
    values = filled(data.values)
    return _falls_below(data, values if values.min() >= 0 else gaussian_filter(values, _WIDTH))


def seems_positive(data: Measurement) -> bool:
    """Whether the data are of light: counts, or bright things on a sky that is negative only by noise."""
    if under_band_pass(data):
        return False
    if (values := filled(data.values)).min() >= 0:
        return data.passed > 0
    if _falls_below(data, smooth := gaussian_filter(values, _WIDTH)):
        return False
    return bool(data.law is not None or smooth.max() > -_BRIGHTER * np.quantile(smooth, _SHARE))


def is_diffuse(data: Measurement) -> bool:
    """Whether the light is spread over the scene, and not held by a few points."""
    return is_spread(filled(data.values))


class PositivePrior(ImagePrior):
    is_positive = True

    def objection(self, problem: Problem) -> str | None:
        if under_band_pass(problem.first):
            return "it needs a PSF that spreads light, but this is a band-pass kernel"
        return (
            "it needs a positive scene, but the data are negative beyond their noise"
            if negative(problem.first)
            else None
        )
