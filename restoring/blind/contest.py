"""Scoring blurs by how well each helps to remove noise that is added on purpose.

Under the right blur the scene is simple, so noise is easy to tell from it. The data get fresh noise ``w``,
are restored under each blur, and the blurred result is held against ``y - w (own / added)``, whose noise is
independent of theirs. Here ``own`` and ``added`` are the variances of the two noises.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...imaging import Blur, Observation
from ...imaging.observation import open_grid
from ...inference.image.hypothesis import Wiener
from ..parts import representative_parts
from ..problem import Problem
from ..screening.levels import roughness
from ..solution import ImagePrior

#: The added noise is this many times the data's own in deviation, and at least this share of the scene's.
#: Then neither an error in the noise's level nor a small one in the blur decides.
_LOUDER, _LEAST = 2.0, 0.03
#: The generic scene's power falls as the frequency to the power of its number of axes plus this.
_SLOPE = 0.5
#: It is taken to make at least this share of the data's squared slopes; the noise makes the rest.
_LEAST_SLOPES = 0.1


def _problem(noisy: Observation, blur: Blur, noise: float, slopes: float) -> Problem:
    """The problem under a generic scene whose blurred image has these mean squared `slopes`."""
    grid = open_grid(noisy.values.shape, [blur])
    transfer, squared = blur.on(grid), sum(nu**2 for nu in grid.nu)
    scene = (squared + max(grid.shape) ** -2.0) ** (-(grid.ndim + _SLOPE) / 2)
    laplacian = sum(4 * np.sin(np.pi * nu) ** 2 for nu in grid.nu)
    scene *= slopes / grid.mean(laplacian * np.abs(transfer) ** 2 * scene)
    return Problem.of(replace(noisy, grid=grid), Wiener(transfer, scene, np.full(scene.shape, noise)))


def held_out_errors(
    problem: Problem, blurs: Sequence[Blur], prior: ImagePrior, room: float, rng: np.random.Generator
) -> np.ndarray:
    """The squared error of each blur's prediction.

    The scene is cut off where it leaves the data's range by `room` times that range.
    """
    extent = np.max([blur.extent(problem.grid.ndim) for blur in blurs], axis=0)
    own = roughness(problem.values.squeeze()) ** 2
    added = max(_LOUDER**2 * own, _LEAST**2 * np.nanvar(problem.values))
    low, high = np.nanmin(problem.values), np.nanmax(problem.values)
    errors, room = np.zeros(len(blurs)), room * (high - low)
    for (part,) in representative_parts([problem], extent.tolist()):
        values, noise = part.values, rng.normal(0, np.sqrt(added), part.values.shape)
        steps = [np.diff(values, axis=axis) ** 2 for axis, n in enumerate(values.shape) if n > 1]
        slopes = sum(np.nansum(each) / max(np.isfinite(each).sum(), 1) for each in steps)
        slopes = max(slopes - 2 * problem.axes * own, _LEAST_SLOPES * (slopes or added))
        noisy = replace(part.observation, values=part.observation.values + noise)
        for k, blur in enumerate(blurs):
            trial = _problem(noisy, blur, added + own, slopes)
            scene = prior.solve([trial], rough=True)[0].image.clip(low - room, high + room)
            predicted = trial.grid.filter(scene, trial.wiener.transfer)[noisy.frame]
            errors[k] += np.nansum((predicted - values + noise * own / added) ** 2)
    return errors
