"""Filling in the unobserved samples of a stationary Gaussian field: the padding, and missing pixels.

Given a field on the whole periodic grid, the image's posterior is diagonal in Fourier. So open edges and
masks come down to the conditional mean of the hidden samples, ``Q_hh z_h = -Q_ho y``, where ``Q`` is the
circulant precision of the *data*. The unknowns are the hidden samples alone, and coloured noise is exact.
"""

from collections import deque

import numpy as np
import scipy.linalg

from ...imaging import Finding, Observation
from ...imaging.accuracy import FULL, Accuracy
from ...imaging.periodogram import DYNAMIC_RANGE
from ...imaging.smoothing import uniform_filter
from ...imaging.strips import STRIP, in_strips
from .preconditioner import Preconditioner, dense_block

#: Solves take tens of iterations; one that reaches this many has stalled, and its error is reported.
MAX_ITERATIONS = 4000
#: Errors are ``e' Q_hh e``, which bounds the squared error of every pixel of the restoration in units of its
#: posterior variance. A solve counts as converged below this.
ACCEPTABLE = 0.1
#: A draw has an error of its own, so its solve need only be safely acceptable.
DRAW_TOLERANCE = ACCEPTABLE / 4
#: By default a solve is good to about 3 % of a posterior deviation.
_TOLERANCE = 1e-3
#: The bound on the error looks back over one in so many of the iterations: further, the slower they are.
_LOOK_BACK = 5
#: A solve with slack starts from the nearest edge, smoothed over this many samples.
_SMOOTHED = 5
#: Steps are taken in float32 if its rounding is under this share of the tolerance, and the precision lies
#: within this factor of 1.
_ROUNDING, _SINGLE_RANGE = 0.25, 1e15


def unconverged(what: str, error: float) -> list[Finding]:
    """The finding, if a solve was left with too large a share of the posterior variance."""
    words = (
        f"the solver did not converge for the {what}: near edges and missing pixels it may be off by"
        f" {np.sqrt(error):.2g} posterior standard deviations or more"
    )
    return [] if error < ACCEPTABLE else [Finding("solver_not_converged", words, deviations=np.sqrt(error))]


def least_variance(observation: Observation, variance: np.ndarray) -> float:
    """The floor that the solver puts under the data's PSD."""
    return float(variance.ravel()[int(observation.standardized) :].max()) / DYNAMIC_RANGE


class Completion:
    """Preconditioned conjugate gradients for the hidden samples of data with PSD `variance`."""

    def __init__(self, observation: Observation, variance: np.ndarray, accuracy: Accuracy = FULL) -> None:
        self.observation, self.grid = observation, observation.grid
        floor = least_variance(observation, variance)
        self.precision = in_strips(lambda variance: 1 / np.maximum(variance, floor), variance)
        known = np.ravel(variance)[int(observation.standardized) :]
        #: About the mean square of the data, and the largest precision.
        self._power, self._top = float(known.mean()), 1 / max(float(known.min()), floor)
        if observation.standardized:
            self.precision.flat[0] = 0.0  # an unknown mean
        self.hidden = np.ones(self.grid.shape, bool)
        self.hidden[observation.frame] = observation.missing
        self._places = np.flatnonzero(self.hidden)
        self.size = len(self._places)
        #: The largest error that any solve has been left with, and the number of iterations of the last.
        self.worst_error, self.iterations = 0.0, 0
        self._slack = accuracy.slack * observation.values.size
        if self.size:
            self._precondition = Preconditioner(observation, self.precision, self.hidden)

    def _product(self, field: np.ndarray) -> np.ndarray:
        return self.grid.filter(field, self.precision).take(self._places).astype(float, copy=False)

    def fits_single(self, tolerance: float) -> bool:
        """Whether float32 will do for the products, which saves time on a large grid.

        Their rounding is white, in proportion to the data and to the largest precision.
        """
        if self.grid.size < STRIP or not 1 / _SINGLE_RANGE < self._top < _SINGLE_RANGE:
            return False
        error = self.size * (float(np.finfo(np.float32).eps) * self._top * self._power) ** 2
        return bool(error < _ROUNDING * max(tolerance, self._slack))

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """The field that has `values` at the hidden samples, and 0 elsewhere."""
        field = np.zeros((*values.shape[:-1], *self.grid.shape))
        field[..., self.hidden] = values
        return field

    def _solve(self, residual: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
        """The solution, and how much the last steps still improved it (Hestenes and Stiefel's bound)."""
        solution, direction, previous = np.zeros(self.size), np.zeros(self.size), 1.0
        gains: deque[float] = deque()
        field = np.zeros(self.grid.shape, np.float32 if self.fits_single(tolerance) else float)
        for self.iterations in range(MAX_ITERATIONS):
            preconditioned = self._precondition(residual)
            energy = residual @ preconditioned
            while len(gains) > 1 + self.iterations // _LOOK_BACK:
                gains.popleft()
            if max(energy, sum(gains)) < max(tolerance, self._slack) or energy <= 0:
                break
            direction = preconditioned + (energy / previous) * direction
            field.put(self._places, direction)
            product = self._product(field)
            step, previous = energy / (direction @ product), energy
            solution += step * direction
            residual -= step * product
            gains.append(step * energy)
        return solution, sum(gains) if self.iterations == MAX_ITERATIONS - 1 else 0.0

    def _push(self, white: np.ndarray | None) -> np.ndarray | float:
        """``Q^(1/2) white``. On the right-hand side it gives the solution noise of covariance ``Q_hh^-1``."""
        return 0.0 if white is None else self.grid.filter(white, np.sqrt(self.precision)).take(self._places)

    def _complete(self, field: np.ndarray, white: np.ndarray | None, tolerance: float) -> np.ndarray:
        """Solve for the hidden samples of `field` in place; their present values are the first guess."""
        if not self.size:
            return field
        push = self._push(white)
        correction, unfinished = self._solve(push - self._product(field), tolerance)
        field.put(self._places, field.take(self._places) + correction)
        error = unfinished if np.isfinite(correction).all() else np.inf
        if not self._slack:  # afresh, since the recurrence drifts in rounding
            residual = push - self._product(field)
            error = max(abs(residual @ self._precondition(residual)), unfinished)
        self.worst_error = max(self.worst_error, error if np.isfinite(error) else np.inf)
        return field

    def _placed(self, guess: np.ndarray | None, kind: type = float) -> np.ndarray:
        field: np.ndarray = np.empty(self.grid.shape, kind)
        field[self.observation.frame] = self.observation.values
        if guess is None and self._slack:
            edges = self.grid.extended(np.nan_to_num(self.observation.values))
            guess = uniform_filter(edges, _SMOOTHED, mode="wrap")
        field.put(self._places, 0.0 if guess is None else guess.take(self._places))
        return field

    def mean(
        self, guess: np.ndarray | None = None, white: np.ndarray | None = None, tolerance: float = _TOLERANCE
    ) -> np.ndarray:
        """The data on the whole grid, with the hidden samples at their conditional mean.

        Given `white`, a standard normal field, they are a draw from their conditional distribution instead.
        """
        return self._complete(self._placed(guess), white, tolerance)

    def unchecked_mean(self, tolerance: float, white: np.ndarray | None = None) -> np.ndarray:
        """`mean` without the check of its residual, for a start or a statistic. It may be in float32."""
        field = self._placed(None, np.float32 if self.size and self.fits_single(tolerance) else float)
        if self.size:
            push = self._push(None if white is None else white.astype(field.dtype, copy=False))
            field.put(
                self._places,
                field.take(self._places) + self._solve(push - self._product(field), tolerance)[0],
            )
        return field

    def deviation(self, white: np.ndarray, tolerance: float) -> np.ndarray:
        """A draw of the hidden samples around their conditional mean, made from a standard normal field."""
        return self._complete(np.zeros(self.grid.shape), white, tolerance)

    def square_root(self) -> np.ndarray:
        """Rows whose outer products sum to the hidden samples' conditional covariance, by dense algebra."""
        matrix = dense_block(self.grid.lags(self.precision), np.argwhere(self.hidden))
        factor = scipy.linalg.cholesky(matrix, lower=True, overwrite_a=True)
        return scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
