"""Running a function that is written in `jax.numpy` with NumPy's operations.

JAX compiles each operation anew for each shape, and a fit meets dozens of shapes. Tracing the function is far
quicker, and gives a list of simple operations that NumPy has too.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from scipy import special


def _broadcast(x: np.ndarray, *, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: Any) -> Any:
    return np.broadcast_to(
        np.expand_dims(x, tuple(np.delete(range(len(shape)), broadcast_dimensions))), shape
    )


def _slice(x: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _taken(general: Callable[..., Any], x: np.ndarray, indices: np.ndarray) -> Any:
    return x[indices[..., 0]] if np.all((indices >= 0) & (indices < len(x))) else general(x, indices)


#: A gather that only picks elements from a vector.
_TAKE = jax.lax.GatherDimensionNumbers((), (0,), (0,))
_ALIKE = "add abs cos cosh exp expm1 log log1p sign sin sinh sqrt square tan tanh"
_RENAMED = (
    "sub:subtract mul:multiply div:divide neg:negative max:maximum min:minimum pow:power atan:arctan"
    " atan2:arctan2 eq:equal ne:not_equal lt:less le:less_equal gt:greater ge:greater_equal"
)
#: By JAX's names, the operations that take each element by itself.
_ELEMENTWISE: dict[str, Callable[..., Any]] = (
    {name: getattr(np, name) for name in _ALIKE.split()}
    | {ours: getattr(np, theirs) for ours, theirs in (pair.split(":") for pair in _RENAMED.split())}
    | {"logistic": special.expit, "erf": special.erf, "erfc": special.erfc, "lgamma": special.gammaln}
)
#: The others, with their parameters.
_OTHERS: dict[str, Callable[..., Any]] = {
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "not": np.invert,
    "integer_pow": lambda x, *, y: x**y,
    "convert_element_type": lambda x, **_: x,
    "select_n": lambda which, *cases: np.choose(which, cases),
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "squeeze": lambda x, *, dimensions: np.squeeze(x, dimensions),
    "reshape": lambda x, *, new_sizes, dimensions, **_: np.transpose(x, dimensions or range(x.ndim)).reshape(
        new_sizes
    ),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "reduce_sum": lambda x, *, axes, **_: np.sum(x, axes),
}
#: The operations that only call a list of others, and the parameter that holds it.
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def _operation(equation: Any) -> Callable[..., Any]:
    """What NumPy lacks is left to JAX."""
    name, parameters = equation.primitive.name, equation.params
    if name in _CALLS:
        return _Program(parameters[_CALLS[name]])
    if name in _ELEMENTWISE and (name != "div" or equation.invars[0].aval.dtype.kind == "f"):
        return _ELEMENTWISE[name]
    if name == "gather" and parameters["slice_sizes"] == (1,) and parameters["dimension_numbers"] == _TAKE:
        return functools.partial(_taken, functools.partial(equation.primitive.bind, **parameters))
    return functools.partial(_OTHERS.get(name, equation.primitive.bind), **parameters)


class _Program:
    """A closed jaxpr as a function of NumPy's arrays."""

    def __init__(self, traced: Any) -> None:
        self._constants = {
            id(var): np.asarray(one) for var, one in zip(traced.jaxpr.constvars, traced.consts, strict=True)
        }
        self._jaxpr, self._operations = traced.jaxpr, list(map(_operation, traced.jaxpr.eqns))

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        values = self._constants | dict(zip(map(id, self._jaxpr.invars), arguments, strict=True))

        def read(var: Any) -> np.ndarray:
            return np.asarray(var.val if hasattr(var, "val") else values[id(var)], var.aval.dtype)

        for equation, operation in zip(self._jaxpr.eqns, self._operations, strict=True):
            found = operation(*map(read, equation.invars))
            each = found if equation.primitive.multiple_results else [found]
            values.update(zip(map(id, equation.outvars), each, strict=True))
        return list(map(read, self._jaxpr.outvars))


def uses_jax(function: Callable[[], list[Any]]) -> bool:
    """Whether JAX computes any of the arrays that the `function` returns, and can trace it."""
    found: list[bool] = []
    with contextlib.suppress(Exception), jax.enable_x64(True):
        jax.eval_shape(lambda: found.extend(isinstance(one, jax.core.Tracer) for one in function()))
    return any(found)


def in_numpy(function: Callable[[], Any]) -> Any:
    """``function()``, which may return any tree of objects."""
    found: list[Any] = []

    def traced() -> list[Any]:
        found.extend(jax.tree.flatten(function()))
        return [leaf for leaf in found[0] if isinstance(leaf, jax.core.Tracer)]

    values = iter(Interpreted(traced)())
    return jax.tree.unflatten(
        found[1], [next(values) if isinstance(one, jax.core.Tracer) else one for one in found[0]]
    )


class Interpreted:
    """A `function` of arrays that returns a list of them. It is traced once for each set of shapes."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._programs: dict[Any, _Program] = {}

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        leaves, structure = jax.tree.flatten(arguments)
        key = structure, *map(np.shape, leaves)
        with jax.enable_x64(True), jax.disable_jit(), np.errstate(all="ignore"):
            if key not in self._programs:
                # A new function each time, or JAX would remember what an earlier one read from outside it.
                self._programs[key] = _Program(
                    jax.make_jaxpr(lambda *each: self._function(*each))(*arguments)
                )
            return self._programs[key](*leaves)
