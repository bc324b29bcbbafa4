"""Which of the compared models to restore with: the evidence, less a penalty on noise that may be scene.

No scene has exactly a model's spectrum, and coloured noise wins evidence by filling in the difference. The
penalty depends on the data, so its outcome is a set of weights and not a probability.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...evidence import Estimate, probabilities
from ...evidence.penalty import penalty
from ...evidence.quadrature import integral
from ...imaging import Observation, Periodogram
from ...imaging.accuracy import Accuracy
from ...inference import Fit
from ...inference.image.averaging import NEGLIGIBLE, sampled_spectra
from ...inference.image.hypothesis import Hypothesis, best_spectra
from .quiet import Quiet, quiet_regions, whitened

#: The handicap for each factor of e by which coloured noise exceeds the quiet regions' power in some band.
EXCESS_HANDICAP = 0.1
#: Noise can only imitate the scene where that shows, so the handicap falls once it shows at under this share
#: of the frequencies.
_VISIBLE = 0.25
#: The frequencies at which the models' noise is sampled.
_FREQUENCIES = 4000
#: A model this many nats behind would get under 2 % of the weight, and is not worth integrating for it.
_BEHIND = 4.0


class Verdict(NamedTuple):
    """For each model its weight in the restoration, its penalty, and its estimate, improved if it is used."""

    weights: np.ndarray
    penalties: np.ndarray
    estimates: list[Estimate]
    #: None if the noise was not examined.
    quiet: Quiet | None = None


def _at_best(fit: Fit) -> Hypothesis:
    return Hypothesis.at(fit.candidate, *fit.current_best)


def _penalties(
    fits: Sequence[Fit], log_evidence: np.ndarray, quiet: Quiet, data: Periodogram, rng: np.random.Generator
) -> np.ndarray:
    stored = quiet.band.size - 1
    index = 1 + rng.choice(stored, min(_FREQUENCIES, stored), replace=False)
    # Each frequency has a twin in the second row, which differs along the first axis alone.
    row = quiet.band[0].size
    pairs = np.append(index, np.minimum(row + index % row, stored))
    noises = [
        sampled_spectra([_at_best(fit)], fit.current_best[1][None], pairs)[1][0].reshape(2, -1)
        for fit in fits
    ]
    excesses = np.array([quiet.excess(noise[0], index) for noise in noises])
    handicaps = np.array([fit.candidate.handicap for fit in fits])
    plainest = int(np.lexsort((log_evidence, handicaps == 0))[-1])
    wiener = best_spectra(fits[plainest])
    gain, visible = np.abs(wiener.transfer) ** 2, quiet.grid.mean(wiener.signal / wiener.data)
    # Noise that is merely uneven exceeds the quiet regions too: as white noise does, or its highest band.
    of_white = 1.0 if handicaps.all() else excesses[plainest].max()
    excess = np.log(
        np.maximum(excesses.max(axis=1) / np.maximum(of_white, quiet.unevenness(excesses, gain)), 1.0)
    )
    # No scene is independent from row to row, so noise that is cannot be scene, however uneven it is.
    excess[[len(quiet.band) > 1 and np.allclose(noise[0], noise[1], atol=0) for noise in noises]] = 0.0
    return np.where(
        handicaps,
        penalty(1.0, data) * (handicaps * min(visible / _VISIBLE, 1.0) + EXCESS_HANDICAP * excess),
        0.0,
    )


def _weigh(fits: Sequence[Fit], estimates: list[Estimate], offsets: np.ndarray) -> np.ndarray:
    """Weights by evidence plus `offsets`. Leaders that had only been approximated are integrated first."""
    while True:
        standing = np.array([estimate.log_evidence for estimate in estimates]) + offsets
        leaders = np.flatnonzero(standing > standing.max() - _BEHIND).tolist()
        rough = [k for k in leaders if "screened" in estimates[k].flags]
        if not rough:
            screened = ["screened" in estimate.flags for estimate in estimates]
            return probabilities(np.where(screened, -np.inf, standing))
        k = max(rough, key=standing.__getitem__)
        fits[k].refine(None)
        estimates[k] = integral(fits[k], fits[k].weighted_points)


def judge_noise(
    fits: Sequence[Fit],
    estimates: Sequence[Estimate],
    log_prior: np.ndarray,
    observation: Observation,
    data: Periodogram,
    rng: np.random.Generator,
    accuracy: Accuracy,
) -> Verdict:
    """Share each blur's probability anew among its models."""
    estimates, weights, penalties = list(estimates), np.zeros(len(fits)), np.zeros(len(fits))
    probability = probabilities([estimate.log_evidence for estimate in estimates], log_prior)
    spectrum = _at_best(fits[int(probability.argmax())]).wiener().data
    quiet = quiet_regions(observation, spectrum, whitened(observation, spectrum, rng, accuracy))
    # A chain over models has no estimate for those that it never entered, but their fits have.
    unvisited = {k: e for k, e in enumerate(estimates) if "never visited" in e.flags}
    for k in unvisited:
        estimates[k] = Estimate(fits[k].score)
    for blur in dict.fromkeys(fit.candidate.blur for fit in fits):
        own = np.array([fit.candidate.blur is blur for fit in fits])
        if probability[own].sum() > NEGLIGIBLE:
            members = np.flatnonzero(own).tolist()
            log_evidence = np.array([estimates[k].log_evidence for k in members])
            penalties[own] = _penalties([fits[k] for k in members], log_evidence, quiet, data, rng)
            weights += probability[own].sum() * _weigh(
                fits, estimates, np.where(own, log_prior - penalties, -np.inf)
            )
    return Verdict(
        weights / weights.sum(), penalties, [unvisited.get(k, e) for k, e in enumerate(estimates)], quiet
    )
