"""Running a model function at chosen frequencies and values, and recording what it declares."""

import threading
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpyro import handlers
from numpyro.primitives import Messenger

from ..imaging import Blur, Grid
from ..imaging.arrays import Array
from .frame import Frame, log_psd
from .psd import Frequencies, PsdFunction
from .zoo import Model

Site = dict[str, Any]
Trace = dict[str, Site]

#: NumPyro keeps one stack of handlers for the whole process.
HANDLER_LOCK = threading.RLock()


class ModelError(ValueError):
    """A model cannot be used; the message names it and says why."""


class Experiment:
    """What a model function is called with: the data's shape, the blur, and the data `y` if there are any."""

    def __init__(self, shape: tuple[int, ...], blur: Blur, y: np.ndarray | None) -> None:
        self.shape, self.blur, self.y = shape, blur, y

    @cached_property
    def frame(self) -> Frame:
        return Frame(self.shape, self.blur)

    @cached_property
    def coefficients(self) -> Array:
        """``frame.fourier(y)``, or without data a number that can be recognised."""
        return np.float64(0.8) if self.y is None else self.frame.fourier(self.y)


class Probe(Frame):
    """The experiment's frame, except that PSDs are evaluated at `nu`, and that the blur is a marker."""

    GAIN = 0.37

    def __init__(self, nu: Frequencies, experiment: Experiment) -> None:
        self._nu, self._experiment = nu, experiment
        self.shape, self.grid, self.psf = experiment.shape, Grid(experiment.shape), experiment.blur

    @property
    def nu(self) -> Frequencies:
        return self._nu

    def log_psd(self, psd: PsdFunction) -> Array:
        return log_psd(psd, self._nu)

    def blur(self, x: Array) -> Array:
        return self.GAIN * x

    def fourier(self, image: Any) -> Array:
        return self._experiment.coefficients if image is self._experiment.y else super().fourier(image)

    def pixels(self, coefficients: Array) -> Array:
        return super().pixels(coefficients) if np.ndim(coefficients) else coefficients


class _Supply(Messenger):
    """Gives a value to each sample site that has none, and marks the others as ``pinned``."""

    def __init__(self, model: Model, value: Callable[[Site], Any]) -> None:
        self.value = value
        super().__init__(model)

    def process_message(self, msg: Site) -> None:
        msg["pinned"] = msg.get("value") is not None
        if msg["type"] == "sample" and not msg["pinned"]:
            msg["value"] = self.value(msg)


def run(model: Model, frame: Frame, y: Any, value: Callable[[Site], Any]) -> Trace:
    """The sites of ``model(frame, y)``. Those that the model does not pin itself get ``value(site)``."""
    with HANDLER_LOCK:
        return dict(handlers.trace(_Supply(model, value)).get_trace(frame, y))


def given(values: Mapping[str, Any]) -> Callable[[Site], Any]:
    """Supplies `values`, which must hold every site."""

    def value(site: Site) -> Any:
        if site["name"] not in values:
            raise ModelError(f"it samples {site['name']!r} only sometimes: sample every site in every call")
        return values[site["name"]]

    return value


def prior_of(site: Site) -> Any:
    """The distribution of a sample site's whole value."""
    shape = site["kwargs"].get("sample_shape", ())
    return site["fn"].expand_by(shape) if shape else site["fn"]


def log_prob(prior: Any, value: Array) -> Array:
    """The log density, compiled in one piece if the distribution allows that."""
    try:
        return _compiled_log_prob(prior, value)
    except (TypeError, AttributeError):  # it holds something that JAX cannot trace
        return prior.log_prob(value)


@jax.jit
def _compiled_log_prob(prior: Any, value: Array) -> Array:
    return prior.log_prob(value)


def uncompiled(model: Model) -> Model:
    """The model with `jax.jit` switched off, which would freeze whatever is sampled inside it."""

    def plain(*args: Any, **kwargs: Any) -> Any:
        with jax.disable_jit():
            return model(*args, **kwargs)

    return plain


def columns(values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Rows of values, turned so that each scalar is a column, which broadcasts against frequencies."""
    return {name: value.transpose(*range(1, value.ndim), 0)[..., None] for name, value in values.items()}


def agree(first: Callable[[], Any], second: Callable[[], Any]) -> bool:
    """Whether two ways of running a model give the same arrays."""
    try:
        pairs = zip(first(), second(), strict=True)
        return all(np.allclose(a, b, rtol=1e-9, atol=1e-9, equal_nan=True) for a, b in pairs)
    except Exception:  # the user's function was not written for this shortcut, which is no fault
        return False


class Rows:
    """Applies ``read(values)``, which returns arrays, to many rows of values: at once if that is the same.

    `trial` holds a few rows that differ in every value.
    """

    def __init__(self, read: Callable[[Mapping[str, Any]], list[Array]], trial: Mapping[str, np.ndarray]):
        self._read, size = read, min(map(len, trial.values()), default=2)
        singly = self._singly(trial, size)
        self._shapes = [found.shape[1:] for found in singly]
        self._at_once = agree(lambda: self._together(trial, size), lambda: singly)

    def _singly(self, values: Mapping[str, np.ndarray], size: int) -> list[np.ndarray]:
        rows = [self._read({name: value[k] for name, value in values.items()}) for k in range(size)]
        return [np.array([np.asarray(one, float) for one in found]) for found in zip(*rows, strict=True)]

    def _together(self, values: Mapping[str, np.ndarray], size: int) -> list[np.ndarray]:
        found = zip(self._read(columns(values)), self._shapes, strict=True)
        return [
            np.moveaxis(np.broadcast_to(np.asarray(one, float), (*shape, size, 1))[..., 0], -1, 0)
            for one, shape in found
        ]

    def __call__(self, values: Mapping[str, np.ndarray], size: int) -> list[np.ndarray]:
        """What `read` returns, with a first axis over the `size` rows."""
        return (self._together if self._at_once else self._singly)(values, size)
