"""Restoring with a denoiser in place of a prior: step towards the data, denoise, and lower the noise level.

This is an estimator. It has no density, so its result is neither a posterior's mode nor its mean.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..imaging import Finding
from ..imaging.arrays import single, unbroadcast
from ..imaging.smoothing import gaussian_filter
from ..imaging.strips import in_strips
from .estimated import Estimated
from .problem import Problem
from .solution import Solution
from .step import towards_data

#: Takes each channel's image and a map of the deviation of its noise, and returns the denoised images.
Denoise = Callable[[list[np.ndarray], list[np.ndarray]], list[np.ndarray]]

#: At level ``s``, the step takes the image to be within ``s / sqrt(this)`` of the last one. Less diverges.
_TRUST = 0.3
#: The last two steps have these shares of the scene's spectrum as their priors. The careful one hardly
#: changes the image, but puts back what the data say beyond doubt, and the score depends on that.
_CAREFUL, _BOLD = 0.003, 0.5
#: The image has fitted some of the noise. What is left in the residual is taken to be this many times this
#: quantile of the residual's local power, and at least this share of the noise.
_ABOVE, _QUIET, _NOISE_LEFT = 1.2, 0.25, 0.45
#: Texture is looked for over this many pixels, in deviation.
_TEXTURE_WIDTH = 4.0


class Pace(NamedTuple):
    """How the steps are taken."""

    #: Each goes on by this share of the last, which saves a third of the levels under a wide blur.
    momentum: float = 0.4
    #: The iterations of each, and of the careful one at the end; None to solve them.
    iterations: int | None = None
    last_iterations: int | None = None
    #: Whether a bold step then puts texture back.
    texture: bool = True


_STEADY = Pace()


def _tail(problem: Problem, response: np.ndarray) -> np.ndarray | float:
    """How many times as far as a Gaussian's the noise reaches after this filter. Lone photons reach far."""
    if (law := problem.first.law) is None:
        return 1.0
    taps = problem.grid.lags(response)
    skewness = law.gain * np.vdot(taps**2, taps) / np.vdot(taps, taps) ** 1.5
    return np.sqrt(1 + skewness**2 / problem.first.noise_level / problem.relative_noise)


def _noise_after_step(problem: Problem, information: np.ndarray, variance: float) -> np.ndarray:
    """The deviation of the noise that a step lets in: between its mean over frequencies and its peak."""
    gain = in_strips(lambda information: information / (information + 1 / variance), information)
    mean, peak = problem.grid.mean(in_strips(lambda gain: gain * (1 - gain), gain)), 1 / 4
    return np.sqrt(variance * np.sqrt(mean * peak) * unbroadcast(problem.relative_noise)) * _tail(
        problem, gain
    )


def _with_texture(problem: Problem, image: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Take a bold step towards the data, but only where it finds more than noise in the residual.

    A denoiser takes irregular texture for noise. This puts it back, and leaves flat regions clean.
    """
    grid, change = problem.grid, towards_data(problem, image, spectrum) - image
    power = grid.filter(change, whitening := problem.whitening) ** 2
    gain = in_strips(
        lambda h, spectrum: (signal := np.abs(h) ** 2 * spectrum) / (signal + 1), whitening, spectrum
    )
    del whitening
    found = gaussian_filter(power, _TEXTURE_WIDTH, mode="wrap")
    found /= problem.relative_noise
    from_noise = grid.mean(gain**2)
    quiet = 0.0 if problem.is_part else _ABOVE * np.quantile(found[problem.first.seen], _QUIET)
    floor = np.clip(quiet, _NOISE_LEFT * from_noise, from_noise) + np.finfo(float).tiny
    floor = floor * _tail(problem, gain) ** 2
    return in_strips(
        lambda x, step, power, least: x + (1 - least / np.maximum(power, least)) * step,
        image,
        change,
        found,
        floor,
    )


def _finished(problem: Problem, image: np.ndarray, pace: Pace = _STEADY) -> Solution:
    spectrum = np.minimum(problem.spectrum, problem.spectrum.flat[1:].max())  # the mean is no longer free
    image = towards_data(problem, image, _CAREFUL * spectrum, pace.last_iterations)
    if pace.texture:
        image = _with_texture(problem, image, np.multiply(spectrum, _BOLD, out=spectrum))
    solution = Estimated(problem, image.astype(np.float64, copy=False))
    if solution.ran_off:
        words = (
            f"the denoising steps did not converge: they ended {solution.drift:.2g} standard deviations from"
            " the stationary restoration, and may have amplified the noise"
        )
        solution.findings.append(Finding("denoiser_diverged", words, deviations=solution.drift))
    return solution


def _annealed(
    problems: Sequence[Problem], schedule: Iterable[tuple[float, Denoise]], pace: Pace
) -> list[np.ndarray]:
    is_single = pace.iterations is None and all(
        p.is_one_convolution and p.first.fits_single for p in problems
    )
    images = ahead = [single(problem.linear) if is_single else problem.linear for problem in problems]
    informations = [problem.information for problem in problems]
    for level, denoise in schedule:
        variances = [float(level * problem.error) ** 2 / _TRUST for problem in problems]
        ahead = [
            towards_data(*each, pace.iterations) for each in zip(problems, ahead, variances, strict=True)
        ]
        ahead = denoise(ahead, list(map(_noise_after_step, problems, informations, variances)))
        images, ahead = (
            ahead,
            [
                in_strips(lambda new, old: new + pace.momentum * (new - old), *pair)
                for pair in zip(ahead, images, strict=True)
            ],
        )
    return images


def anneal(
    problems: Sequence[Problem], schedule: Iterable[tuple[float, Denoise]], pace: Pace = _STEADY
) -> list[Solution]:
    """Each channel's image. Levels are in units of the stationary posterior's standard deviation."""
    images = _annealed(problems, schedule, pace)
    return [_finished(problem, image, pace) for problem, image in zip(problems, images, strict=True)]
