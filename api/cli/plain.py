"""A restoration in a few plain lines: what was chosen, how sure that is, and what it gained."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ..restoring.outcome import Outcome
    from ..results.restoration import Restoration

_SCENES = {
    "stationary": "a smooth random field",
    "patches": "edges and texture",
    "total_variation": "flat regions with sharp edges",
    "envelope": "smooth light that varies most where it is bright",
    "points": "stars or beads on extended light",
    "spikes": "spikes of both signs",
    "square_root": "fluorescence on a dark ground",
    "log_normal": "positive light of widely varying brightness",
    "sparse": "points on a smooth background",
}
#: A lead of this many standard errors is rarely chance.
_CLEAR = 2.0
_LABEL, _WIDTH = 10, 80
MORE = "Add --verbose for the tables behind this."


def _scene(outcome: "Outcome") -> str:
    members = outcome.blend.members
    if len(members) == 1:
        return f"{_SCENES[members[0].name]} (the image prior {members[0].name!r})"
    return "a mix of image priors: " + ", ".join(f"{one.name} {one.weight:.0%}" for one in members)


def _certainty(outcome: "Outcome") -> str:
    (best, *others), members = outcome.scores, outcome.blend.members
    if not others:
        return "unknown, since no other image prior was tried"
    if len(members) > 1:
        return "no one prior is clearly the best for these data, so their results were averaged"
    if members[0].name != best.prior:
        return f"not very: {best.prior!r} predicts held-out data better, but did not converge"
    if members[0].solution.is_decisive:
        return "very: the points that were found account for most of the data"
    if any(row.score > best.score for row in others):
        return "not very: the data cannot tell the best priors apart, so the one that adds least was taken"
    lead = min(-row.score / row.error if row.error else 0.0 for row in others)
    return (
        f"{'very' if lead >= _CLEAR else 'not very'}: it predicts held-out data best of {len(others) + 1}"
        f" priors, by {lead:.1f} standard errors"
    )


def _noise(outcome: "Outcome") -> str:
    noise, spectrum = outcome.noise, outcome.blend.problem.exposures[0].fitted.noise
    kinds = {
        "poisson": f"counted photons, each adding {noise.gain:.3g}",
        "camera": f"a camera's, with a gain of {noise.gain:.3g} and an offset of {noise.offset:.4g}",
        "variance": "as given for each pixel",
    }
    even = "white" if np.allclose(spectrum, spectrum.mean(), atol=0) else "correlated between pixels"
    return f"{kinds.get(noise.kind, even)}; standard deviation {noise.std:.3g}"


def _gain(outcome: "Outcome") -> str:
    if np.isnan(gain := outcome.estimated_gain):
        return "cannot be estimated for these data"
    linear = all(one.solution.is_filter for one in outcome.blend.members)
    return f"about {gain:.1f} dB less error than the input, as estimated from the data" + (
        "" if linear else " for a linear filter; this choice usually gains more"
    )


def in_plain_words(restoration: "Restoration", gain: str | None = None) -> str:
    """A block for each channel. `gain` replaces the estimate, if the truth is known."""
    lines, several = restoration.summary()[:1], restoration.channel_axis is not None
    for k in restoration.distinct_channels:
        outcome = restoration.outcomes[k]
        facts = {
            "Blur": repr(restoration.psf[k] if several else restoration.psf),
            "Noise": _noise(outcome),
            "Scene": _scene(outcome),
            "How sure": _certainty(outcome),
            "Gain": gain or _gain(outcome),
        }
        lines += ["", f"Channel {k}"] if several else [""]
        for label, text in facts.items():
            lines += textwrap.wrap(
                text, _WIDTH, initial_indent=f"{label}:".ljust(_LABEL), subsequent_indent=" " * _LABEL
            )
    return "\n".join(lines)
