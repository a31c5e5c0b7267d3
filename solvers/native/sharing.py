"""What compiled code needs to run on several threads, and to hide the time that memory takes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from solvers.native.calls import call_python

_WORD, _INT = ir.IntType(64), ir.IntType(32)


def _word_at(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, _WORD.as_pointer())


@intrinsic
def atomic_add(_typing_context: Any, _address: Any, _amount: Any) -> Any:
    """`atomic_add(address, amount)` gives the new value of the integer there."""

    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        old = builder.atomic_rmw("add", _word_at(builder, arguments[0]), arguments[1], "acq_rel")
        return builder.add(old, arguments[1])

    return types.int64(types.int64, types.int64), lower


@intrinsic
def atomic_swap(_typing_context: Any, _address: Any, _expected: Any, _value: Any) -> Any:
    """`atomic_swap(address, expected, value)` stores the value if it finds the one expected.

    Gives whether it did.
    """

    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        place = _word_at(builder, arguments[0])
        return builder.extract_value(
            builder.cmpxchg(place, *arguments[1:], "acq_rel", "acquire"), 1
        )

    return types.boolean(types.int64, types.int64, types.int64), lower


@intrinsic
def atomic_load(_typing_context: Any, _address: Any) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_word_at(builder, arguments[0]), "acquire", 8)

    return types.int64(types.int64), lower


@intrinsic
def call_unlocked(_typing_context: Any, function: Any, first: Any, second: Any) -> Any:
    """`call_unlocked(function, first, second)` lets other threads run Python meanwhile.

    The function is a `Callable` field of a structure.
    """
    signature = function.signature

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        python, convention = context.get_python_api(builder), context.call_conv
        thread = python.save_thread()
        status, result = convention.call_function(
            builder, arguments[0], signature.return_type, signature.args, arguments[1:]
        )
        python.restore_thread(thread)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return signature.return_type(function, *signature.args), lower


@intrinsic
def place_of(_typing_context: Any, structure: Any) -> Any:
    """The address of a structure or of a list of them, and the bytes of the structure or a word."""
    fields = getattr(structure, "fields", {}).values()
    size = 8 * max((word + 1 + getattr(kind, "ndim", 0) for kind, word in fields), default=1)
    pair = types.UniTuple(types.int64, 2)

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return context.make_tuple(
            builder, pair, [builder.ptrtoint(arguments[0], _WORD), _WORD(size)]
        )

    return pair(structure), lower


@intrinsic
def prefetch(_typing_context: Any, _address: Any) -> Any:
    """Begin to bring a line into the processor's cache. Any address is harmless."""

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(
            function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), _INT(0), _INT(2), _INT(1)]
        )
        return context.get_dummy_value()

    return types.none(types.int64), lower


@intrinsic(prefer_literal=True)
def call_method(_typing_context: Any, _identity: Any, name: Any) -> Any:
    """`call_method(id(owner), "name")` runs Python from any thread. An exception passes through."""
    if not isinstance(name, types.StringLiteral):
        return None

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def invoke(python: Any) -> Any:
            owner = builder.inttoptr(arguments[0], python.pyobj)
            return python.call_method(owner, name.literal_value)

        call_python(context, builder, invoke)
        return context.get_dummy_value()

    return types.none(types.int64, name), lower
