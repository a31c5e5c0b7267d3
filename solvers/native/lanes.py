"""Eight doubles as one value. LLVM maps it to whatever vector registers the processor has.

Loops over short rows are thus vectorised with no remainder, and with no work for the optimiser.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from solvers.native.pointers import POINTER_TYPE

LANES = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _LanesType(types.Type):
    pass


_TYPE = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def aligned_zeros(size: int) -> Any:
    """A flat array in which every eight doubles share a cache line."""
    room = np.zeros(size + LANES)
    first = -room.ctypes.data // room.itemsize % LANES
    return room[first : first + size]


def _vector_of(builder: Any, values: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _address(builder: Any, arguments: Any) -> Any:
    return builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, arguments)


@intrinsic
def lanes_of(_typing_context: Any, _value: Any) -> Any:
    """The same number in every lane."""

    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _vector_of(builder, [arguments[0]] * LANES)

    return _TYPE(types.float64), lower


@intrinsic
def load_lanes(_typing_context: Any, _pointer: Any, _first: Any) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_address(builder, arguments), align=8)

    return _TYPE(POINTER_TYPE, types.int64), lower


@intrinsic
def gather_lanes(_typing_context: Any, _pointer: Any, _first: Any, _stride: Any) -> Any:
    """As `load_lanes`, of doubles that are `stride` apart."""

    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        start, first, stride = arguments
        places = (builder.add(first, builder.mul(stride, stride.type(i))) for i in range(LANES))
        return _vector_of(builder, [builder.load(builder.gep(start, [at])) for at in places])

    return _TYPE(POINTER_TYPE, types.int64, types.int64), lower


@intrinsic
def store_lanes(_typing_context: Any, _pointer: Any, _first: Any, _lanes: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(builder, arguments), align=8)
        return context.get_dummy_value()

    return types.none(POINTER_TYPE, types.int64, _TYPE), lower


@intrinsic
def multiply_add(_typing_context: Any, _a: Any, _b: Any, _c: Any) -> Any:
    """a·b + c in each lane."""

    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _call(builder, "fmuladd", _VECTOR, arguments)

    return _TYPE(_TYPE, _TYPE, _TYPE), lower
