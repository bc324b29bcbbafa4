"""The variance of the data about a scene with points, which is more than their noise: no kernel is exact."""

import numpy as np

from ...imaging.smoothing import gaussian_filter
from ..problem import Problem
from .solution import PointsSolution

#: The limits on the kernel's relative error in each pixel.
_KERNEL_ERRORS = (1e-3, 0.1)
#: Misfit is averaged over at least this many pixels in deviation, and may be this high by chance.
_LEAST_REGION, _BY_CHANCE = 3.0, 1.5


def _of_points(residual: np.ndarray, variance: np.ndarray, points: np.ndarray, counted: bool) -> np.ndarray:
    """The variance that the `points` most likely add: by the kernel's error, and by their photons.

    The latter are in the `variance` already if they are `counted`.
    """
    near = ((_KERNEL_ERRORS[1] * points) ** 2 > variance / 10) & ~np.isnan(residual)
    errors = np.geomspace(*_KERNEL_ERRORS, 13)[:, None]
    gains = (
        [0.0] if counted or not near.any() else [0.0, *np.geomspace(1e-3, 1, 13) * np.sqrt(variance.min())]
    )
    light, squares, costs = np.abs(points[near]), residual[near] ** 2, []
    for gain in gains:
        # Under Student's distribution, since a source that is not yet found leaves outliers.
        total = variance[near] + gain * light + (errors * light) ** 2
        costs.append(
            np.sum(np.log(total) + 9 * np.log1p(squares / total / 8), axis=1)
            + np.log(errors[:, 0])
            + 4 * bool(gain)
        )
    gain, error = np.unravel_index(np.argmin(costs), np.shape(costs))
    return np.asarray(gains[gain] * np.abs(points) + (errors[error] * points) ** 2)


def _unexplained(problem: Problem, whitened: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The local excess of the `whitened` residual's power at the frequencies that no scene reaches."""
    grid, unseen = problem.grid, problem.uncertainty / problem.spectrum
    power = grid.filter(np.nan_to_num(whitened), unseen)[problem.frame] ** 2 / max(grid.mean(unseen**2), 0.2)
    return np.maximum(gaussian_filter(power, np.maximum(3 * widths, _LEAST_REGION)) - _BY_CHANCE, 0.0)


def variance_about(solution: PointsSolution, points: np.ndarray, added: float) -> np.ndarray:
    """That of each pixel, less the variance that was `added`. Of the sources, some are `points`."""
    problem, stamps = solution.problem.given, solution.field.stamps
    data = problem.first
    expected, light = map(data.expected, (solution.image, stamps.drawn(solution.sources[points])))
    variance, residual = np.broadcast_to(data.deviation**2, expected.shape), problem.residual(solution.image)
    if (law := data.law) is not None:  # reweighting by the expected counts leads to Poisson's likelihood
        variance = np.maximum(law.intercept + law.gain * (expected + law.background), variance / 2)
    variance = variance + _of_points(residual, variance + added, light, data.variance is not None)
    # A kernel's far wings are the least exact.
    total = variance + added
    return variance + total * _unexplained(problem, residual / np.sqrt(total), np.sqrt(stamps.variances))
