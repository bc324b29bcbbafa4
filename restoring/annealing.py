"""Restoring with a denoiser in place of a prior: step towards the data, denoise, and lower the noise level.

This is an estimator. It has no density, so its result is neither a posterior's mode nor its mean.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import ndimage

from ..imaging import Observation
from ..inference.image.completion import Completion
from .estimated import Estimated
from .problem import Problem
from .solution import Solution
from .solvers import conjugate_gradients

#: Takes each channel's image and a map of the deviation of its noise, and returns the denoised images.
Denoise = Callable[[list[np.ndarray], list[np.ndarray]], list[np.ndarray]]

#: At level ``s``, the step takes the image to be within ``s / sqrt(this)`` of the last one. Less diverges.
TRUST = 0.3
#: Each step goes on by this share of the last, which saves a third of the levels under a wide blur.
_MOMENTUM = 0.4
#: The last two steps have these shares of the scene's spectrum as their priors. The careful one hardly
#: changes the image, but puts back what the data say beyond doubt, and the score depends on that.
CAREFUL, _BOLD = 0.003, 0.5
#: The image has fitted some of the noise. What is left in the residual is taken to be this many times this
#: quantile of the residual's local power, and at least this share of the noise.
_ABOVE, _QUIET, _NOISE_LEFT = 1.2, 0.25, 0.45
#: Texture is looked for over this many pixels, in deviation.
_TEXTURE_WIDTH = 4.0
#: A step solves for the padding and the gaps until the squared errors of all pixels add up to this many
#: posterior variances: the denoiser and the next step take care of the rest.
_TOLERANCE = 10.0
#: Where the noise varies, a step takes this many iterations, each of which brings the image nearer its goal.
_ITERATIONS = 4
#: They are too few for a prior with more than this many times the noise's power, which would change little.
_MOST_SIGNAL = 5.0


def towards_data(problem: Problem, image: np.ndarray, spectrum: np.ndarray | float) -> np.ndarray:
    """The posterior mean, if the scene is `image` plus a field with this spectrum, scaled like the noise."""
    grid, observation, wiener = problem.grid, problem.observation, problem.wiener
    transfer, root = wiener.transfer, np.sqrt(problem.relative_noise)
    gain = np.abs(transfer) ** 2
    if problem.variance is not None and np.ndim(spectrum):
        spectrum = spectrum / (1 + gain * spectrum / (_MOST_SIGNAL * wiener.noise))
    variance = gain * spectrum + wiener.noise
    residual = problem.values - grid.filter(image, transfer)[observation.frame]
    left = Observation(residual / root[observation.frame], 0.0, 1.0, False, grid, observation.hasty)
    completion = Completion(left, variance)
    completed = completion.unchecked_mean(_TOLERANCE)
    if problem.variance is None:
        return image + grid.filter(completed, transfer.conj() * spectrum * completion.precision)

    def change(dual: np.ndarray) -> np.ndarray:
        pull = root * grid.filter(dual / root, transfer.conj())
        return root * (grid.filter(pull, spectrum) if isinstance(spectrum, np.ndarray) else spectrum * pull)

    def covariance(dual: np.ndarray) -> np.ndarray:
        return grid.filter(change(dual), transfer) / root + grid.filter(dual, wiener.noise)

    dual, _ = conjugate_gradients(
        covariance, completed, lambda v: grid.filter(v, completion.precision), _ITERATIONS, 0.0
    )
    return image + change(dual)


def noise_after_step(problem: Problem, variance: float) -> np.ndarray:
    """The deviation of the noise that a step lets in: between its mean over frequencies and its peak."""
    signal = problem.instrument.information * variance
    gain = signal / (signal + problem.noise_level)
    mean, peak = problem.grid.mean(gain * (1 - gain)), 1 / 4
    return np.sqrt(variance * np.sqrt(mean * peak) * problem.relative_noise)


def _with_texture(problem: Problem, image: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """Take a bold step towards the data, but only where it finds more than noise in the residual.

    A denoiser takes irregular texture for noise. This puts it back, and leaves flat regions clean.
    """
    grid, wiener, spectrum = problem.grid, problem.wiener, _BOLD * scene
    change = towards_data(problem, image, spectrum) - image
    signal = np.abs(wiener.transfer) ** 2 * spectrum
    whitened = grid.filter(change, wiener.transfer / np.sqrt(wiener.noise))
    found = ndimage.gaussian_filter(whitened**2, _TEXTURE_WIDTH, mode="wrap") / problem.relative_noise
    from_noise = grid.mean((signal / (signal + wiener.noise)) ** 2)
    quiet = 0.0 if problem.is_part else _ABOVE * np.quantile(found[problem.seen], _QUIET)
    floor = np.clip(quiet, _NOISE_LEFT * from_noise, from_noise) + np.finfo(float).tiny
    return image + (1 - floor / np.maximum(found, floor)) * change


def scene_spectrum(problem: Problem) -> np.ndarray:
    """The scene's spectrum, without the flat prior on its mean."""
    return np.minimum(problem.wiener.image, problem.wiener.image.flat[1:].max())


def _finished(problem: Problem, image: np.ndarray) -> Solution:
    scene = scene_spectrum(problem)
    return estimate(problem, _with_texture(problem, towards_data(problem, image, CAREFUL * scene), scene))


def estimate(problem: Problem, image: np.ndarray) -> Solution:
    """The last `image` as a solution, with a caveat if it ran off."""
    solution = Estimated(problem, image)
    if solution.ran_off:
        solution.caveats.append(
            f"the denoising steps did not converge: they ended {solution.drift:.2g} standard deviations from"
            " the stationary restoration, and may have amplified the noise"
        )
    return solution


def anneal(problems: Sequence[Problem], schedule: Iterable[tuple[float, Denoise]]) -> list[Solution]:
    """Each channel's image. Levels are in units of the stationary posterior's standard deviation."""
    images = before = [problem.linear for problem in problems]
    for level, denoise in schedule:
        variances = [(level * problem.error) ** 2 / TRUST for problem in problems]
        stepped = [
            towards_data(problem, image + _MOMENTUM * (image - old), variance)
            for problem, image, old, variance in zip(problems, images, before, variances, strict=True)
        ]
        before, images = images, denoise(stepped, list(map(noise_after_step, problems, variances)))
    return list(map(_finished, problems, images))
