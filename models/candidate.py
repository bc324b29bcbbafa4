"""A model and a blur on a grid, read for the samplers and estimators."""

import contextlib
import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np

from ..imaging import Blur, Grid
from ..imaging.finding import Finding, messages
from .frame import LOG_ZERO, PsdError
from .interpreting import Interpreted, uses_jax
from .joint import JointParameters, is_joint
from .parameters import Parameters, PriorError
from .precision import GAMMAS, informative
from .psd import Frequencies
from .running import Experiment, ModelError, Probe, Rows, Site, Trace, agree, columns, given, run
from .structure import read_structure, some_value
from .zoo import Model, Penalised, built_in

Pair = tuple[np.ndarray, np.ndarray]
_ROLES = ("image", "noise")
_STAND_INS = dict.fromkeys((*GAMMAS, "x"), np.float64(1.0))
#: The checks use this many frequencies along each axis, and one in so many of those as a list.
_SAMPLED, _LISTED = 24, 5
#: A coordinate and three precisions for trials. Round values could hide a factor or a shift.
_SOME_COORDINATE, _SOME_GAMMAS = 0.31, np.array([0.7, 1.9, 1.3])


def _shape(nu: Frequencies) -> tuple[int, ...]:
    return np.broadcast_shapes(*(n.shape for n in nu))


class Candidate:
    """Everything that inference knows of a model. It holds no formula: each answer runs the model function.

    Parameters
    ----------
    name
        Used in error messages.
    unknown_mean
        Whether the zero frequency is left out of the likelihood, so that a PSD may be infinite there.
    y
        The data that the model is called with, in their own units and with no gaps. Without them it gets
        noise of the grid's shape.
    """

    def __init__(
        self,
        name: str,
        model: Model,
        blur: Blur,
        grid: Grid,
        unknown_mean: bool = False,
        y: np.ndarray | None = None,
    ) -> None:
        self.name, self.model, self.blur, self.grid = name, model, blur, grid
        self.unknown_mean = unknown_mean
        #: What the model declares of its penalty: see `Penalised`.
        self.handicap = model.handicap if isinstance(model, Penalised) else 0.0
        #: Whether a user's code runs on real data, so that nothing may be taken for granted.
        self.from_user = y is not None and not built_in(model)
        if y is None and not built_in(model):
            y = np.random.default_rng(0).standard_normal(grid.shape)
        self.experiment = Experiment(
            grid.shape if y is None else y.shape, blur, None if built_in(model) else y
        )
        # A coarse copy of the grid, on which checks cost little whatever the image's size.
        self._sample = tuple(
            np.take(n, np.unique(np.linspace(0, n.size - 1, _SAMPLED).astype(int)), axis)
            for axis, n in enumerate(grid.nu)
        )
        try:
            with jax.enable_x64(True):
                self.structure = read_structure(model, self._sample, self.experiment)
            if shared := self.structure.priors.keys() & blur.priors.keys():
                raise ModelError(f"its parameter {min(shared)!r} has the name of the blur's: rename it")
        except ModelError as error:
            raise self.refusal(str(error)) from error.__cause__
        #: The conjugate priors of the precisions; None for one that is fixed or follows from the parameters.
        self.prior_x, self.prior_e = (one.conjugate for one in self.structure.precisions.values())
        self.priors = self.structure.priors | blur.priors
        #: The priors of everything that is sampled, but for the image.
        self.sampled = self.structure.gamma_priors | self.priors
        try:
            joint = is_joint(self.structure)
            self.parameters = (
                JointParameters(self.priors, self.structure, self._briefly)
                if joint
                else Parameters(self.priors)
            )
        except PriorError as error:
            raise self.refusal(str(error)) from None
        #: The coordinates of a point that belong to the blur: they follow those of the PSDs.
        self.blur_columns = slice(self.parameters.size - len(blur.priors), self.parameters.size)
        self._check_even()
        self._first_reading = self._reading() if self.from_user else None

    def on(self, grid: Grid) -> "Candidate":
        """The same reading of the model, whose spectra are given on another grid."""
        other = copy.copy(self)
        other.grid = grid
        return other

    def refusal(self, reason: str) -> ModelError:
        """The error that refuses this model."""
        return ModelError(f"model {self.name!r} is refused: {reason}")

    @property
    def conjugate(self) -> bool:
        """Whether both precisions have Gamma priors, so that their common scale integrates in closed form."""
        return self.prior_x is not None and self.prior_e is not None

    @property
    def heavy(self) -> bool:
        """Whether it has heavy tails. All but `tails` then describes the Gaussian model with its spectra."""
        return any(self.structure.heavy)

    def remarks(self) -> list[str]:
        """The messages of the `findings`."""
        return messages(self.findings())

    def findings(self) -> list[Finding]:
        """What the model's author may not expect."""
        found, structure = list(self.structure.remarks), self.structure
        if self.unknown_mean:
            relative = [name for name, precision in structure.precisions.items() if precision.relative]
            with jax.enable_x64(True):
                names = [name for name in relative if informative(structure.gamma_priors[name])]
            words = (
                f"the informative prior of {' and '.join(names)} was read on the standardised scale, where"
                " data and PSDs have unit variance: pass standardize=False if it is in the data's units"
            )
            found += [Finding("prior_on_standard_scale", words, sites=names)] * bool(names)
        return found

    def _traced(self, nu: Frequencies, value: Callable[[Site], Any]) -> Trace:
        try:
            with jax.enable_x64(True), np.errstate(all="ignore"):
                return run(self.structure.model, Probe(nu, self.experiment), self.experiment.y, value)
        except PsdError as error:
            raise self.refusal(f"one of its PSDs {error}") from None
        except ModelError as error:
            raise self.refusal(str(error)) from None

    def _briefly(self, value: Callable[[Site], Any]) -> Trace:
        """A run for the sake of anything but the spectra."""
        return self._traced(self._brief_nu, value)

    @cached_property
    def _brief_nu(self) -> Frequencies:
        few = tuple(n[:2] for n in self._listed)
        try:
            self._traced(few, some_value)
        except Exception:  # its PSDs need a grid
            return self._sample
        return few

    def trace(self, nu: Frequencies, values: Mapping[str, Any]) -> Trace:
        """The model's sites, with its PSDs at `nu`."""
        return self._traced(nu, given(_STAND_INS | dict(values)))

    def _logs(self, nu: Frequencies, values: Mapping[str, Any]) -> list[Any]:
        trace = self.trace(nu, values)
        return [trace[site]["fn"].log_psd for site in GAMMAS.values()]

    @cached_property
    def _interpreted(self) -> Interpreted | None:
        """`_logs` in NumPy, if a PSD is computed by JAX and that gives the same."""
        if not self.from_user:
            return None
        arguments, found = (self._sample, self.parameters.at(self._trial[0])), Interpreted(self._logs)
        suits = uses_jax(lambda: self._logs(*arguments))
        return found if suits and agree(lambda: found(*arguments), lambda: self._logs(*arguments)) else None

    def _quick_logs(self, nu: Frequencies, values: Mapping[str, Any]) -> list[Any]:
        """Whatever goes wrong in NumPy is left to the model itself, whose errors name the cause."""
        if self._interpreted is not None:
            with contextlib.suppress(Exception):
                logs = self._interpreted(nu, dict(values))
                if not any(np.isnan(log.flat[1:]).any() for log in logs):
                    return logs
        return self._logs(nu, values)

    def _run(self, nu: Frequencies, values: Mapping[str, Any], batch: tuple[int, ...] = ()) -> Pair:
        logs, shape = [np.asarray(log, np.float64) for log in self._quick_logs(nu, values)], _shape(nu)
        for role, log in zip(_ROLES, logs, strict=True):
            wanted = (*batch, *shape)
            fits = all(n in (1, m) for n, m in zip(log.shape[::-1], wanted[::-1], strict=False))
            if not fits or log.ndim not in (0, len(shape), len(wanted)):
                raise self.refusal(
                    f"its {role} PSD has the wrong shape, {log.shape}, for frequencies of shape {shape}:"
                    " compute it from the arrays in nu, element by element, or use psd.table"
                )
        return logs[0], logs[1]

    @cached_property
    def _trial(self) -> np.ndarray:
        return np.linspace(-1, 1, 3 * self.parameters.size).reshape(3, self.parameters.size)

    @cached_property
    def _numbers(self) -> Rows:
        """The precisions of ``x`` and ``y``, and then their degrees of freedom."""

        def read(values: Mapping[str, Any]) -> list[Any]:
            trace = self.trace(self._brief_nu, values)
            return [
                getattr(trace[field]["fn"], name) for name in ("precision", "df") for field in GAMMAS.values()
            ]

        return Rows(read, self.parameters.values(self._trial))

    def log_precisions(self, points: np.ndarray) -> np.ndarray:
        """The logs of ``gamma_x`` and ``gamma_e`` as the model gives them, a row for each; 0 if conjugate."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self._numbers(self.parameters.values(points), len(points))[:2])

    def tails(self, points: np.ndarray) -> np.ndarray:
        """``1 / df`` of the image and of the noise, a row for each; 0 for a Gaussian field."""
        return 1 / np.array(self._numbers(self.parameters.values(points), len(points))[2:])

    def completed(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Rows of values of the precisions and parameters, with the fixed and deterministic sites added."""
        size, names = len(values["gamma_x"]), self.structure.derived
        fixed = {name: np.repeat(value[None], size, 0) for name, value in self.structure.fixed.items()}
        if not names:
            return {**values, **fixed}

        def read(row: Mapping[str, Any]) -> list[Any]:
            trace = self.trace(self._brief_nu, row)
            return [trace[name]["value"] for name in names]

        trial = self.parameters.values(self._trial) | dict.fromkeys(GAMMAS, _SOME_GAMMAS)
        return {**values, **fixed} | dict(zip(names, Rows(read, trial)(values, size), strict=True))

    def _reading(self) -> np.ndarray:
        """A few numbers that any change in the model would move."""
        logs = np.array(self.on_grid(self.parameters.at(self._trial[0]))).reshape(2, -1)
        sums = logs @ np.random.default_rng(0).uniform(0.5, 1.5, logs.shape[1])
        return np.r_[sums, self.log_precisions(self._trial).ravel(), self.parameters.log_weight(self._trial)]

    def check_unchanged(self) -> None:
        """Refuse to go on with a model whose function has changed since it was read."""
        vars(self).pop("_interpreted", None)
        if self.from_user and not agree(lambda: [self._first_reading], lambda: [self._reading()]):
            raise ModelError(
                f"model {self.name!r} has changed since it was compared, as if a variable that it uses had"
                " been edited: run the comparison again"
            )

    def _check_even(self) -> None:
        values = self.parameters.at(np.full(self.parameters.size, _SOME_COORDINATE))
        here, opposite = self._run(self._sample, values), self._run(tuple(-n for n in self._sample), values)
        for role, first, second in zip(_ROLES, here, opposite, strict=True):
            self._finite(role, np.array(np.broadcast_to(first, _shape(self._sample))))
            if not np.allclose(first, second, rtol=1e-6, atol=1e-6, equal_nan=True):
                raise self.refusal(f"its {role} PSD is not even: a real image needs s(-nu) = s(nu)")

    def _finite(self, role: str, log: np.ndarray) -> np.ndarray:
        """Check one spectrum on a grid, whose first element is the zero frequency."""
        if self.unknown_mean and not log.flat[0] < np.inf:
            log.flat[0] = log.flat[1:].max()
        top = log.max()
        if np.isnan(top):
            raise self.refusal(f"its {role} PSD is NaN at some frequencies")
        if top == np.inf:
            raise self.refusal(
                f"its {role} PSD is infinite at some frequencies: add a small constant to |nu|"
            )
        if top == LOG_ZERO:
            raise self.refusal(f"its {role} PSD is zero at every frequency")
        return log

    def on_grid(self, values: Mapping[str, Any]) -> Pair:
        """``log s_x`` and ``log s_e`` on the whole half-plane."""
        image, noise = self._run(self.grid.nu, values)
        return self._finite("image", self.grid.symmetric(image)), self._finite(
            "noise", self.grid.symmetric(noise)
        )

    def on_grids(self, points: np.ndarray) -> np.ndarray:
        """`on_grid` at each row of `points`, along a second axis. Spectra may come out as NaN."""
        if not (self.parameters.size and self.pointwise):
            rows = [
                self.on_grid(self.parameters.at(one)) for one in points[: None if self.parameters.size else 1]
            ]
            return np.broadcast_to(np.swapaxes(rows, 0, 1), (2, len(points), *self.grid.half_shape))
        # The grid stores some frequencies twice, and holds -0.5 but not +0.5.
        index = self.grid.symmetric(np.arange(math.prod(self.grid.half_shape)).reshape(self.grid.half_shape))
        logs = np.array(
            np.broadcast_arrays(*self.at(self.grid.nu_at(index.ravel()), points), points[:, :1])[:2]
        )
        if self.unknown_mean:
            logs[..., 0] = np.where(logs[..., 0] < np.inf, logs[..., 0], logs[..., 1:].max(axis=-1))
        return logs.reshape(2, len(points), *self.grid.half_shape)

    def transfer(self, values: Mapping[str, Any]) -> np.ndarray:
        """The transfer function on the half-plane."""
        return np.broadcast_to(self.blur.at(values).on(self.grid), self.grid.half_shape)

    def at(self, nu: Frequencies, points: np.ndarray) -> Pair:
        """``log s_x`` and ``log s_e`` at a list of frequencies: one row per point, or one for all."""
        return self._batched(nu, points) if self._broadcasts else self._one_by_one(nu, points)

    def _batched(self, nu: Frequencies, points: np.ndarray) -> Pair:
        image, noise = self._run(nu, columns(self.parameters.values(points)), (len(points),))
        rows = [
            log if log.shape[1:] == nu[0].shape else log + np.zeros((1, nu[0].size)) for log in (image, noise)
        ]
        return rows[0], rows[1]

    def _one_by_one(self, nu: Frequencies, points: np.ndarray) -> Pair:
        values = self.parameters.values(points)
        rows = ({name: value[k] for name, value in values.items()} for k in range(len(points)))
        pairs = [np.broadcast_arrays(*self._run(nu, row), nu[0])[:2] for row in rows]
        return np.array([image for image, _ in pairs]), np.array([noise for _, noise in pairs])

    @cached_property
    def _listed(self) -> Frequencies:
        return tuple(n.ravel()[1::_LISTED] for n in np.broadcast_arrays(*self._sample))

    @cached_property
    def pointwise(self) -> bool:
        """Whether the PSDs at a list of frequencies are those on the grid, so that `at` can be used."""
        point, shape = np.full(self.parameters.size, _SOME_COORDINATE), _shape(self._sample)
        on_grid = [
            np.broadcast_to(s, shape).ravel()[1::_LISTED]
            for s in self._run(self._sample, self.parameters.at(point))
        ]
        return agree(lambda: on_grid, lambda: self._one_by_one(self._listed, point[None]))

    @cached_property
    def _broadcasts(self) -> bool:
        """Whether a column of parameter values gives the same as one call for each."""
        points = self._trial
        return agree(
            lambda: self._batched(self._listed, points), lambda: self._one_by_one(self._listed, points)
        )
