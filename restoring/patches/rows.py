"""Sixteen numbers in float32 as one value, for loops that Numba compiles.

LLVM maps such a `Row` onto the processor's vector registers, however wide they are. Left to itself, it does
not vectorise loops that are this short.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

#: Its callers do not pass the first argument, which a type checker cannot know.
intrinsic: Callable[..., Any] = extending.intrinsic

WIDTH = 16
#: The last so many bits of a distance are replaced by its label, so that both are sorted together.
LABEL_BITS = 11

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_LANES = range(WIDTH)


class Row(types.Type):
    pass


_ROW = Row(name="deconvzoo.Row")


@register_model(Row)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Row) -> None:
        super().__init__(manager, kind, _FLOATS)


def _arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(lambda context: lambda a, b: _ROW if a == b == _ROW else None)
    lower_builtin(operation, Row, Row)(
        lambda context, builder, signature, rows: getattr(builder, instruction)(*rows, flags=("contract",))
    )


for _pair in (operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"):
    _arithmetic(*_pair)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _FLOATS.as_pointer())


def _picked(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_INTEGERS, lanes))


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """The row that begins at a flat position in a contiguous array. Nothing checks its bounds."""

    def code(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=4)

    return _ROW(array, types.intp), code


@intrinsic
def store(typing: Any, array: Any, start: Any, row: Any) -> Any:
    """The reverse of `load`."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _ROW), code


@intrinsic
def full(typing: Any, number: Any) -> Any:
    """A row of one number."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_FLOATS, None), arguments[0], ir.IntType(32)(0))
        return _picked(builder, first, first, [0] * WIDTH)

    return _ROW(types.float32), code


@intrinsic
def summed(typing: Any, row: Any) -> Any:
    """A row that is `full` of this one's sum."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (total,) = arguments
        for step in 8, 4, 2, 1:
            total = builder.fadd(total, _picked(builder, total, total, [k ^ step for k in _LANES]))
        return total

    return _ROW(_ROW), code


def _lesser(builder: Any, first: Any, second: Any, sign: str = "<") -> Any:
    return builder.select(builder.icmp_signed(sign, first, second), first, second)


def _merged(builder: Any, keys: Any, run: int, falling: bool) -> Any:
    """Batcher's merge, which sorts bitonic runs. They rise and fall in turn; the first may be `falling`."""
    for step in (run >> k for k in range(1, run.bit_length())):
        other = _picked(builder, keys, keys, [k ^ step for k in _LANES])
        lanes = [k + WIDTH * (bool(k & step) ^ bool(k & run) ^ falling) for k in _LANES]
        keys = _picked(builder, _lesser(builder, keys, other), _lesser(builder, keys, other, ">"), lanes)
    return keys


@intrinsic
def least(typing: Any, best: Any, distances: Any, labels: Any) -> Any:
    """The least among the `best` so far and new `distances`, in rising order and with their labels.

    The `labels` are a row that was loaded from an array of int32. Floats that are not negative sort as their
    bits do.
    """

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        known, keys, tags = (builder.bitcast(row, _INTEGERS) for row in arguments)
        keys = builder.or_(builder.and_(keys, ir.Constant(_INTEGERS, [2**31 - 2**LABEL_BITS] * WIDTH)), tags)
        for run in 2, 4, 8, 16:
            keys = _merged(builder, keys, run, True)
        return builder.bitcast(_merged(builder, _lesser(builder, known, keys), WIDTH, False), _FLOATS)

    return _ROW(_ROW, _ROW, _ROW), code
