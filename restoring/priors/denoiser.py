"""The user's own denoiser as an image prior."""

import functools
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from ...imaging.arrays import numeric_array
from ...imaging.progress import Progress
from ..annealing import anneal
from ..problem import Problem
from ..solution import ImagePrior, Solution

_LEVELS = np.geomspace(5.0, 0.5, 16)
#: The denoiser is told of this many times the noise that a step lets in, since that noise is not white.
_LOUDER = 1.3


class Denoiser(ImagePrior):
    name, thread_safe = "denoiser", False

    def __init__(self, function: Callable[[np.ndarray, float], Any]) -> None:
        if not callable(function):
            raise TypeError(f"a denoiser is a function of (image, sigma), not {type(function).__name__}")
        self.function, self._signature = function, uuid.uuid4().hex

    def signature(self) -> str:
        """What a function does cannot be told from outside, so its tiles are never taken for another's."""
        return self._signature

    def _checked(self, image: np.ndarray, sigma: float) -> np.ndarray:
        denoised = numeric_array(self.function(image, sigma), "the denoiser's result")
        if denoised.shape != image.shape:
            raise ValueError(
                f"the denoiser returned shape {denoised.shape} for an image of shape {image.shape}"
            )
        if not np.isfinite(denoised).all():
            raise ValueError(f"the denoiser returned NaN or infinite values at sigma={sigma:.3g}")
        return denoised

    def _denoise(
        self, problem: Problem, images: list[np.ndarray], noise: list[np.ndarray]
    ) -> list[np.ndarray]:
        # The data lie in the grid's corner. Centred, they are away from the edges that the function sees.
        scale, axes = problem.scale, problem.grid.axes
        shift = np.subtract(problem.grid.shape, problem.shape) // 2
        sigma = _LOUDER * float(np.sqrt(np.mean(noise[0] ** 2)))
        return [
            np.roll(
                self._checked(np.roll(images[0].astype(float), shift, axes) * scale, sigma * scale),
                -shift,
                axes,
            )
            / scale
        ]

    def restore(self, problem: Problem, progress: Progress) -> Solution:
        schedule = [(level, functools.partial(self._denoise, problem)) for level in _LEVELS]
        return anneal([problem], progress(schedule))[0]
