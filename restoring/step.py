"""A step towards the data: the posterior mean, if the scene is a given image plus a Gaussian field."""

import functools

import numpy as np

from ..imaging import Observation
from ..imaging.arrays import single
from ..imaging.strips import in_strips
from ..inference.image.completion import Completion
from .measurement import Measurement
from .problem import Problem, invertible
from .solvers import conjugate_gradients

#: A step solves for the padding and the gaps until the squared errors of all pixels add up to this many
#: posterior variances: the denoiser and the next step take care of the rest.
_TOLERANCE = 10.0
#: Where the noise varies, it then takes this many iterations, each of which brings the image nearer its goal.
_ITERATIONS = 4
#: They are too few for a prior with more than this many times the noise's power, which would change little.
_MOST_SIGNAL = 5.0
#: Under any other operator, a step ends with this share of its error left, or after so many iterations.
_LEFT, _MOST_ITERATIONS = 1e-5, 100


def _by_fourier(data: Measurement, image: np.ndarray, spectrum: np.ndarray | float) -> np.ndarray:
    """The change under one convolution, where the only unknowns are the hidden samples."""
    grid, frame, blur, noise = data.grid, data.observation.frame, data.operator, data.wiener.noise
    gain = blur.information(1.0)
    if data.variance is not None and np.ndim(spectrum):
        spectrum = spectrum / (1 + gain * spectrum / (_MOST_SIGNAL * noise))
    left = data.residual(blur(image)[frame]).astype(image.dtype, copy=False)
    if data.variance is not None:
        left /= (root := np.sqrt(data.relative_noise))[frame]
    variance = in_strips(lambda gain, spectrum, noise: gain * spectrum + noise, gain, spectrum, noise)
    completion = Completion(Observation(left, 0.0, 1.0, False, grid), variance, data.accuracy)
    del gain, variance  # this is the peak of a restoration's memory
    completed = completion.unchecked_mean(_TOLERANCE)
    if data.variance is None:
        kind = np.result_type(completed, 1j)
        response = in_strips(
            lambda h, spectrum, precision: (h.conj() * (spectrum * precision)).astype(kind),
            data.wiener.transfer,
            spectrum,
            completion.precision,
        )
        return grid.filter(completed, response)

    def change(dual: np.ndarray) -> np.ndarray:
        pull = root * blur.adjoint(dual / root)
        return root * (grid.filter(pull, spectrum) if isinstance(spectrum, np.ndarray) else spectrum * pull)

    dual, _ = conjugate_gradients(
        lambda dual: blur(change(dual)) / root + grid.filter(dual, noise),
        completed.astype(float, copy=False),
        lambda dual: grid.filter(dual, completion.precision),
        _ITERATIONS,
        0.0,
    )
    return change(dual)


def towards_data(
    problem: Problem, image: np.ndarray, spectrum: np.ndarray | float, iterations: int | None = None
) -> np.ndarray:
    """The field has this `spectrum`, and is scaled like the noise from place to place.

    With `iterations`, the step stops after so many on the pixels. A slight one may have 0: one
    convolution then gets a single pass of its Wiener filter.
    """
    if iterations is None and problem.is_one_convolution:
        return in_strips(
            functools.partial(np.add, dtype=image.dtype), image, _by_fourier(problem.first, image, spectrum)
        )
    if iterations == 0 and problem.is_one_convolution:
        data = problem.first
        left = data.seen * (data.likelihood.data - data.operator(image))
        return image + problem.grid.filter(left, data.wiener._replace(image=np.asarray(spectrum)).gain)
    grid, likelihood, cast = (
        problem.grid,
        problem.quadratic,
        single if problem.steps_in_single else np.asarray,
    )
    stiffness = 1 / (invertible(spectrum) if isinstance(spectrum, np.ndarray) else spectrum)
    image, relative = cast(image), cast(problem.relative_noise)
    root, solver = np.sqrt(relative), problem.solver(stiffness)

    def precision(change: np.ndarray) -> np.ndarray:
        if isinstance(stiffness, np.ndarray):
            return likelihood.curvature(change) + grid.filter(change / root, stiffness) / root
        return likelihood.curvature(change) + stiffness / relative * change

    def precondition(gradient: np.ndarray) -> np.ndarray:
        return root * solver(root * gradient)

    pull = -likelihood.energy(image)[1]
    return (
        image + conjugate_gradients(precision, pull, precondition, iterations or _MOST_ITERATIONS, _LEFT)[0]
    )
