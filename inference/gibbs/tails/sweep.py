"""The sweep of the NumPyro kernel under heavy tails, in JAX: periodic data with zero mean."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ....imaging.arrays import Array
from ....imaging.fourier import hartley
from ..target import Place, Target
from .rotation import UNSOLVED, Both, Rotation, forward, log_density, null_change


class Drawn(NamedTuple):
    """``x``, the pixels ``u`` and ``v``, and the sums of their squares times their weights."""

    x: Array
    pixels: Both
    squares: Array


def _gamma(key: Array, shape: Array, size: tuple[int, ...]) -> Array:
    """Marsaglia and Tsang's (2000) draws, all at once. JAX's own go pixel by pixel, which is far slower."""
    boost, key = jax.random.split(key)
    centre = shape + 2 / 3

    def tried(state: tuple[Array, Array]) -> tuple[Array, Array]:
        key, first, second = jax.random.split(state[0], 3)
        normal = jax.random.normal(first, size)
        cube = (1 + normal / jnp.sqrt(9 * centre)) ** 3
        fits = -jax.random.exponential(second, size) < normal**2 / 2 + centre * (1 - cube + jnp.log(cube))
        return key, jnp.where(fits & (state[1] == 0), centre * cube, state[1])

    larger = jax.lax.while_loop(
        lambda state: (state[1] == 0).any() & (centre > 0), tried, (key, jnp.zeros(size))
    )
    return larger[1] * jnp.exp(-jax.random.exponential(boost, size) / shape)


class Tailed:
    """What the sweep needs of a `target` with heavy tails. Its state is the spectrum of the null part."""

    def __init__(self, target: Target) -> None:
        self._target, self._grid = target, target.grid
        self._data = forward(self._grid, hartley(jnp.asarray(target.coefficients)))

    def _rotation(self, place: Place) -> Rotation:
        half = (..., slice(self._grid.half_shape[-1]))
        signal, noise = place.spectra.log_variances(*place.log_gammas)
        phase = jnp.exp(1j * jnp.angle(place.spectra.transfer[half]))
        return Rotation.of(signal[half], noise[half], phase)

    def log_joint(self, place: Place, null: Array) -> Array:
        """``log p(y, null, free)``."""
        rotation, grid = self._rotation(place), self._grid
        pixels = rotation.pixels(grid, self._data, null)
        fields = sum(log_density(grid, one, tail) for one, tail in zip(pixels, place.tails, strict=True))
        of_gammas = place.alphas @ place.log_gammas - jnp.sum(jnp.exp(place.log_betas + place.log_gammas))
        return place.log_prior + of_gammas + fields - rotation.log_determinant(grid)

    def draw(self, place: Place, null: Array, key: Array) -> Drawn:
        """The weights given the image, and then the image given the weights."""
        grid, rotation, (key, *keys) = self._grid, self._rotation(place), jax.random.split(key, 3)
        pixels = rotation.pixels(grid, self._data, null)
        each = zip(self._target.candidate.structure.heavy, pixels, 1 / place.tails, keys, strict=True)
        weights = [
            2 * _gamma(own, (df + 1) / 2, grid.shape) / (df + field**2) if heavy else None
            for heavy, field, df, own in each
        ]
        change, solve = null_change(grid, rotation, pixels, weights, jax.random.normal(key, (2, *grid.shape)))
        # A kernel cannot warn, so a draw that was not solved for must not pass for one.
        pixels = rotation.pixels(grid, self._data, null + jnp.where(solve.error < UNSOLVED, change, math.nan))
        squares = [jnp.sum(one**2 * (1 if w is None else w)) for one, w in zip(pixels, weights, strict=True)]
        x = hartley(pixels[0]) * jnp.exp((place.spectra.log_image - place.log_gammas[0]) / 2)
        return Drawn(x, pixels, jnp.array(squares))

    def null(self, drawn: Drawn, before: Place, after: Place) -> Array:
        """The null part of the same image and noise, once the gammas have changed."""
        factors = jnp.exp((after.log_gammas - before.log_gammas) / 2)
        return self._rotation(after).null(
            self._grid, [a * b for a, b in zip(drawn.pixels, factors, strict=True)]
        )
