"""From the verdict on the models to the noise that the image priors assume, and a record of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...imaging import Finding
from ...inference import Fit, ImagePosterior
from ...inference.image.hypothesis import Wiener
from ..measurement import Measurement, filled
from .aliasing import aliased_axes, without_aliases
from .colour import Verdict
from .counting import Growth, counting_law
from .hidden import hidden_noise, raised
from .model import Noise
from .quiet import Quiet, capped
from .stated import NoiseModel

#: A model's lead is worth telling of from this many nats.
_LEAD = 5.0
#: A given variance is doubted if the models find this many times more, or less.
_OFF = 3.0
#: A blur that keeps this share of every frequency's amplitude leaves no band in which to see the noise alone.
_SLIGHT = 0.2
_GRAIN = (
    "the blur is too slight to tell the noise from the scene's own fine grain, so noise_std is an upper bound"
    " and grain may have been smoothed away: if you know the noise, give its variance"
)


class Known(NamedTuple):
    """What is known of one channel's noise, and the `background` that was taken from its data."""

    noise: NoiseModel
    variance: np.ndarray | None
    background: np.ndarray | float
    rounding: float = 0.0


def _overruled(fits: Sequence[Fit], verdict: Verdict) -> dict[str, Any]:
    """The model of the same blur with the most evidence, if its penalty kept it from being used."""
    used = int(verdict.weights.argmax())
    rivals = [k for k, fit in enumerate(fits) if fit.candidate.blur is fits[used].candidate.blur]
    best = max(rivals, key=lambda k: verdict.estimates[k].log_evidence)
    lead = verdict.estimates[best].log_evidence - verdict.estimates[used].log_evidence
    penalty = verdict.penalties[best] - verdict.penalties[used]
    if not _LEAD < lead < penalty:
        return {}
    return {"passed_over": fits[best].candidate.name, "lead": float(lead), "penalty": float(penalty)}


def _whitened(data: Measurement, level: float) -> Measurement:
    """The data under white noise of this variance. What the models' noise has beyond it is scene."""

    def change(wiener: Wiener) -> Wiener:
        wiener = capped(wiener, np.minimum(level / wiener.noise, 1.0))
        return wiener._replace(noise=np.full(wiener.noise.shape, level))

    return data.changed(change)


def _grainy(wiener: Wiener, quiet: Quiet | None) -> bool:
    """Whether the models' noise holds some of the scene, and no frequency shows how much."""
    kept = np.abs(wiener.transfer)
    slight = bool(kept.min() > _SLIGHT * kept.max())
    return slight and quiet is not None and quiet.cap(wiener, False) is not None


def _given(data: Measurement, variance: np.ndarray, grainy: bool) -> tuple[Measurement, list[Finding]]:
    """The data with each pixel's variance as given, and a doubt if the data's noise is not like that."""
    scale, seen = data.observation.scale, ~data.observation.missing
    variance = filled(np.where(seen, variance / scale / scale, np.nan))
    ratio = (data.stationary.noise_std() / scale) ** 2 / variance[seen].mean()
    doubt = (
        f"the data's noise seems to have {ratio:.2g} times the variance that was given: check that it is a"
        " variance, not a standard deviation or a weight, and in the square of the data's units"
    )
    data = replace(_whitened(data, variance[seen].mean()), variance=variance)
    return data, [Finding("variance_off", doubt, ratio=ratio)] * (
        not 1 / _OFF < ratio < (np.inf if grainy else _OFF)
    )


def _counted(data: Measurement, known: Known) -> tuple[Measurement, Growth]:
    """The data under noise that grows with the signal, if theirs does."""
    noise, louder = data.fitted.noise, 1.0
    # A leak spreads each pulse, which takes nothing from the noise in the broad features. That level holds.
    if is_leak := noise.ndim > 1 and len(noise) > 1 and not np.ptp(noise, axis=0).any():
        louder = noise.max() / data.grid.mean(noise)
    growth = counting_law(data, known.noise, known.background, louder)
    if np.ptp(noise) and not (growth.law and growth.law.counted):
        # Uneven noise can win as coloured noise, which hides that the data are bare counts.
        white = counting_law(_whitened(data, np.median(noise)), known.noise, known.background)
        growth = white if white.law and white.law.counted else growth
    if (law := growth.law) is None:
        return data, growth
    variance = law.variance(filled(data.values))
    if law.counted or known.noise.counts or is_leak or not np.ptp(noise):
        data = _whitened(data, variance[~data.observation.missing].mean())
    return replace(data, variance=variance, law=law), growth


def _adapted(
    data: Measurement, quiet: Quiet | None, known: Known
) -> tuple[Measurement, dict[str, Any], list[Finding]]:
    """The data under the noise that the data show, how it differs from the models', and doubts."""
    observation, wiener = data.observation, data.fitted
    findings: list[Finding] = []
    if known.variance is not None:
        data, findings = _given(data, known.variance, _grainy(wiener, quiet))
        return data, {"kind": "variance"}, findings
    found: dict[str, Any] = {"aliased": aliased_axes(observation.values, wiener.transfer)}
    if known.rounding:  # quiet regions have no such error to show
        quiet = None
    if (
        quiet
        and not found["aliased"]
        and (hidden := hidden_noise(quiet.white, quiet.spectrum, data.grid, wiener)) is not None
    ):
        data, found["raised"], quiet = data.changed(lambda one: raised(one, hidden)), True, None
    # Aliases grow with the scene's contrast, and would pass for noise that grows with its brightness.
    if known.noise.counts or (known.noise.kind == "auto" and not found["aliased"]):
        data, (law, of_law, findings) = _counted(data, known)
        if law is not None:
            return data, of_law | {"raised": "raised" in found}, findings
    if quiet is not None and (cap := quiet.cap(wiener, bool(found["aliased"]))) is not None:
        data, found["capped"] = data.changed(lambda one: capped(one, cap)), True
        findings = findings + [Finding("grain_or_noise", _GRAIN)] * _grainy(wiener, quiet)
    if found["aliased"]:
        data = data.changed(lambda one: without_aliases(one, observation.grid, found["aliased"]))
    return data, found, findings


def _with_rounding(data: Measurement, step: float) -> Measurement:
    """With the error of rounding to this `step` added to the noise."""
    added = (step / data.observation.scale) ** 2 / 12
    data = data.changed(lambda wiener: wiener._replace(noise=wiener.noise + added))
    if data.law is None or data.variance is None:
        return data
    law = data.law._replace(
        intercept=data.law.intercept + added, darkest=data.law.darkest + added, counted=False
    )
    return replace(data, variance=data.variance + added, law=law)


def assume_noise(
    stationary: ImagePosterior, fits: Sequence[Fit], verdict: Verdict, known: Known | None
) -> tuple[Measurement, Noise, list[Finding]]:
    """The data, their noise, and doubts. Without `known`, the noise is that of the stationary models."""
    data = Measurement(stationary)
    data, found, findings = (data, {}, []) if known is None else _adapted(data, verdict.quiet, known)
    if known is not None and known.rounding and known.variance is None:
        data, found["rounding"] = _with_rounding(data, known.rounding), known.rounding
    name = fits[int(verdict.weights.argmax())].candidate.name
    noise = Noise(name, data.stationary.noise_std(), **found, **_overruled(fits, verdict))
    return data, noise, findings + noise.findings()
