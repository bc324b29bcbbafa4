"""Chains of the sweep in NumPy, side by side, on the data of a comparison."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np

from .hidden import Window
from .reading import Reading, Shapes
from .rotation import Both, Rotation, Solve, log_density, null_change

#: Products and quotients of variances above this stay within float64.
_LEAST_VARIANCE = 1e-130
#: The range of a step's log10 length, in the spreads that are given, over the root of the dimension.
_SHORTEST, _LONGEST = -0.4, 0.5
#: This share of the ratio's steps have any length up to this one, to cross the plateaus of a vague prior.
_LEAPS, _LONGEST_LEAP = 0.25, 15.0
#: A sweep has this many moves of the gammas alone, which need no run of the model.
_GAMMA_MOVES = 5
#: Drawing the hidden pixels takes several times as long as all else, so it is done in one sweep of so many.
_HIDDEN_EVERY = 3


@dataclass(frozen=True, eq=False)
class Chains:
    """The state of several chains. Spectra and pixels are (chain, replicate, ...).

    The `heat` multiplies ``1 / df``: at 0 the chains sample the Gaussian model, and at 1 the candidate.
    """

    reading: Reading
    window: Window
    heat: float
    places: np.ndarray
    shapes: Shapes
    rotation: Rotation
    #: The spectra of the completed data and of the null part, and the ``u`` and ``v`` that they give.
    data: np.ndarray
    null: np.ndarray
    pixels: Both
    #: The solves and the sweeps so far.
    solve: Solve
    sweeps: int = 0

    @staticmethod
    def started(reading: Reading, window: Window, size: int, rng: np.random.Generator) -> "Chains":
        """`size` chains in the Gaussian model's posterior."""
        places = reading.gaussian_places(size, rng)
        rotation = (shapes := reading.shapes(places)).rotation(places)
        normals = rng.standard_normal((2, size, *window.values.shape), reading.dtype)
        data, null, solve = window.draw(rotation, [None, None], normals)
        pixels = rotation.pixels(window.grid, data, null)
        return Chains(reading, window, 0.0, places, shapes, rotation, data, null, pixels, solve)

    def among(self, others: Sequence["Chains"], size: int) -> "Chains":
        """The first `size` of these chains and the `others`, which are their later states."""
        names = "places", "shapes", "rotation", "data", "null", "pixels"
        each = [{name: getattr(state, name) for name in names} for state in (self, *others)]
        joined = jax.tree.map(lambda *arrays: np.concatenate(arrays)[:size], *each)
        return replace([self, *others][-1], **joined)

    @cached_property
    def _log_fields(self) -> np.ndarray:
        """The log density of the places, ``u`` and ``v``."""
        pairs = zip(self.pixels, self.heat * self.shapes.tails.T[..., None], strict=True)
        fields = np.sum([log_density(self.window.grid, *pair) for pair in pairs], axis=(0, 2))
        return self.shapes.log_prior + self.reading.log_prior(self.places) + fields

    @cached_property
    def log_joint(self) -> np.ndarray:
        """The log density of the places, the completed data and the null part, up to a constant."""
        return self._log_fields - self.data.shape[1] * self.rotation.log_determinant(self.window.grid)[:, 0]

    def shifted(self, step: np.ndarray, heat: float, level: np.ndarray | None = None) -> "Chains":
        """At other places and another heat, with the null part held.

        With `level`, both gammas move further, so that the data's log variance rises by that on average.
        """
        places, grid = self.places + step, self.window.grid
        with np.errstate(all="ignore"):
            shapes = self.reading.shapes(places) if step[..., :-2].any() else self.shapes
            rotation = shapes.rotation(places)
            if level is not None:
                rise = rotation.log_determinant(grid) - self.rotation.log_determinant(grid)
                excess = 2 * rise / grid.size - level[:, None]
                places[:, -2:] += excess
                rotation.log_root[:] -= excess.reshape(-1, *[1] * (grid.ndim + 1)) / 2
            pixels = rotation.pixels(grid, self.data, self.null)
        return replace(self, heat=heat, places=places, shapes=shapes, rotation=rotation, pixels=pixels)

    def _rescaled(self, steps: np.ndarray) -> "Chains":
        """With `steps` of each chain's two log gammas, while image and noise are held."""
        places, grid = self.places.copy(), self.window.grid
        places[:, -2:] += steps
        factors = np.exp(steps.T / 2).astype(self.reading.dtype).reshape(2, -1, *[1] * (grid.ndim + 1))
        pixels = [one * factor for one, factor in zip(self.pixels, factors, strict=True)]
        rotation = self.shapes.rotation(places)
        return replace(
            self, places=places, rotation=rotation, null=rotation.null(grid, pixels), pixels=pixels
        )

    def rescaled(self, step: np.ndarray) -> tuple["Chains", np.ndarray]:
        """The same for one `step` of all chains; and the rise of the log density of image and noise."""
        moved = self._rescaled(step[None])
        return moved, moved._log_fields - self._log_fields + self.window.values.size * step.sum() / 2

    def _with_gammas(self, weights: Both, rng: np.random.Generator) -> "Chains":
        """With the gammas from their conditionals. Where a few pixels are huge, no other move gets far."""
        reading, pairs = self.reading, zip(self.pixels, weights, strict=True)
        squares = [
            (one**2 if w is None else w * one**2).reshape(len(one), -1).sum(1, float) for one, w in pairs
        ]
        rates = reading.betas * np.exp(self.places[:, -2:]) + np.transpose(squares) / 2
        factors = rng.standard_gamma(reading.alphas + self.window.values.size / 2, rates.shape) / rates
        return self._rescaled(np.log(factors) * reading.conjugate) if reading.conjugate.any() else self

    def _offered(self, spread: np.ndarray, shaped: bool, rng: np.random.Generator) -> "Chains":
        """A random step of the gammas' ratio, or if `shaped` of the shapes too."""
        size, conjugate = len(self.places), self.reading.conjugate
        finest = 2 / math.sqrt(self.window.values.size)
        lengths = 10 ** rng.uniform(_SHORTEST, _LONGEST, (size, 1))
        if shaped:
            steps = (
                lengths
                * rng.standard_normal((size, len(spread)))
                @ np.linalg.cholesky(spread / len(spread)).T
            )
        else:
            leaps = np.exp(rng.uniform(math.log(finest), math.log(_LONGEST_LEAP), (size, 1)))
            lengths = np.where(
                rng.uniform(size=(size, 1)) < _LEAPS, leaps, lengths / np.linalg.inv(spread)[-1, -1] ** 0.5
            )
            steps = lengths * rng.standard_normal((size, 1)) * np.eye(len(spread))[-1]
        level = finest * rng.standard_normal(size) if conjugate.all() else None
        return self.shifted(
            np.c_[steps[:, :-1], steps[:, -1:] * self.reading.ratio / max(conjugate.sum(), 1)],
            self.heat,
            level,
        )

    def _moved(self, spread: np.ndarray, shaped: bool, rng: np.random.Generator) -> "Chains":
        """After a Metropolis move."""
        trial = self._offered(spread, shaped, rng)
        with np.errstate(all="ignore"):
            stay = ~(np.log(rng.uniform(size=len(self.places))) < trial.log_joint - self.log_joint)

        def arrays(state: Chains) -> list[np.ndarray]:
            densities = state._log_fields, state.log_joint
            return [state.places, *state.rotation, *state.pixels, *densities, *state.shapes * shaped]

        for new, old in zip(arrays(trial), arrays(self), strict=True):
            new[stay] = old[stay]
        return trial

    def _weights(self, rng: np.random.Generator) -> Both:
        def drawn(pixels: np.ndarray, tail: np.ndarray) -> np.ndarray:
            df = (1 / tail).astype(pixels.dtype)
            gammas = [rng.standard_gamma((one + 1) / 2, pixels.shape[1:], pixels.dtype) for one in df]
            return 2 * np.array(gammas) / (df.reshape(-1, *[1] * (pixels.ndim - 1)) + pixels**2)

        pairs = zip(self.pixels, self.heat * self.shapes.tails.T, strict=True)
        return [drawn(pixels, tail) if tail.all() else None for pixels, tail in pairs]

    def _with_mean(self, null: np.ndarray, weights: Both, rng: np.random.Generator) -> np.ndarray:
        """The data with their frequency 0 drawn anew, which adds a constant to ``u`` and to ``v``."""
        grid, rotation, data = self.window.grid, self.rotation, self.data.copy()
        zero, precision, pull = (slice(None),) * 2 + (0,) * grid.ndim, 0.0, 0.0
        gains = rotation.a[zero].real, rotation.b[zero]
        for gain, w, field in zip(gains, weights, rotation.pixels(grid, data, null), strict=True):
            precision = precision + gain**2 * (1.0 if w is None else w.mean(axis=grid.axes))
            pull = pull - gain * np.sum(field if w is None else w * field, axis=grid.axes) / grid.size**0.5
        change = (pull + np.sqrt(precision) * rng.standard_normal(data.shape[:2])) / precision
        data[zero] += change * np.exp(rotation.log_root[zero])
        return data

    def _redrawn(self, weights: Both, rng: np.random.Generator) -> "Chains":
        """With new image and noise, and at times what the data leave hidden."""
        window, rotation = self.window, self.rotation
        normals = rng.standard_normal((2, *self.pixels[0].shape), self.reading.dtype)
        if self.heat and (window.complete or self.sweeps % _HIDDEN_EVERY):
            change, solve = null_change(window.grid, rotation, self.pixels, weights, normals)
            null = self.null + change
            data = self._with_mean(null, weights, rng) if window.unknown_mean else self.data
        else:
            data, null, solve = window.draw(rotation, weights, normals, self.pixels)
        pixels = rotation.pixels(window.grid, data, null)
        return replace(
            self, data=data, null=null, pixels=pixels, solve=self.solve.then(solve), sweeps=self.sweeps + 1
        )

    def swept(self, spread: np.ndarray, rng: np.random.Generator) -> "Chains":
        """After one sweep. `spread` is about what `Reading.spread` gives for the posterior."""
        state, of_shapes = self, math.ceil(self.places.shape[1] / 2) - 1
        of_gammas = _GAMMA_MOVES * bool(self.reading.conjugate.any())
        for shaped in [True] * of_shapes + [False] * of_gammas:
            state = state._moved(spread, shaped, rng)
        weights = state._weights(rng)
        return state._redrawn(weights, rng)._with_gammas(weights, rng)

    def _variances(self) -> list[np.ndarray]:
        """The spectra that ``u`` and ``v`` are filtered with, for the data as the observation holds them."""
        logs = self.places[:, -2:].T.reshape(2, -1, *[1] * (self.window.grid.ndim + 1))
        pairs = zip((self.shapes.log_image, self.shapes.log_noise), logs, strict=True)
        return [np.exp(log - gamma) * self.reading.scale**2 for log, gamma in pairs]

    def _transfer(self) -> np.ndarray:
        return self.shapes.phase * np.exp((self.shapes.log_signal - self.shapes.log_image) / 2)

    def spectra(self) -> list[np.ndarray]:
        """A transfer function, and the variances of image and noise that match these draws."""
        powers = [np.mean(one**2, axis=self.window.grid.axes, keepdims=True) for one in self.pixels]
        variances = [np.mean(a * b, axis=(0, 1)) for a, b in zip(self._variances(), powers, strict=True)]
        return [
            self._transfer()[0, 0].astype(complex),
            *(np.maximum(one, _LEAST_VARIANCE) for one in variances),
        ]

    def images(self, with_mean: bool) -> np.ndarray:
        """Each chain's ``x`` on the grid, for the first replicate. It may take the data's unknown mean."""
        grid, window = self.window.grid, self.window
        images = grid.inverse(np.sqrt(self._variances()[0]) * grid.forward(self.pixels[0]))
        if with_mean and window.unknown_mean:
            gain = self._transfer()[(slice(None),) * 2 + (slice(1),) * grid.ndim].real
            images += window.mean(window.values - grid.inverse(self.data)) * self.reading.scale / gain
        return images[:, 0]
