"""A model and a blur on a grid, read for the samplers and estimators."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np

from ..imaging import Blur, Grid
from .frame import LOG_ZERO, PsdError
from .parameters import Parameters, PriorError
from .psd import Frequencies
from .structure import ModelError, Probe, read_structure, sites
from .zoo import Model, Penalised

Pair = tuple[np.ndarray, np.ndarray]
_ROLES = ("image", "noise")


class Candidate:
    """Everything that inference knows of a model. It holds no formula: each answer runs the model function.

    Parameters
    ----------
    name
        Used in error messages.
    unknown_mean
        Whether the zero frequency is left out of the likelihood, so that a PSD may be infinite there.
    """

    def __init__(self, name: str, model: Model, blur: Blur, grid: Grid, unknown_mean: bool = False) -> None:
        self.name, self.model, self.blur, self.grid = name, model, blur, grid
        self.unknown_mean = unknown_mean
        #: What the model declares of its penalty: see `Penalised`.
        self.handicap = model.handicap if isinstance(model, Penalised) else 0.0
        # A coarse copy of the grid, on which checks cost little whatever the image's size.
        self._sample = tuple(
            np.take(n, np.unique(np.linspace(0, n.size - 1, 24).astype(int)), axis)
            for axis, n in enumerate(grid.nu)
        )
        try:
            with jax.enable_x64(True):
                self.prior_x, self.prior_e, priors = read_structure(model, self._sample)
            if shared := priors.keys() & blur.priors.keys():
                raise ModelError(f"its parameter {min(shared)!r} has the name of the blur's: rename it")
            self.priors = priors | blur.priors
            self.parameters = Parameters(self.priors)
        except (ModelError, PriorError) as error:
            raise self._refusal(str(error)) from error.__cause__
        #: The coordinates of a point that belong to the blur: they follow those of the PSDs.
        self.blur_columns = slice(self.parameters.size - len(blur.priors), self.parameters.size)
        self._check_even()

    def _refusal(self, reason: str) -> ModelError:
        return ModelError(f"model {self.name!r} is refused: {reason}")

    def _run(self, nu: Frequencies, values: Mapping[str, Any], batch: tuple[int, ...] = ()) -> Pair:
        probe = Probe(nu)
        try:
            with jax.enable_x64(True), np.errstate(all="ignore"):
                trace = sites(self.model, probe, {"gamma_x": 1.0, "gamma_e": 1.0, "x": 0.0, **values})
        except PsdError as error:
            raise self._refusal(f"one of its PSDs {error}") from None
        logs = [np.asarray(trace[site]["fn"].log_psd, dtype=np.float64) for site in ("x", "y")]
        for role, log in zip(_ROLES, logs, strict=True):
            wanted = (*batch, *probe.shape)
            fits = all(n in (1, m) for n, m in zip(log.shape[::-1], wanted[::-1], strict=False))
            if not fits or log.ndim not in (0, len(probe.shape), len(wanted)):
                raise self._refusal(
                    f"its {role} PSD has the wrong shape, {log.shape}, for frequencies of shape"
                    f" {probe.shape}: compute it from the arrays in nu, element by element"
                )
        return logs[0], logs[1]

    def _check_even(self) -> None:
        values = self.parameters.at(np.full(self.parameters.size, 0.31))
        here, opposite = self._run(self._sample, values), self._run(tuple(-n for n in self._sample), values)
        for role, first, second in zip(_ROLES, here, opposite, strict=True):
            self._finite(role, np.array(np.broadcast_to(first, Probe(self._sample).shape)))
            if not np.allclose(first, second, rtol=1e-6, atol=1e-6, equal_nan=True):
                raise self._refusal(f"its {role} PSD is not even: a real image needs s(-nu) = s(nu)")

    def _finite(self, role: str, log: np.ndarray) -> np.ndarray:
        """Check one spectrum on a grid, whose first element is the zero frequency."""
        if self.unknown_mean and not log.flat[0] < np.inf:
            log.flat[0] = log.flat[1:].max()
        top = log.max()
        if np.isnan(top):
            raise self._refusal(f"its {role} PSD is NaN at some frequencies")
        if top == np.inf:
            raise self._refusal(
                f"its {role} PSD is infinite at some frequencies: add a small constant to |nu|"
            )
        if top == LOG_ZERO:
            raise self._refusal(f"its {role} PSD is zero at every frequency")
        return log

    def on_grid(self, values: Mapping[str, Any]) -> Pair:
        """``log s_x`` and ``log s_e`` on the whole half-plane."""
        image, noise = self._run(self.grid.nu, values)
        return self._finite("image", self.grid.symmetric(image)), self._finite(
            "noise", self.grid.symmetric(noise)
        )

    def transfer(self, values: Mapping[str, Any]) -> np.ndarray:
        """The transfer function on the half-plane."""
        return np.broadcast_to(self.blur.at(values).on(self.grid), self.grid.half_shape)

    def at(self, nu: Frequencies, points: np.ndarray) -> Pair:
        """``log s_x`` and ``log s_e`` at a list of frequencies: one row per point, or one for all."""
        return self._batched(nu, points) if self._broadcasts else self._one_by_one(nu, points)

    def _batched(self, nu: Frequencies, points: np.ndarray) -> Pair:
        values = {name: value[:, None] for name, value in self.parameters.values(points).items()}
        image, noise = self._run(nu, values, (len(points),))
        row = np.zeros((1, nu[0].size))
        return image + row, noise + row

    def _one_by_one(self, nu: Frequencies, points: np.ndarray) -> Pair:
        pairs = [
            np.broadcast_arrays(*self._run(nu, self.parameters.at(point)), nu[0])[:2] for point in points
        ]
        return np.array([image for image, _ in pairs]), np.array([noise for _, noise in pairs])

    def _agrees(self, first: Callable[[], Any], second: Callable[[], Any]) -> bool:
        try:
            pairs = zip(first(), second(), strict=True)
            return all(np.allclose(a, b, rtol=1e-9, atol=1e-9, equal_nan=True) for a, b in pairs)
        except Exception:  # the user's function was not written for this shortcut, which is no fault
            return False

    @cached_property
    def _listed(self) -> Frequencies:
        return tuple(n.ravel()[1::5] for n in np.broadcast_arrays(*self._sample))

    @cached_property
    def pointwise(self) -> bool:
        """Whether the PSDs at a list of frequencies are those on the grid, so that `at` can be used."""
        point, shape = np.full(self.parameters.size, 0.31), Probe(self._sample).shape
        on_grid = [
            np.broadcast_to(s, shape).ravel()[1::5]
            for s in self._run(self._sample, self.parameters.at(point))
        ]
        return self._agrees(lambda: on_grid, lambda: self._one_by_one(self._listed, point[None]))

    @cached_property
    def _broadcasts(self) -> bool:
        """Whether a column of parameter values gives the same as one call for each."""
        points = np.linspace(-1, 1, 2 * self.parameters.size).reshape(2, -1)
        return self._agrees(
            lambda: self._batched(self._listed, points), lambda: self._one_by_one(self._listed, points)
        )
