"""How the likelihood responds to the parameters of a learned blur, near an expansion's centre.

The zeros of a transfer function move through the cells as the blur changes, which cells cannot show. So the
response is expanded to second order: each cell's mean gain, and what the cells miss of the likelihood.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...models import Candidate
from ..floors import TINY
from .blurred_periodogram import BlurredPeriodogram, Cells, gain_of

#: In coordinates whose prior deviation is 1: a move small enough to measure the information by, and the
#: longest difference, for a parameter that the data hardly constrain.
_PROBE, _LONGEST_STEP = 1e-3, 0.3
#: Differences over this many posterior deviations step across the kinks that pixel edges put in a kernel.
_DEVIATIONS = 3
#: Floors under a relative variance, and under the information from a probe, either of which can reach 0.
_LEAST_VARIANCE, _LEAST_INFORMATION = 1e-12, 1e-30
#: Far from its centre a quadratic means nothing, and its exponential must not overflow.
_LARGEST_LOG_GAIN = 30


class BlurResponse(NamedTuple):
    """Functions of a batch of points."""

    #: The factor on the image's variance in each group.
    gain: Callable[[np.ndarray], np.ndarray]
    #: The log likelihood that the groups miss, and its information on each pair of shape coordinates.
    missed: Callable[[np.ndarray], np.ndarray | float] = lambda points: 0.0
    information: np.ndarray | float = 0.0


def _relative_gain(candidate: Candidate, blurred: BlurredPeriodogram, shapes: np.ndarray) -> np.ndarray:
    gain = gain_of(candidate.transfer(candidate.parameters.at(shapes)))
    return blurred.data.expected(gain, keep_mean=True) / blurred.smeared_gain


def exact_response(candidate: Candidate, blurred: BlurredPeriodogram, used: np.ndarray) -> BlurResponse:
    """The response at each of the frequencies `used`, relative to the blur of `blurred`."""
    return BlurResponse(
        lambda points: np.array([_relative_gain(candidate, blurred, p).ravel()[used] for p in points])
    )


def _derivatives(
    change: Callable[[np.ndarray], np.ndarray], steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gradient and Hessian, by central differences, of a vector function that is zero at zero."""
    moves = np.diag(steps)
    up, down = (np.array([change(sign * move) for move in moves]) for sign in (1, -1))
    hessian = np.zeros((len(steps), *up.shape))
    for i in range(len(steps)):
        hessian[i, i] = up[i] + down[i]
    for i, j in itertools.combinations(range(len(steps)), 2):
        both = change(moves[i] + moves[j]) + change(-moves[i] - moves[j])
        hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
    return (up - down) / (2 * steps[:, None]), hessian / np.outer(steps, steps)[..., None]


def cell_response(
    candidate: Candidate,
    blurred: BlurredPeriodogram,
    cells: Cells,
    shapes: np.ndarray,
    image: np.ndarray,
    power: np.ndarray,
) -> BlurResponse:
    """The expansion around `shapes`. `image` is count times the image's share; `power` is whitened."""
    columns, count = candidate.blur_columns, blurred.data.count
    share, power = image / np.where(count > 0, count, 1.0), power * (count.sum() / power.sum())
    cell_image, cell_power = cells.total(image) + TINY, cells.total(power)

    def gain(move: np.ndarray) -> np.ndarray:
        moved = shapes.copy()
        moved[columns] += move
        return _relative_gain(candidate, blurred, moved)

    def log_likelihood(count: np.ndarray, power: np.ndarray, growth: np.ndarray) -> float:
        variance = np.maximum(1 + growth, _LEAST_VARIANCE)
        return -0.5 * float(np.vdot(count, np.log(variance)) + np.vdot(power, 1 / variance - 1))

    def change(move: np.ndarray) -> np.ndarray:
        factor = gain(move)
        mean = (cells.total(image * factor) + TINY) / cell_image
        on_cells = log_likelihood(cells.count, cell_power, cell_image / cells.count * (mean - 1))
        return np.append(np.log(mean), log_likelihood(count, power, share * (factor - 1)) - on_cells)

    probes = [
        np.vdot(count, (share * (gain(move) - 1)) ** 2) / 2 for move in _PROBE * np.eye(len(shapes[columns]))
    ]
    gradient, hessian = _derivatives(
        change, np.minimum(_DEVIATIONS * _PROBE / np.sqrt(np.add(probes, _LEAST_INFORMATION)), _LONGEST_STEP)
    )
    curvatures, axes = np.linalg.eigh(-hessian[..., -1])
    information = np.zeros((len(shapes), len(shapes)))
    information[columns, columns] = (axes * np.abs(curvatures)) @ axes.T
    hessian[..., -1] = -information[columns, columns]

    def expansion(points: np.ndarray, part: slice) -> np.ndarray:
        moves = points[:, columns] - shapes[columns]
        return moves @ gradient[:, part] + np.tensordot(
            moves[:, :, None] * moves[:, None] / 2, hessian[..., part]
        )

    return BlurResponse(
        lambda points: np.exp(np.clip(expansion(points, slice(-1)), -_LARGEST_LOG_GAIN, _LARGEST_LOG_GAIN)),
        lambda points: expansion(points, slice(-1, None))[:, 0],
        information,
    )
