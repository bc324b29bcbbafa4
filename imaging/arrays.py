"""Turning what users pass into arrays and numbers, or saying why that fails."""

import numbers
from typing import Any

import numpy as np

#: A NumPy or JAX array, or a JAX tracer.
Array = Any


def namespace(*values: Any) -> Any:
    """Return `jax.numpy` if any value is a JAX array or tracer, and `numpy` otherwise.

    Spectra and blurs are written once against this namespace: NumPyro differentiates them through JAX,
    and the estimators evaluate them in NumPy, which has nothing to compile.
    """
    for value in values:
        if not isinstance(value, np.ndarray | np.generic) and hasattr(value, "__array_namespace__"):
            return value.__array_namespace__()
    return np


def is_labelled(data: Any) -> bool:
    """Whether this is an array of xarray, told without importing that."""
    return isinstance(getattr(data, "dims", None), tuple) and hasattr(data, "isel")


def unlabelled(data: Any) -> Any:
    """The array that one of xarray wraps, and anything else as it is."""
    return data.data if is_labelled(data) else data


def computed(data: Any) -> Any:
    """`unlabelled`, and computed if it is Dask's. Unlike `numpy.asarray`, this keeps a mask."""
    data = unlabelled(data)
    return data.compute() if hasattr(data, "__dask_graph__") else data


def with_gaps(data: Any) -> np.ndarray:
    """As `numpy.asarray`, but with NaN where Dask's values are masked, which shows only now."""
    values = computed(data)
    if values is data or not np.ma.is_masked(values) or values.dtype.kind not in "biufc":
        return np.asarray(values)
    return values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)


def numeric_array(data: Any, what: str, *, complex_ok: bool = False) -> np.ndarray:
    """Copy `data` into a native float64 (or complex128) array; `what` names it in errors."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"{what} is a path or text, not an array: load it with deconvzoo.read(path)")
    try:
        array = with_gaps(data)
    except ValueError as error:
        raise ValueError(f"{what} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "c":
        if complex_ok:
            return array.astype(np.complex128)
        raise TypeError(f"{what} is complex, but must be real: pass its .real or its magnitude")
    if array.dtype.kind not in "biuf" and "float" not in array.dtype.name:
        raise TypeError(f"{what} must be an array of numbers, not {type(data).__name__} of {array.dtype}")
    return np.array(array, dtype=np.float64, order="C")


def finite_number(value: Any, what: str) -> float:
    """Return `value` as a float, refusing text, arrays, NaN and infinities."""
    if isinstance(value, str | bytes | bool) or np.ndim(value) or not hasattr(value, "__float__"):
        raise TypeError(f"{what} must be a number, not {value!r}")
    if not np.isfinite(float(value)):
        raise ValueError(f"{what} must be finite, not {value}")
    return float(value)


def positive_number(value: Any, what: str) -> float:
    """Return `value` as a float above zero."""
    if finite_number(value, what) <= 0:
        raise ValueError(f"{what} must be positive, not {value}")
    return float(value)


def whole_number(value: Any, what: str, least: int) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}, not {value}")
    return int(value)


def truth_value(value: Any, what: str) -> bool:
    """Return `value` as a bool, refusing what merely counts as true or false."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def single(value: Any) -> Any:
    """An array of floats in single precision, and a NumPy number as a Python one, which does not raise it."""
    if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "fc":
        return value.astype(np.float32 if value.dtype.kind == "f" else np.complex64)
    return float(value) if isinstance(value, np.floating | np.ndarray) else value


def unbroadcast(array: np.ndarray) -> np.ndarray:
    """A view with one sample along each axis over which the array was broadcast."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


def narrowed(array: np.ndarray, source: np.dtype) -> np.ndarray:
    """Single precision, unless the `source` of the values has more, or they overflow it."""
    if np.can_cast(source, np.float32):
        with np.errstate(over="ignore"):
            short = array.astype(np.float32)
        if np.array_equal(np.isinf(short), np.isinf(array)):
            return short
    return array.astype(np.float64)
