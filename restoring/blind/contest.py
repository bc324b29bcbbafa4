"""Scoring blurs by how well each helps to remove noise that is added on purpose.

Under the right blur the scene is simple, so noise is easy to tell from it. The data get fresh noise ``w``,
are restored under each blur, and the blurred result is held against ``y - w (own / added)``, whose noise is
independent of theirs. Here ``own`` and ``added`` are the variances of the two noises.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...imaging import Blur, Grid
from ...imaging.observation import open_grid
from ...imaging.operators.convolution import Convolution
from ...inference.image.hypothesis import Wiener
from ...models.generic import generic_scene
from ...models.likelihoods.gaussian import Gaussian
from ..measurement import Measurement
from ..parts import representative_parts
from ..problem import Problem
from ..screening.levels import roughness
from ..solution import ImagePrior

#: The added noise is this many times the data's own in deviation, and at least this share of the scene's.
#: Then neither an error in the noise's level nor a small one in the blur decides.
_LOUDER, _LEAST = 2.0, 0.03
#: The generic scene makes at least this share of the data's squared slopes; the noise makes the rest.
_LEAST_SLOPES = 0.1


def _trial(data: Measurement, noisy: np.ndarray, blur: Blur, noise: float, slopes: float) -> Measurement:
    """The `noisy` values under a generic scene whose blurred image has these mean squared `slopes`."""
    grid = open_grid(noisy.shape, [blur])
    wiener = Wiener(blur.on(grid), generic_scene(grid), np.full(grid.half_shape, noise))
    wiener = wiener._replace(image=wiener.image * slopes / grid.mean(grid.laplacian * wiener.signal))
    observation = replace(data.observation, values=noisy, grid=grid)
    return Measurement.of(observation, wiener, data.accuracy.for_scoring())


def _under_white_noise(values: np.ndarray, variance: float) -> Gaussian:
    grid = Grid(values.shape)
    return Gaussian(
        Convolution(grid, np.ones(grid.half_shape)), values, np.full(grid.shape, variance**-0.5), variance
    )


def held_out_errors(
    problem: Problem, blurs: Sequence[Blur], prior: ImagePrior, room: float, rng: np.random.Generator
) -> np.ndarray:
    """The squared error of each blur's prediction.

    The scene is cut off where it leaves the data's range by `room` times that range.
    """
    extent = np.max([blur.extent(problem.grid.ndim) for blur in blurs], axis=0)
    whole = problem.first.values
    spread, low, high = np.nanvar(whole), np.nanmin(whole), np.nanmax(whole)
    own = max(roughness(whole.squeeze()) ** 2, np.finfo(float).eps * spread)
    added = max(_LOUDER**2 * own, _LEAST**2 * spread)
    errors, room = np.zeros(len(blurs)), room * (high - low)
    for (part,) in representative_parts([problem], extent.tolist()):
        values = part.first.observation.values
        noisy, held_out = _under_white_noise(values, own).split(1 + added / own, rng)
        steps = [np.diff(values, axis=axis) ** 2 for axis, n in enumerate(values.shape) if n > 1]
        slopes = sum(np.nansum(each) / max(np.isfinite(each).sum(), 1) for each in steps)
        slopes = max(slopes - 2 * problem.axes * own, _LEAST_SLOPES * (slopes or added))
        for k, blur in enumerate(blurs):
            trial = _trial(part.first, noisy, blur, added + own, slopes)
            scene = prior.solve([Problem(trial)])[0].image.clip(low - room, high + room)
            errors[k] += np.nansum((trial.expected(scene) - trial.values + noisy - held_out) ** 2)
    return errors
