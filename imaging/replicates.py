"""Replicates: images of different scenes that share one model and its parameters. Their periodograms add."""

import functools
import math
import statistics
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from .accuracy import Accuracy
from .observation import Observation, observe
from .periodogram import Periodogram, periodogram, pooled
from .psf.blur import Blur


def replicate_label(number: int) -> str:
    """What to put before a line about this image."""
    return f"image {number}: "


def observe_all(
    images: Sequence[np.ndarray],
    blurs: Collection[Blur],
    boundary: str,
    standardize: bool,
    accuracy: Accuracy,
) -> list[Observation]:
    """Place checked images of one shape on their grid. If standardised, they share a scale but no mean."""
    each = [observe(values, blurs, boundary, standardize, accuracy=accuracy) for values in images]
    if len(each) == 1 or not standardize:
        return each
    scales = np.array([one.scale for one in each])
    seen = [np.count_nonzero(~one.missing) for one in each]
    scale = float(scales.max()) * math.sqrt(np.average((scales / scales.max()) ** 2, weights=seen))
    for one in each:  # standardising has made these arrays
        np.multiply(one.values, one.scale / scale, out=one.values)
    return [replace(one, scale=scale) for one in each]


def _under(taper: float, observation: Observation, filled: np.ndarray) -> Periodogram:
    if not taper:
        return periodogram(observation, filled)
    data, seen = pooled(observation, [filled], taper), 1 - observation.missing.mean()
    return replace(data, count=seen * data.count, power=seen * data.power)


def _added(first: Periodogram, second: Periodogram) -> Periodogram:
    return replace(
        first,
        count=first.count + second.count,
        power=first.power + second.power,
        unresolved=max(first.unresolved, second.unresolved),
        replicates=first.replicates + second.replicates,
    )


def joint_periodogram(observations: Sequence[Observation], filled: Sequence[np.ndarray]) -> Periodogram:
    """The periodogram of all the `observations`, whose missing pixels are imputed in `filled`."""
    first, pairs = observations[0], list(zip(observations, filled, strict=True))
    if len(pairs) == 1:
        return periodogram(*pairs[0])
    # They share a spectrum, so the taper that suits most of them suits all.
    is_open = first.grid.shape != first.values.shape
    taper = statistics.median_high(periodogram(*pair).taper for pair in pairs) if is_open else 0.0
    return functools.reduce(_added, (_under(taper, *pair) for pair in pairs))
