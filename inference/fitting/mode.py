"""Finding a mode of a posterior with learned parameters, by damped Fisher scoring."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...imaging.progress import pulse
from ..likelihood.learned_marginal import LearnedMarginal
from ..likelihood.marginal import LOG_2PI

#: Points within two standard deviations of each other, so this squared distance, are one mode.
SAME_MODE = 4
#: The step of forward differences: far below a posterior deviation, and far above rounding.
_DIFFERENCE = 2e-6
#: Where the data leave the signal-to-noise ratio free, its posterior is a plateau of about this deviation.
_PLATEAU = 6.0
#: A step is trusted for two prior deviations at most; a climb that needs more steps is reported as failed.
_LONGEST_STEP, _MOST_STEPS = 2.0, 80
#: A gain of fewer nats changes a probability by under 2 %.
CLIMB_TOLERANCE = 0.02
#: A climb that gains less than this share of its way to a rival would not get there in `_MOST_STEPS`.
_SHARE_OF_GAP = 0.003
#: A floor under curvatures, so that a flat direction has a finite width: about 30 prior deviations.
LEAST_CURVATURE = 1e-3
#: Raises the diagonal by more than rounding can take from it, so that a precision stays positive definite.
_RIDGE = 1e-12
#: The damping grows geometrically, so that a few rounds shorten any step enough.
_DAMPING_GROWTH = 3
#: Fisher's curvature can be too high, so a step this many times as long is tried as well.
_OVERSHOOT = 1.8
#: Armijo's rule: a step that gains under this share of what the slope promises has failed.
_SUFFICIENT_GAIN = 0.1
#: The steps tried then, ever shorter and nearer the gradient: their greatest length, and their damping.
_RETREAT_LENGTHS, _RETREAT_DAMPINGS = np.array([0.5, 0.15, 0.04, 0.005]), (2, 10, 100, 1000)
#: A climb has stalled if its best trial gains under this share of the tolerance.
_STALLED = 0.25


class Mode(NamedTuple):
    """A local maximum, and the Gaussian that matches the posterior there."""

    point: np.ndarray
    log_density: float
    precision: np.ndarray
    converged: bool = True

    @property
    def log_mass(self) -> float:
        """The evidence that the Gaussian holds."""
        return self.log_density + 0.5 * (len(self.point) * LOG_2PI - np.linalg.slogdet(self.precision)[1])

    def distance(self, point: np.ndarray) -> float:
        """The squared distance of `point`, in standard deviations."""
        return float((point - self.point) @ self.precision @ (point - self.point))


def local_shape(marginal: LearnedMarginal, point: np.ndarray) -> tuple[Mode, np.ndarray]:
    """The density and the Fisher information at `point`, and the gradient."""
    size, groups = len(point), marginal.groups
    sums, log_variance = marginal.evaluate(point + _DIFFERENCE * np.eye(size + 1, size, -1))
    density = marginal.log_density(sums)
    with np.errstate(invalid="ignore", over="ignore"):
        gradient = np.nan_to_num((density[1:] - density[0]) / _DIFFERENCE, posinf=0, neginf=0)
        precision = marginal.information(sums, log_variance, _DIFFERENCE)
    if groups.blur is not None:
        precision[:-1, :-1] += marginal.temperature * groups.blur.information
    precision[:-1, :-1] += marginal.parameters.curvature(point)
    precision[-1, -1] += _PLATEAU**-2
    precision[np.diag_indices(size)] *= 1 + _RIDGE
    return Mode(point, float(density[0]), precision), gradient


def climb(
    marginal: LearnedMarginal,
    start: np.ndarray,
    tolerance: float = CLIMB_TOLERANCE,
    rival: float = -np.inf,
    known: Sequence[Mode] = (),
) -> Mode:
    """Go uphill until a step gains under `tolerance` nats, or a tiny share of the way to `rival`.

    The `known` modes are rivals too. A climb that comes close to one of them, and is below it, ends in that.
    """
    point, least, rival = start, tolerance, max([rival, *(other.log_density for other in known)])
    for _ in range(_MOST_STEPS):
        pulse()
        mode, gradient = local_shape(marginal, point)
        tolerance = max(least, _SHARE_OF_GAP * (rival - mode.log_density))
        curvatures, axes = np.linalg.eigh(mode.precision)
        curvatures, slope = np.maximum(curvatures, LEAST_CURVATURE), axes.T @ gradient
        if slope @ (slope / curvatures) < 2 * tolerance:
            return mode
        damping = 0.0
        while np.linalg.norm(slope / (curvatures + damping)) > _LONGEST_STEP:
            damping = _DAMPING_GROWTH * damping + curvatures[0]
        newton = axes @ (slope / (curvatures + damping))
        trials = point + np.array([newton, _OVERSHOOT * newton])
        densities = marginal(trials)
        if densities.max() < mode.log_density + _SUFFICIENT_GAIN * gradient @ newton:
            lengths = np.linalg.norm(newton) * _RETREAT_LENGTHS
            dampings = curvatures[0] + damping
            damped = [axes @ (slope / (curvatures + dampings * k)) for k in _RETREAT_DAMPINGS]
            shorter = [
                step * min(1, n / np.linalg.norm(step)) for step, n in zip(damped, lengths, strict=True)
            ]
            trials = np.concatenate([trials, point + np.array(shorter)])
            densities = np.append(densities, marginal(trials[2:]))
        if densities.max() < mode.log_density + _STALLED * tolerance:
            return mode
        point = trials[densities.argmax()]
        for other in known:
            if other.distance(point) < SAME_MODE and densities.max() < other.log_density:
                return other
    return local_shape(marginal, point)[0]._replace(converged=False)
