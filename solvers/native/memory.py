"""Numbers at any address, aligned or not, so that compiled code can read and write bytes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from solvers.native.pointers import POINTER_TYPE


def _access(stored: Any, seen: Any) -> tuple[Any, Any]:
    """`load(address)` and `store(address, value)` for one type in memory and one outside."""

    @intrinsic
    def load(_typing_context: Any, _address: Any) -> Any:
        def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            place = builder.inttoptr(arguments[0], context.get_value_type(stored).as_pointer())
            return context.cast(builder, builder.load(place, align=1), stored, seen)

        return seen(types.int64), lower

    @intrinsic
    def store(_typing_context: Any, _address: Any, _value: Any) -> Any:
        def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            place = builder.inttoptr(arguments[0], context.get_value_type(stored).as_pointer())
            builder.store(context.cast(builder, arguments[1], seen, stored), place, align=1)
            return context.get_dummy_value()

        return types.none(types.int64, seen), lower

    return load, store


load_int, store_int = _access(types.int64, types.int64)
load_byte, store_byte = _access(types.uint8, types.int64)
load_short, store_short = _access(types.uint16, types.int64)
load_double, store_double = _access(types.float64, types.float64)
load_single, store_single = _access(types.float32, types.float64)


@intrinsic
def doubles_at(_typing_context: Any, _address: Any) -> Any:
    """A `Pointer` to an address that is a multiple of 8."""

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(POINTER_TYPE))

    return POINTER_TYPE(types.int64), lower


@intrinsic
def address_of(_typing_context: Any, array: Any) -> Any:
    """Of an array's first element, or of what a `Pointer` points to."""

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = arguments[0]
        if array != POINTER_TYPE:
            data = context.make_array(array)(context, builder, data).data
        return builder.ptrtoint(data, ir.IntType(64))

    return types.int64(array), lower


@intrinsic
def copy_bytes(_typing_context: Any, _target: Any, _source: Any, _count: Any) -> Any:
    """`copy_bytes(target, source, count)`, between addresses that do not overlap."""

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        target, source = (builder.inttoptr(a, cgutils.voidptr_t) for a in arguments[:2])
        cgutils.raw_memcpy(builder, target, source, arguments[2], 1)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), lower


@intrinsic
def call_c(_typing_context: Any, _address: Any, _first: Any, _second: Any) -> Any:
    """`call_c(address, first, second)` calls a C function of two words, and drops its result."""

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), lower
