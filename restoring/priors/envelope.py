"""Restoring compact, smooth light on a dark ground."""

from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...imaging.arrays import single
from ...imaging.progress import Progress
from ...imaging.smoothing import gaussian_filter
from ...models.fields import EnvelopeField, Field, FieldModel
from ..declared import Stiffness
from ..measurement import filled
from ..problem import Problem, invertible
from ..solution import ImagePrior, Solution
from ..solvers import Matrix
from .positive import is_diffuse
from .power_law import PowerLaw, refitted
from .stationary import WeightedSolution

#: The envelope is the light above the ground to this power. Each round takes it from the last one's result.
_POWER, ROUNDS = 0.95, 4
#: That light, and then its logarithm, are smoothed over this many pixels in deviation.
_WIDTH = 0.65
#: The ground is this quantile of the smoothed data. Light counts from this share of the noise's deviation,
#: plus this share of the spread of the darker half.
_GROUND, _OF_NOISE, _OF_SPREAD = 0.35, 0.2, 0.5
#: The spectrum says little of what lies beyond the blur's cut-off. So draws come from a prior that has grain
#: of this share of the light, follows the field's own power within this many pixels, and whose precision
#: varies by this much in its logarithm.
_GRAIN, _NEARBY, _STRENGTH = 0.04, 2.5, 2.5
#: The preconditioner has a filter for each step of this size in the logarithm of the data's precision.
_GRADE = 4.0


def brightest(problem: Problem) -> float:
    """The most flux that a point in the frame can have, under the nearest convolution."""
    data = problem.first
    return float(
        (np.nanmax(data.values) - np.nanmin(data.values)) / np.abs(data.grid.lags(data.wiener.transfer)).max()
    )


class EnvelopeSolution(WeightedSolution):
    kind = "envelope"
    field_class: ClassVar[type[Field]] = EnvelopeField
    approximation = "the posterior mean under an envelope that was taken from the data"
    #: In a `cautious` solution, the gradient of the first one's prior.
    prior_pull: np.ndarray | float = 0.0

    @property
    def ran_off(self) -> bool:
        """An envelope that follows a solve which did not converge can grow without bound."""
        return not np.ptp(self.image[self.problem.frame]) < 10 * brightest(self.problem)

    @cached_property
    def seen(self) -> np.ndarray:
        """The factor on the likelihood's information about ``z``."""
        squares = self.field.envelope**2
        return np.maximum(self.problem.first.operator.coverage(squares), squares.min()) * self._coverage

    @cached_property
    def _coverage(self) -> np.ndarray:
        """Beyond the data it is small, but not 0."""
        coverage = self.likelihood.coverage
        return np.maximum(coverage, np.median(coverage[self.problem.frame]) / 100)

    @cached_property
    def _graded(self) -> tuple[np.ndarray, np.ndarray]:
        """Windows that add up to 1, and for each the root of the posterior's spectrum where it is open."""
        logs = np.log(self._coverage * self.field.envelope**2)
        nodes, step = np.linspace(logs.min(), logs.max() + 1e-9, int(np.ptp(logs) / _GRADE) + 2, retstep=True)
        nodes = nodes.reshape(-1, *[1] * logs.ndim)
        roots = (np.exp(nodes) * self.likelihood.information + 1 / self.field.spectrum) ** -0.5
        return single(np.maximum(1 - np.abs(logs - nodes) / step, 0)), single(roots)

    def preconditioner(self, z: np.ndarray) -> Matrix:
        """No one filter serves both the ground and what is a million times as well seen."""
        grid, (windows, roots) = self.problem.grid, self._graded

        def precondition(gradient: np.ndarray) -> np.ndarray:
            half = np.sum(roots * grid.forward(windows * single(gradient)), axis=0)
            return np.sum(windows * grid.inverse(roots * half), axis=0, dtype=gradient.dtype)

        return precondition

    def left_open(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """The share of the prior's variance that the data leave at each sample, by frequencies' `weights`."""
        grid, logs = self.problem.grid, np.log(self.seen)
        nodes, signal = (
            np.linspace(logs.min(), logs.max() + 1e-9, 12),
            self.field.spectrum * self.likelihood.information,
        )
        shares = [grid.mean(weights / (1 + np.exp(node) * signal)) for node in nodes]
        return np.exp(np.interp(logs, nodes, np.log(shares))) / grid.mean(weights * np.ones(grid.half_shape))

    def _excess(self) -> np.ndarray:
        """The power that the field shows around each sample, over what its prior expects it to show."""
        grid, spectrum, expected = self.problem.grid, self.field.spectrum, 1 - self.left_open()
        shown = grid.filter(self.z - self.field.level, spectrum**-0.5) ** 2
        # Where the data say little, half a degree of freedom holds the ratio at 1.
        held = 0.5 / (2 * np.sqrt(np.pi) * _NEARBY) ** self.problem.axes
        shown, expected = (gaussian_filter(one, _NEARBY, mode="wrap") + held for one in (shown, expected))
        return np.asarray(shown / expected)

    @cached_property
    def cautious(self) -> Self:
        """The prior was fitted to these data, so its own error bars are too narrow where it fits worst."""
        field, grain = self.field, _GRAIN * np.abs(self.z[self.problem.frame]).max()
        factor = np.sqrt(self._excess())
        wider = EnvelopeField(
            field.grid, field.spectrum + grain**2, field.level, field.envelope * factor, field.ground
        )
        twin = type(self)(self.problem, FieldModel(wider), self.z / factor)
        twin.findings, twin.prior_pull = self.findings, factor * field.energy(self.z)[1]
        return twin

    def stiffness(self) -> Stiffness:
        """Draws also vary the prior's strength from place to place, and with it how far peaks are rounded."""
        plain, grid = super().stiffness(), self.problem.grid
        smooth = np.exp(-2 * (2 * np.pi * _NEARBY) ** 2 * grid.squared)
        smooth = _STRENGTH * smooth / np.sqrt(grid.mean(smooth**2))

        def perturbation(rng: np.random.Generator) -> np.ndarray:
            return plain.perturbation(rng) + self.prior_pull * grid.filter(
                rng.standard_normal(grid.shape), smooth
            )

        return plain._replace(perturbation=perturbation)

    def _unit(self) -> np.ndarray:
        return np.asarray(self.field.envelope)


class Light(NamedTuple):
    """What a field is set from: an `image` of the light on the grid, its `ground`, and the spectrum's `law`.

    Light that is within the `floor` of the ground counts as none.
    """

    image: np.ndarray
    envelope: np.ndarray
    ground: float
    floor: float
    law: PowerLaw

    @staticmethod
    def guessed(problem: Problem, image: np.ndarray) -> "Light":
        """From a noisy or blurred `image` of the frame."""
        grid, frame = problem.grid, problem.frame
        darkest, ground, middle = np.quantile(gaussian_filter(image, 2.0), [0.05, _GROUND, 0.5])
        floor = _OF_NOISE * np.quantile(problem.first.deviation, 0.2) + _OF_SPREAD * (middle - darkest)
        image = grid.extended(gaussian_filter(image, 1.0))
        light = Light(image, image, ground, floor, PowerLaw(0.0)).following(image)
        variance = np.cov(light.z[frame].ravel(), aweights=light.envelope[frame].ravel() ** 2, bias=True)
        return light._replace(law=PowerLaw.of(float(variance) + 1e-7, grid, problem.axes))

    @property
    def z(self) -> np.ndarray:
        return (self.image - self.ground) / self.envelope

    def following(self, image: np.ndarray) -> "Light":
        """With this `image`, and the envelope that it gives."""
        above = gaussian_filter(image - self.ground, _WIDTH, mode="wrap")
        logs = np.log((above + np.hypot(above, 2 * self.floor) + self.floor) / 2)
        return self._replace(
            image=image, envelope=np.exp(_POWER * gaussian_filter(logs, _WIDTH, mode="wrap"))
        )

    def field(self, problem: Problem) -> EnvelopeField:
        spectrum = invertible(self.law.at(problem.grid.squared, problem.axes))
        spectrum.flat[0] = spectrum.sum()  # the mean is as free as all else together
        return EnvelopeField(problem.grid, spectrum, self.z.mean(), self.envelope, self.ground)

    def taught(self, solution: EnvelopeSolution, follow: bool, smooth: bool = False) -> "Light":
        """With the image and the law that the `solution` gives. The envelope may `follow` them."""
        problem = solution.problem
        law = refitted(
            self.law,
            problem.grid,
            problem.axes,
            solution.z,
            problem.likelihood.information,
            solution.seen,
            smooth,
        )
        light = self._replace(image=solution.image, law=law)
        return light.following(light.image) if follow else light


def in_scene_units(problem: Problem) -> np.ndarray:
    """The data without gaps, at the scene's level."""
    return filled(problem.first.values) / (problem.first.passed or 1.0)


class Envelope(ImagePrior):
    name = "envelope"

    def objection(self, problem: Problem) -> str | None:
        passes = problem.first.passed**2 > problem.first.operator.information(1.0).max() / 4
        return None if passes and problem.first.passed > 0 else "it needs a blur that passes the scene's mean"

    def is_slow(self, problem: Problem) -> bool:
        """Its solves also crawl where most of the grid is padding, as under a PSF as large as the data."""
        return is_diffuse(problem.first) or problem.grid.size > 4 * problem.first.values.size

    def restore(self, problem: Problem, progress: Progress) -> Solution:
        def start() -> EnvelopeSolution:
            return EnvelopeSolution(problem, FieldModel(light.field(problem)), light.z)

        light = Light.guessed(problem, in_scene_units(problem))
        for turn in progress(range(ROUNDS)):
            # The first envelope serves twice, since the spectrum starts as a guess.
            light = light.taught(start().climbed(iter, accuracy=problem.accuracy.for_scoring()), turn > 0)
        return start().climbed(iter)
