"""`annealing` for large stacks: each step towards the data is a few iterations on the pixels, in float32."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..imaging.arrays import single
from .annealing import CAREFUL, TRUST, estimate, noise_after_step, scene_spectrum
from .problem import Problem
from .solution import Solution
from .solvers import conjugate_gradients

#: The iterations of a step. With two, the edges lag and bright stacks lose up to 0.9 dB.
_ITERATIONS = 5
#: Each step goes on by this share of the last.
_MOMENTUM = 0.3


def anneal_hastily(
    problem: Problem, levels: Iterable[float], denoise: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> Solution:
    """The image after each of the `levels`. `denoise` takes an image and a map of its noise's deviation."""
    grid, instrument = problem.grid, replace(problem.instrument, counting=None)
    cast = single if problem.fits_single else np.asarray
    instrument = instrument.in_single_precision() if problem.fits_single else instrument
    data, relative = cast(problem.data), cast(problem.relative_noise)
    root, information = np.sqrt(relative), instrument.information / problem.noise_level

    def step(image: np.ndarray, variance: float) -> np.ndarray:
        stiffness, response = 1 / (variance * relative), 1 / (information + 1 / variance)
        change, _ = conjugate_gradients(
            lambda change: instrument.curvature(change) + stiffness * change,
            -instrument.energy(image, data)[1],
            lambda gradient: root * grid.filter(root * gradient, response),
            _ITERATIONS,
            0.0,
        )
        return image + change

    image = before = cast(problem.linear)
    for level in levels:
        variance = float(level * problem.error) ** 2 / TRUST
        stepped = step(image + _MOMENTUM * (image - before), variance)
        before, image = image, cast(denoise(stepped, noise_after_step(problem, variance)))
        image = np.maximum(image, 0) if problem.positive else image
    # So slight a step needs no iteration.
    gain = problem.wiener._replace(image=CAREFUL * scene_spectrum(problem)).gain
    left = problem.seen * (data - grid.filter(image, instrument.transfer))
    return estimate(problem, image + grid.filter(left.astype(np.float64), gain))
