"""Edges and texture, from local transforms and groups of similar patches."""

import functools
from collections.abc import Sequence

import numpy as np

from ...imaging.arrays import Array
from ...imaging.progress import Progress
from ...imaging.strips import in_strips
from ..annealing import Denoise, Pace, anneal
from ..noise.shared import noise_correlation
from ..patches.groups import Groups
from ..patches.transforms import sliding_dct
from ..problem import Problem
from ..solution import ImagePrior, Solution

#: Transforms clear the ringing at these high levels, where they cost a tenth of what groups do.
_TRANSFORM_LEVELS = np.geomspace(8.0, 3.5, 4)
#: The side of their patches by the number of axes, and their threshold in deviations of the noise.
_TRANSFORM_SIDE, _TRANSFORM_THRESHOLD = {1: 16, 2: 4, 3: 3}, 3.0
#: Groups then take these levels: half as many again, on denser patches, gained 0.05 dB.
#: They do so in rounds. Each round matches patches afresh, with the next side and stride.
_GROUP_LEVELS = np.geomspace(3.0, 0.5, 8)
_ROUNDS = {
    1: ((32, 2), (12, 2), (20, 2), (12, 2)),
    2: ((8, 5), (6, 4), (5, 4), (5, 3)),
    3: ((4, 4), (3, 3), (4, 4), (3, 3)),
}
#: A group's threshold, in deviations of the noise. Above 1, since the steps' noise is not white.
_GROUP_THRESHOLD = {1: 2.0, 2: 1.55, 3: 1.55}
#: With no time for groups there are only transforms, at these levels and with this threshold. Both were set
#: on stacks of pollen and of drawn cells, at peaks of 30 to 3000 counts.
_BRISK_LEVELS, _BRISK_THRESHOLD = np.geomspace(2.0, 0.5, 6), 3.7
#: With two iterations to a step, the edges lag and bright stacks lose up to 0.9 dB.
_BRISK = Pace(momentum=0.3, iterations=5, last_iterations=0, texture=False)


def _transforms_alone(problem: Problem, progress: Progress) -> Solution:
    sides = tuple(min(_TRANSFORM_SIDE[3], n) for n in problem.grid.shape)

    def denoise(images: list[np.ndarray], noise: list[np.ndarray]) -> list[np.ndarray]:
        mean = float(images[0].mean())
        image = mean + sliding_dct(images[0] - mean, _BRISK_THRESHOLD * noise[0], sides)
        return [np.maximum(image, 0) if problem.positive else image]

    return anneal([problem], progress([(level, denoise) for level in _BRISK_LEVELS]), _BRISK)[0]


def _components(problems: Sequence[Problem]) -> np.ndarray:
    """Rows that mix channels, each in units of its error, into uncorrelated ones, the most detailed first."""
    if len(problems) == 1:
        return np.ones((1, 1))
    detail = [problem.detail[problem.frame].ravel() / problem.error for problem in problems]
    return np.linalg.eigh(np.inner(detail, detail))[1].T[::-1]


def _mixes(matrix: np.ndarray, arrays: Sequence[np.ndarray], added: np.ndarray) -> list[np.ndarray]:
    """For each row of the `matrix`, that sum of the `arrays` plus a number, in their own precision."""

    def mix(row: list[float], number: float, *parts: Array) -> Array:
        return sum((weight * part for weight, part in zip(row, parts, strict=True)), number)

    rows = zip(matrix.tolist(), added.tolist(), strict=True)
    return [in_strips(functools.partial(mix, *row), *arrays) for row in rows]


class _Denoisers:
    """The two kinds of denoiser on the channels of one scene, which share their groups."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._shape, self._mix = problems[0].grid.shape, _components(problems)
        self._units = np.array([problem.error for problem in problems])
        self.axes, shared = problems[0].axes, noise_correlation(problems)
        # Shared noise gathers in one mixed channel. The others are no less unsure of the scene for that.
        self._louder = 1.0 if shared is None else np.diag(self._mix @ shared @ self._mix.T).clip(1)
        self._groups: dict[int, Groups] = {}

    def _sides(self, side: int) -> tuple[int, ...]:
        return tuple(min(side, n) for n in self._shape)

    def _mixed(self, denoise: Denoise, images: list[np.ndarray], noise: list[np.ndarray]) -> list[np.ndarray]:
        """Apply `denoise` to the mixed channels less their means, which would waste float32's digits."""
        means, mix = np.array([image.mean(dtype=float) for image in images]), self._mix / self._units
        variances = _mixes((self._louder * mix.T**2).T, list(map(np.square, noise)), 0 * means)
        denoised = denoise(_mixes(mix, images, -mix @ means), list(map(np.sqrt, variances)))
        return _mixes((self._mix * self._units).T, denoised, means)

    def transforms(self) -> Denoise:
        sides = self._sides(_TRANSFORM_SIDE[self.axes])

        def denoise(images: list[np.ndarray], noise: list[np.ndarray]) -> list[np.ndarray]:
            return [
                sliding_dct(x, _TRANSFORM_THRESHOLD * s, sides) for x, s in zip(images, noise, strict=True)
            ]

        return functools.partial(self._mixed, denoise)

    def groups(self, side: int, stride: int, shift: int) -> Denoise:
        """Matches patches in the first image that it is given, and keeps those groups for its round."""

        def denoise(images: list[np.ndarray], noise: list[np.ndarray]) -> list[np.ndarray]:
            if shift not in self._groups:
                self._groups.clear()
                self._groups[shift] = Groups(images[0], self._sides(side), stride, shift)
            return [
                self._groups[shift].denoised(x, _GROUP_THRESHOLD[self.axes] * s)
                for x, s in zip(images, noise, strict=True)
            ]

        return functools.partial(self._mixed, denoise)


class Patches(ImagePrior):
    name = "patches"

    def restore_colours(self, problems: Sequence[Problem], progress: Progress) -> list[Solution]:
        if not problems[0].accuracy.slow_priors:
            return [_transforms_alone(problem, progress) for problem in problems]
        denoisers = _Denoisers(problems)
        rounds = _ROUNDS[denoisers.axes]
        schedule = [(level, denoisers.transforms()) for level in _TRANSFORM_LEVELS]
        for shift, ((side, stride), levels) in enumerate(
            zip(rounds, np.split(_GROUP_LEVELS, len(rounds)), strict=True)
        ):
            denoise = denoisers.groups(side, stride, shift)
            schedule += [(level, denoise) for level in levels]
        return anneal(problems, progress(schedule))
