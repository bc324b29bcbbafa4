"""A PSD as a formula with named parameters, and sums and products of those."""

import functools
import itertools
from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import numpyro

from ..imaging.arrays import Array, namespace, positive_number
from ..imaging.psf.parametric import is_prior
from ..imaging.strips import in_strips

Frequencies = tuple[Array, ...]
PsdFunction = Callable[[Frequencies], Array]


@dataclass(frozen=True, eq=False)
class Psd:
    """A PSD given by its logarithm, ``formula(xp, nu, **parameters)``, where ``xp`` is NumPy or JAX's.

    A parameter that has no effect on data of a given dimension is left out there. PSDs can be added and
    multiplied, with each other or with a number or a prior, which becomes the parameter ``weight``.
    """

    formula: Callable[..., Array]
    parameters: dict[str, Any] = field(default_factory=dict)
    prefix: str = ""

    __array_ufunc__ = None  # so that NumPy leaves ``number * psd`` to this class

    def log(self, nu: Frequencies) -> Array:
        """The logarithm of the PSD."""
        values = {
            name: numpyro.sample(self.prefix + name, value) if is_prior(value) else value
            for name, value in self.parameters.items()
            if _axes_needed(name) <= len(nu)
        }
        xp = namespace(*nu, *values.values())
        if xp is np and np.ndim(nu[0]) > 1 and self.built_in and not any(map(np.ndim, values.values())):
            return in_strips(lambda *nu: self.formula(np, nu, **values), *nu)
        return self.formula(xp, nu, **values)

    def __call__(self, nu: Frequencies) -> Array:
        log = self.log(nu)
        return namespace(log).exp(log)

    def prefixed(self, prefix: str) -> "Psd":
        """The same PSD, with `prefix` before the names of its learned parameters."""
        return replace(self, prefix=prefix)

    @property
    def built_in(self) -> bool:
        """Whether the formula is one of the package's, with a number or a scalar prior for each parameter."""
        scalars = not any(is_prior(value) and value.shape() for value in self.parameters.values())
        return scalars and getattr(self.formula, "__module__", None) == f"{__package__}.psd"

    def __add__(self, other: Any) -> "Psd":
        return _combined("logaddexp", self, _as_psd(other))

    def __radd__(self, other: Any) -> "Psd":
        return self if isinstance(other, int) and other == 0 else _combined("logaddexp", _as_psd(other), self)

    def __mul__(self, other: Any) -> "Psd":
        return _combined("add", self, _as_psd(other))

    def __rmul__(self, other: Any) -> "Psd":
        return _combined("add", _as_psd(other), self)


def unused_name(name: str, taken: Container[str]) -> str:
    """`name`, or if that is taken ``name_2``, ``name_3`` and so on."""
    return next(one for k in itertools.count(1) if (one := f"{name}_{k}" if k > 1 else name) not in taken)


def _as_psd(term: Any) -> Psd:
    if isinstance(term, Psd):
        return term
    if callable(term) and not is_prior(term):
        return Psd(functools.partial(_of_function, term))
    # Inside a model a weight may be a sampled value, which is checked with the spectrum.
    return Psd(
        _constant, {"weight": term if hasattr(term, "shape") else positive_number(term, "a PSD's weight")}
    )


def _of_function(function: PsdFunction, xp: Any, nu: Frequencies) -> Array:
    values = function(nu)
    return namespace(values).log(values)


def _constant(xp: Any, nu: Frequencies, weight: Array) -> Array:
    return xp.log(weight) + sum(0.0 * n for n in nu)


def _combined(operation: str, *terms: Psd) -> Psd:
    """The PSD whose logarithm is ``xp.operation`` of those of two terms."""
    parameters: dict[str, Any] = {}
    names: list[dict[str, str]] = [{} for _ in terms]
    for term, renamed in zip(terms, names, strict=True):
        for name, value in term.parameters.items():
            # Only those that are learned are seen by name, so they get the plain ones.
            renamed[name] = unused_name(name if is_prior(value) else f"_{name}", parameters)
            parameters[renamed[name]] = value
    return Psd(functools.partial(_of_terms, operation, terms, names), parameters)


def _of_terms(
    operation: str,
    terms: tuple[Psd, ...],
    names: list[dict[str, str]],
    xp: Any,
    nu: Frequencies,
    **values: Any,
) -> Array:
    logs = [
        term.formula(xp, nu, **{old: values[new] for old, new in renamed.items() if new in values})
        for term, renamed in zip(terms, names, strict=True)
    ]
    return getattr(namespace(*logs), operation)(*logs)


def _axes_needed(parameter: str) -> int:
    """The fewest axes on which a parameter has any effect."""
    last_word = parameter.rstrip("_0123456789").rpartition("_")[2]
    return {"stretch": 2, "shear": 2, "cross": 2, "y": 2, "depth": 3, "z": 3}.get(last_word, 1)
