"""Image and noise as independent pixels ``u`` and ``v``, given that they sum to the data. For NumPy and JAX.

At each frequency ``y = root (a u + b v)`` with ``|a|^2 + b^2 = 1``. So ``(u, v)`` is a rotation of the
whitened data ``y / root`` and of a *null* part that the data do not see. With Gaussian tails the null part is
white noise whatever the parameters, and with heavy tails nearly so. Parameters that move while it is held
therefore mix almost as if the image were integrated out.

A Student pixel is a Gaussian one whose precision, its *weight*, is ``Gamma(df / 2, df / 2)``::

    weight | u       ~  Gamma((df + 1) / 2, (df + u^2) / 2)
    null | weights   ~  Normal, with the precision  b' W_u b + a' W_v a

Arrays end in the axes of the grid or of its half-plane. Any axes before those are a batch.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from ....imaging import Grid
from ....imaging.arrays import Array, namespace
from ....models.student import log_fall, log_peak

#: One array for the image and one for the noise. A weight of None stands for a Gaussian field.
Both = Sequence[Array] | Array

#: A draw is solved for until its squared error, in posterior deviations and summed over all pixels, is about
#: this, or the second number for each pixel. It biases a log evidence by about as many nats.
_TOLERANCE, _EACH = 0.02, 1e-5
#: A solve that gave up after this many steps, with more than this error, has not settled.
_MOST_STEPS, UNSOLVED = 500, 1.0


def forward(grid: Grid, image: Array) -> Array:
    """`Grid.forward`, for JAX too."""
    xp = namespace(image)
    return grid.forward(image) if xp is np else xp.fft.rfftn(image, axes=grid.axes, norm="ortho")


def inverse(grid: Grid, spectrum: Array) -> Array:
    """`Grid.inverse`, for JAX too."""
    xp = namespace(spectrum)
    return grid.inverse(spectrum) if xp is np else xp.fft.irfftn(spectrum, grid.shape, grid.axes, "ortho")


class Solve(NamedTuple):
    """The largest squared error that solves were left with, and the transforms that they took."""

    error: Array
    transforms: Array

    def then(self, other: "Solve") -> "Solve":
        return Solve(float(np.max([self.error, other.error])), self.transforms + other.transforms)


def solved(
    matrix: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    target: Array,
    grid: Grid,
    each: int,
) -> tuple[Array, Solve]:
    """Conjugate gradients on each image of a batch. A step takes `each` transforms."""
    xp, tolerance = namespace(target), min(_TOLERANCE, _EACH * grid.size)

    def dot(first: Array, second: Array) -> Array:
        return xp.sum(first * second, axis=grid.axes, keepdims=True)

    def step(state: tuple) -> tuple:
        count, solution, residual, direction, error = state
        change, going = matrix(direction), error > tolerance / 100
        length = xp.where(going, error / xp.where(going, dot(direction, change), 1), 0)
        solution, residual = solution + length * direction, residual - length * change
        guess = precondition(residual)
        left = dot(residual, guess)
        return count + 1, solution, residual, guess + left / xp.where(going, error, xp.inf) * direction, left

    def unfinished(state: tuple) -> Array:
        return (state[0] < _MOST_STEPS) & (state[-1].mean() > tolerance)

    guess = precondition(target)
    state = 0, xp.zeros_like(target), target, guess, dot(target, guess)
    if xp is not np:
        state = jax.lax.while_loop(unfinished, step, state)
    while xp is np and unfinished(state):
        state = step(state)
    return state[1], Solve(state[-1].max(), each * state[0])


class Rotation(NamedTuple):
    """``a``, ``b`` and ``log root`` on the half-plane."""

    a: Array
    b: Array
    log_root: Array

    @staticmethod
    def of(log_signal: Array, log_noise: Array, phase: Array) -> "Rotation":
        """From the log variances of ``Hx`` and ``e``, and the transfer function over its modulus."""
        xp, excess = namespace(log_signal, log_noise), log_signal - log_noise
        spare = xp.log(1 + xp.exp(-xp.abs(excess)))
        a, b = (xp.exp((xp.minimum(side, 0) - spare) / 2) for side in (excess, -excess))
        return Rotation(a * phase, b, (xp.maximum(log_signal, log_noise) + spare) / 2)

    def whitened(self, data: Array) -> Array:
        return data * namespace(self.log_root).exp(-self.log_root)

    def pixels(self, grid: Grid, data: Array, null: Array) -> Both:
        """``u`` and ``v``, from the spectra of the data and of the null part."""
        whitened = self.whitened(data)
        spectra = self.a.conj() * whitened + self.b * null, self.b * whitened - self.a * null
        return [inverse(grid, one) for one in spectra]

    def null(self, grid: Grid, pixels: Both) -> Array:
        """The spectrum of the null part of ``u`` and ``v``."""
        return self.b * forward(grid, pixels[0]) - self.a.conj() * forward(grid, pixels[1])

    def log_determinant(self, grid: Grid) -> Array:
        """What the log density of the data and the null part lies below that of ``u`` and ``v``."""
        return namespace(self.log_root).sum(self.log_root * grid.multiplicity, axis=grid.axes)


def log_density(grid: Grid, pixels: Array, tail: Array) -> Array:
    """That of ``u`` or ``v``, for each image. `tail` is ``1 / df``, with the axes of the batch."""
    each = tail.reshape(tail.shape + (1,) * grid.ndim).astype(pixels.dtype)
    return grid.size * log_peak(tail) - log_fall(pixels**2, each).sum(axis=grid.axes, dtype=float)


def weighed(grid: Grid, filters: Both, weights: Both, spectrum: Array) -> Array:
    """The sum of ``filter' W filter`` over both fields, applied to a spectrum."""
    return sum(
        one.conj() * (one * spectrum if w is None else forward(grid, w * inverse(grid, one * spectrum)))
        for one, w in zip(filters, weights, strict=True)
    )


def null_change(
    grid: Grid, rotation: Rotation, pixels: Both, weights: Both, normals: Both
) -> tuple[Array, Solve]:
    """What takes the null part to a draw given the `weights`, made from standard `normals`."""
    xp, filters = namespace(*pixels), (rotation.b, rotation.a)
    pulls = [
        normal - now if w is None else xp.sqrt(w) * normal - w * now
        for now, w, normal in zip(pixels, weights, normals, strict=True)
    ]
    diagonal = 0.0
    for one, w in zip(filters, weights, strict=True):
        squares = inverse(grid, one.conj()) ** 2
        if w is None:
            diagonal = diagonal + squares.mean(axis=grid.axes, keepdims=True)
        else:
            diagonal = diagonal + inverse(grid, forward(grid, w) * forward(grid, squares)) / grid.size**0.5
    # Rounding in the transforms must not take the diagonal below what it can be.
    least = [w.min(axis=grid.axes, keepdims=True) for w in weights if w is not None]
    diagonal = xp.maximum(diagonal, xp.minimum(xp.minimum(least[0], least[-1]), 1))
    change, solve = solved(
        lambda image: inverse(grid, weighed(grid, filters, weights, forward(grid, image))),
        lambda image: image / diagonal,
        inverse(grid, rotation.null(grid, pulls)),
        grid,
        2 + 2 * len(least),
    )
    return forward(grid, change), solve
