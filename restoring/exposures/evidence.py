"""Comparing the stationary models on several exposures at once.

They share a model's noise spectrum and its precision, up to each one's level, which is taken as known.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...evidence import log_model_prior, probabilities
from ...evidence.doubts import doubts, remarks
from ...evidence.estimation import estimate
from ...evidence.flags import flag_findings
from ...evidence.ranking import Ranking
from ...imaging import Observation, Periodogram, observe, periodogram
from ...imaging.periodogram import tapered
from ...imaging.progress import stage
from ...imaging.psf.blur import Transfer
from ...inference.fitting.candidates import fit_candidates
from ...inference.seeds import generator
from ..measurement import Measurement
from ..noise.colour import Verdict
from ..selection import Selection, crossed
from ..task import Task
from .differences import Rotation, residuals


class Coadded(Transfer):
    """The blur of a coadd. Its far wings are an artefact of coadding, so it has its exposures' `extent`."""

    def __init__(
        self, transfer: np.ndarray, shape: tuple[int, ...], extent: tuple[int, ...], count: int
    ) -> None:
        super().__init__(transfer, shape)
        self._extent, self._count = extent, count

    def __repr__(self) -> str:
        return f"coadd({self._count} exposures)"

    def extent(self, ndim: int) -> tuple[int, ...]:
        return self._extent


def _power(values: np.ndarray, observation: Observation, taper: float) -> Periodogram:
    if taper:
        return tapered(values[None], observation.grid, taper, observation, values.size)
    return periodogram(replace(observation, values=values))


def _rotated(
    terms: Sequence[Measurement], image: np.ndarray, task: Task
) -> tuple[Observation, Periodogram, np.ndarray]:
    """The coadd, its periodogram with that of the differences, and its transfer function."""
    grid, frame, settings = terms[0].grid, terms[0].observation.frame, task.settings
    rotation, left = (
        Rotation.of(terms, coloured=False),
        residuals(terms, image, generator(settings.seed, "gaps")),
    )
    coadd, rest = rotation.split(
        [grid.forward(one.operator(image) + own) for one, own in zip(terms, left, strict=True)]
    )
    peak = (
        rotation.length.flat[0]
        if rotation.length.flat[0] > rotation.length.max() / 2
        else rotation.length.max()
    )
    unit = terms[0].observation.scale / peak
    observation = observe(unit * grid.inverse(coadd)[frame], [], "periodic", settings.standardize)
    observation = replace(observation, grid=grid)
    data, counts = periodogram(observation), np.sum([~one.observation.missing for one in terms], axis=0)
    each = (
        _power(unit / observation.scale * grid.inverse(half)[frame], observation, data.taper) for half in rest
    )
    power = functools.reduce(np.add, (one.ordinates for one in each)) / (len(terms) - 1)

    # Each exposure was divided by its noise. The evidence is a density of the data as they were given.
    logs = [math.log(one.observation.scale * math.sqrt(one.noise_level) / unit) for one in terms]
    count = data.count * np.mean((counts - 1).clip(0))
    shares = [np.mean(~one.observation.missing) for one in terms]
    jacobian = -data.freedom * float(np.dot(shares, logs))
    spare = Periodogram(grid, count, count * power, data.lag_window, data.standardized, data.log_scale)
    return observation, replace(data, spare=spare, log_jacobian=jacobian), rotation.length / peak


def compared_jointly(
    terms: Sequence[Measurement], image: np.ndarray, extent: tuple[int, ...], task: Task
) -> Selection:
    """Compare the task's models on the `terms`, whose gaps an `image` fills. `extent` is their blurs'.

    The differences show the noise apart from the scene, so no model needs a penalty.
    """
    (observation, data, transfer), settings = _rotated(terms, image, task), task.settings
    blur = Coadded(transfer, observation.grid.shape, extent, len(terms))
    candidates, labels = crossed({"": blur}, task.models, observation.values, observation)
    log_prior = log_model_prior([candidate.name for candidate in candidates], task.model_prior)
    thorough = settings.method != "auto"
    arriving = fit_candidates(
        candidates, observation, data, thorough=thorough, seed=settings.seed, accuracy=task.accuracy
    )
    entries = estimate(arriving, data, log_prior, settings, stage("models", 0.9, len(candidates)))
    estimates = [entry.estimate for entry in entries]
    weights = probabilities([one.log_evidence for one in estimates], log_prior)
    ranking = Ranking(entries, labels, log_prior, weights, data, settings)
    harmless = ["tie", "few draws"] * (not thorough)
    findings = flag_findings(
        ranking.names, ranking.flags, ranking.probability, ranking.could_matter(), harmless
    )
    findings += remarks(candidates) + doubts(ranking, observation, True)
    verdict = Verdict(weights, np.zeros(len(entries)), estimates)
    return Selection(ranking, observation, verdict, observation.values, findings)
