"""The solvers that the engine shares. Both iterations take a preconditioner that changes between calls."""

from collections import deque
from collections.abc import Callable, Iterable

import numpy as np
from scipy import optimize

#: Applies a matrix.
Matrix = Callable[[np.ndarray], np.ndarray]

#: The steps that L-BFGS remembers; each costs two arrays of the size of the unknowns.
_MEMORY = 6
#: Armijo's rule: a step must gain this share of what the slope promises, or it is cut by the factor.
_SUFFICIENT, _CUT, _MOST_CUTS = 1e-4, 0.3, 20
#: The preconditioner is rebuilt after this many steps.
_STRETCH = 10
#: The steps of a stretch at which it is scaled anew, which costs a second use of it.
_RESCALED = (0, 1, 3, 6)


def conjugate_gradients(
    matrix: Matrix, target: np.ndarray, precondition: Matrix, steps: int, tolerance: float, least: float = 0.0
) -> tuple[np.ndarray, bool]:
    """Solve ``matrix(x) = target``, and tell if the error's energy fell by `tolerance`, or to `least`."""
    solution, residual = np.zeros_like(target), target.copy()
    direction, previous, first = solution, 1.0, None
    for _ in range(steps):
        preconditioned = precondition(residual)
        energy = float(np.vdot(residual, preconditioned))
        first = energy if first is None else first
        if energy <= max(tolerance * first, least):
            return solution, True
        direction = preconditioned + (energy / previous) * direction
        product = matrix(direction)
        length, previous = energy / np.vdot(direction, product), energy
        solution += length * direction
        residual -= length * product
    return solution, False


def not_negative_fit(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least squares with no negative amounts, for many rows and a few columns of length 1.

    The rows are first reduced to as many as there are columns, through their products.
    """
    values, vectors = np.linalg.eigh(design.T @ design)
    roots = np.sqrt(np.maximum(values, np.finfo(float).eps * values[-1]))
    reduced = (vectors * roots).T, target @ design @ vectors / roots
    return optimize.nnls(*reduced, maxiter=100 * len(roots))[0]


def _direction(
    gradient: np.ndarray,
    history: deque[tuple[np.ndarray, np.ndarray, float]],
    precondition: Matrix,
    scale: float,
) -> np.ndarray:
    """Nocedal's two loops: the gradient times the inverse curvature that the remembered steps show."""
    direction, shares = -gradient, []
    for step, change, bend in reversed(history):
        shares.append(np.vdot(step, direction) / bend)
        direction -= shares[-1] * change
    direction = scale * precondition(direction)
    for (step, change, bend), share in zip(history, reversed(shares), strict=True):
        direction += (share - np.vdot(change, direction) / bend) * step
    return direction


def minimise(
    energy: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    preconditioner: Callable[[np.ndarray], Matrix],
    steps: Iterable[int],
    tolerance: float,
    patience: int = _STRETCH,
) -> tuple[np.ndarray, bool]:
    """L-BFGS, until the last fifth of its steps gains under `tolerance`. Also tells whether it got there.

    Those are at least `patience` steps.
    SciPy's has no preconditioner, without which a wide range of brightness takes thousands of steps.
    """
    point, (value, gradient) = start, energy(start)
    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    values = [value]
    for turn in steps:
        if turn % _STRETCH == 0 or not history:
            precondition, scale = preconditioner(point), 1.0
        if history and turn % _STRETCH in _RESCALED:
            _, change, bend = history[-1]
            scale = bend / float(np.vdot(change, precondition(change)))
        step = _direction(gradient, history, precondition, scale)
        promised = float(np.vdot(step, gradient))
        for cut in range(_MOST_CUTS):
            with np.errstate(over="ignore", invalid="ignore"):
                new_value, new_gradient = energy(point + step)
            if new_value <= value + _SUFFICIENT * promised * _CUT**cut:
                break
            step *= _CUT
        else:
            if not history:  # no step gains anything that rounding leaves visible
                return point, bool(-promised < tolerance)
            history.clear()
            continue
        change = new_gradient - gradient
        if (bend := float(np.vdot(step, change))) > 0:
            history.append((step, change, bend))
        point, value, gradient = point + step, new_value, new_gradient
        values.append(value)
        if len(values) > patience and values[-1 - max(patience, len(values) // 5)] - value < tolerance:
            return point, True
    return point, False
