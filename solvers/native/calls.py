"""Calls through an address, in numba's own convention, so that an exception reaches Python."""

import ctypes
from collections.abc import Callable
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import make_concrete_template
from numba.extending import lower_builtin, models, register_model

_C_TYPES: dict[Any, Any] = {
    types.int64: ctypes.c_int64,
    types.float64: ctypes.c_double,
    types.boolean: ctypes.c_bool,
}


def function_type(signature: Any) -> Any:
    convention = cpu_target.target_context.call_conv
    return convention.get_function_type(signature.return_type, signature.args).as_pointer()


def call(context: Any, builder: Any, address: Any, signature: Any, arguments: Any) -> Any:
    status, result = context.call_conv.call_function(
        builder, address, signature.return_type, signature.args, arguments
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


class FunctionPointerType(types.Callable):
    """What a `Callable` field of a structure holds."""

    def __init__(self, signature: Any) -> None:
        self.signature = signature
        super().__init__(f"function{signature}")

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        found = context.resolve_overload(self, [self.signature], arguments, keywords)
        return found and found.replace(recvr=self)  # so that lowering is given the address

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [self.signature], False

    def get_impl_key(self, _signature: Any) -> Any:
        return FunctionPointerType


@lower_builtin(FunctionPointerType, FunctionPointerType, types.VarArg(types.Any))
def _call_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return call(context, builder, arguments[0], signature.args[0].signature, arguments[1:])


@register_model(FunctionPointerType)
class _FunctionPointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: FunctionPointerType) -> None:
        super().__init__(manager, kind, function_type(kind.signature))


class Slot:
    """Where compiled code finds a shared function, under a symbol that stored code can keep."""

    def __init__(self, symbol: str, find: Callable[[], int]) -> None:
        self._symbol, self._find, self._filler = symbol, find, self.fill
        self._words = (ctypes.c_void_p * 2)(None, id(self._filler))
        llvmlite.binding.add_symbol(symbol, ctypes.addressof(self._words))

    def fill(self) -> None:
        self._words[0] = self._find()

    def callee(self, signature: Any, is_filled: bool) -> Any:
        """The numba type that calls through the slot, and fills it first if need be."""
        kind = ir.LiteralStructType([function_type(signature), cgutils.voidptr_t])

        def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            module, symbol = builder.module, self._symbol
            words = module.globals.get(symbol) or ir.GlobalVariable(module, kind, symbol)
            address, filler = (cgutils.gep_inbounds(builder, words, 0, i) for i in (0, 1))
            if not is_filled:
                with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(address))):
                    fill = builder.load(filler)
                    call_python(context, builder, lambda api: api.call_function_objargs(fill, ()))
            return call(context, builder, builder.load(address), signature, arguments)

        cpu_target.target_context.insert_func_defn([(lower, self, signature.args)])
        return types.Function(make_concrete_template(self._symbol, self, [signature]))


_slots: dict[str, Slot] = {}


def slot_named(symbol: str, find: Callable[[], int]) -> Slot:
    """Equal functions have one symbol, so they have one slot."""
    if symbol not in _slots:
        _slots[symbol] = Slot(symbol, find)
    return _slots[symbol]


def call_python(context: Any, builder: Any, invoke: Callable[[Any], Any]) -> None:
    """The caller may have given up the interpreter's lock."""
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    result = invoke(python)
    has_failed = cgutils.is_null(builder, result)
    python.decref(result)
    python.gil_release(lock)
    with cgutils.if_unlikely(builder, has_failed):
        context.call_conv.return_exc(builder)


class Callback:
    """A Python function for a `Callable` field. Structures and pointers arrive as addresses.

    ctypes would swallow an exception, so the function must catch its own.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def address(self, signature: Any) -> int:
        returned = _C_TYPES.get(signature.return_type)

        def enter(result: int, _exception: int, *arguments: Any) -> int:
            value = self._function(*arguments)
            if returned:
                returned.from_address(result).value = value
            return 0

        kinds = (_C_TYPES.get(kind, ctypes.c_void_p) for kind in signature.args)
        self._entry = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 2, *kinds)(enter)
        return int(ctypes.cast(self._entry, ctypes.c_void_p).value or 0)
