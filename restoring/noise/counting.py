"""Deciding between Gaussian, Poisson and camera noise, and finding the numbers that were not given."""

from typing import Any, NamedTuple

import numpy as np

from ...imaging import Finding
from ...imaging.wording import either
from ..measurement import Measurement
from ..screening.levels import quantum
from .law import Law
from .stated import NoiseModel
from .variance import SIGNIFICANT, variance_curve

#: Values are whole multiples of a step if they are all this near to one, in steps.
_WHOLE = 1e-3
#: Data are bare counts if their variance is within this factor of their mean.
_POISSON = 1.2
#: Differences between neighbours are judged from this many photons in three pixels, at this many places, and
#: must have the variance of counts to within this share.
_FEW_PHOTONS, _FEWEST, _NEAR_POISSON = 10, 1000, 0.07
#: Numbers that were given are doubted if the measured variance is off by this factor.
_OFF = 1.8
#: Where a fitted line nears 0 it is unsure, so the variance stops at this share of the darkest class's.
_DARKEST = 0.7


class Growth(NamedTuple):
    """The law, or None for even noise; the fields of the `Noise` that it gives; and what is doubtful."""

    law: Law | None
    found: dict[str, Any]
    findings: list[Finding]


def _photon(total: np.ndarray) -> float | None:
    """The step of which all values are whole multiples, if there is one and none is negative."""
    step, seen = quantum(total), total[np.isfinite(total)]
    if not step > seen.max() * np.finfo(np.float32).eps or seen.min() < -_WHOLE * step:
        return None
    return step if np.abs(seen / step - np.rint(seen / step)).max() < _WHOLE else None


def _varies_as_counts(photons: np.ndarray) -> bool:
    """Whether the differences between neighbours are Poisson's in most places, both dark and bright.

    This needs no model of the scene, which sharp stars can mislead about the noise.
    """
    rows = np.moveaxis(photons, int(np.argmax(photons.shape)), 0)
    before, middle, after = rows[:-2], rows[1:-1], rows[2:]
    sums, bends = before + middle + after, before - 2 * middle + after
    seen = sums > _FEW_PHOTONS
    if seen.sum() < max(_FEWEST, np.isfinite(sums).sum() / 2):
        return False
    halves = np.array_split((bends[seen] ** 2 / (2 * sums[seen]))[np.argsort(sums[seen])], 2)
    # The mean of a chi-square below 4, which is a normal's two deviations.
    dark, bright = (
        np.log(np.mean(half[half < 4]) / 0.774) if np.any(half < 4) else np.inf for half in halves
    )
    return bool(
        abs(dark) < _NEAR_POISSON and abs(bright) < 2 * _NEAR_POISSON and np.mean(halves[0] < 4) > 0.93
    )


def _described(law: Law, stated: NoiseModel, darkest: float, scale: float) -> dict[str, Any]:
    """In the data's units. Offset and read noise act only through the intercept, so one is assumed."""
    gain, intercept = law.gain * scale, law.intercept * scale * scale
    if law.counted or stated.kind == "poisson":
        return {"kind": "poisson", "gain": gain}
    offset = stated.offset
    if offset is None:
        offset = darkest * scale if stated.read_noise is None else (stated.read_noise**2 - intercept) / gain
    read_noise = float(np.sqrt(max(intercept + gain * offset, 0.0)))
    return {
        "kind": "camera",
        "gain": gain,
        "intercept": intercept,
        "offset": offset,
        "read_noise": read_noise,
    }


def counting_law(
    data: Measurement, stated: NoiseModel, background: np.ndarray | float, louder: float = 1.0
) -> Growth:
    """The law of data from which `background`, in their own units, was taken.

    Their noise is taken to be `louder` than its variance in one pixel by this factor.
    """
    scale = data.observation.scale
    background = background / scale
    curve, photon = variance_curve(data.stationary, background), _photon(data.values + background)
    curve = curve and curve._replace(variance=louder * curve.variance)
    gain = None if stated.gain is None else stated.gain / scale
    dark = None
    if stated.offset is not None and stated.read_noise is not None:
        dark = stated.offset / scale, (stated.read_noise / scale) ** 2
    bare = dark in (None, (0.0, 0.0)) and photon is not None and abs((gain or photon) / photon - 1) < _WHOLE
    if bare and photon is not None:
        fits = curve is not None and abs(np.log(curve.ratio(photon, 0.0))) < np.log(_POISSON)
        if stated.kind == "auto" and curve is not None and curve.signal.min() > photon:
            # A camera with an offset can come near Poisson's variance, and cross it.
            fits &= curve.misfit(photon, 0.0) <= min(
                curve.flat_misfit(), curve.misfit(*curve.line()) + SIGNIFICANT
            )
        fits = fits or _varies_as_counts((data.values + background) / photon)
        if fits or (stated.kind == "poisson" and abs(photon * scale - 1) < _WHOLE):
            gain, dark = photon, (0.0, 0.0)
        bare = gain is not None and dark is not None

    if gain is not None and dark is not None:
        law = Law(gain, dark[1] - gain * dark[0], bare, background)
    elif (
        curve is not None
        and (line := curve.line(gain, dark))[0] > 0
        and (stated.counts or curve.rises(*line))
    ):
        law = Law(*line, False, background, 0.0 if dark else _DARKEST * curve.variance.min())
    else:
        words = "the data do not show how their noise grows with the signal, so it is taken to be even: give "
        words += either("noise.camera all three of its numbers", "--gain, --offset and --read-noise")
        return Growth(None, {}, [Finding("noise_law_unseen", words)] * stated.counts)

    findings = []
    if curve is not None and abs(np.log(ratio := curve.ratio(law.gain, law.intercept))) > np.log(_OFF):
        words = (
            f"the noise has {ratio:.2g} times the variance that {stated!r} gives it: the gain is what one"
            " photon adds to the data, and " + either("noise='auto'", "--noise auto") + " estimates it"
        )
        findings.append(Finding("noise_law_off", words, ratio=ratio))
    darkest = float(np.nanmin(data.values + background) if curve is None else curve.signal.min())
    return Growth(law, _described(law, stated, darkest, scale), findings * stated.counts)
