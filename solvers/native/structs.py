"""Structures that Python and compiled code share, passed as a single pointer.

numba's own containers cost a type check per array on every call and an atomic reference
count on every use, which together exceed the arithmetic of a solver step.
"""

import array
import collections.abc
import functools
import operator
import struct
import typing
from typing import Annotated, Any, ClassVar, Self, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
)
from numba.extending import NativeValue, models, register_model, unbox
from numpy.typing import NDArray

from solvers.native.calls import FunctionPointerType
from solvers.native.constructors import constructor_of, replacer_of
from solvers.native.pointers import POINTER_TYPE, Pointer

Floats1 = Annotated[NDArray[np.float64], types.float64[::1]]
Floats2 = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Floats3 = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
Ints1 = Annotated[NDArray[np.int64], types.int64[::1]]
Ints2 = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Ints3 = Annotated[NDArray[np.int64], types.int64[:, :, ::1]]

_DOUBLE = struct.Struct("d")
_WORD = ir.IntType(64)
_SCALARS: dict[Any, Any] = {int: types.int64, float: types.float64, bool: types.boolean}
_PLAIN = {**_SCALARS, Pointer: POINTER_TYPE, None: types.none, type(None): types.none}


class StructType(types.Type):
    """A pointer to 64-bit words; `fields` maps a name to its type and first word."""

    def __init__(self, label: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.label, self.fields = label, fields
        super().__init__(f"{label}({', '.join(f'{n}: {t}' for n, (t, _) in fields.items())})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.label, ()


class StructListType(types.Type):
    """A pointer to the addresses of structures of one type."""

    def __init__(self, item: StructType) -> None:
        self.item = item
        super().__init__(f"list[{item}]")


def native_type(annotation: Any) -> Any:
    """The numba type that a field's or an argument's annotation stands for."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return arguments[1]
    if origin is list:
        return StructListType(native_type(arguments[0]))
    if origin is tuple:
        return types.Tuple([native_type(argument) for argument in arguments])
    if origin is collections.abc.Callable:
        return FunctionPointerType(native_type(arguments[1])(*map(native_type, arguments[0])))
    if annotation in _PLAIN:
        return _PLAIN[annotation]
    return annotation.native_type


@dataclass_transform(kw_only_default=True)
class Struct:
    """Subclass this and annotate the fields, as for a dataclass.

    A field is an `int`, `float` or `bool` (which may have a default), an array (`Floats1`,
    `Ints2`, ...), another structure, a `list` of structures, or a `Callable` that holds a
    compiled function. Both sides read and write scalars and array elements. Only Python
    replaces the other fields, for instance to grow an array.
    """

    native_type: ClassVar[StructType]
    _defaults: ClassVar[dict[str, Any]]
    _words: array.array
    _address: int

    def __init_subclass__(cls) -> None:
        fields: dict[str, tuple[Any, int]] = {}
        cls._defaults, size = {}, 0
        for name, annotation in typing.get_type_hints(cls, include_extras=True).items():
            if name in Struct.__annotations__:
                continue
            kind = native_type(annotation)
            fields[name] = (kind, size)
            if name in vars(cls):
                cls._defaults[name] = vars(cls)[name]
            field = _scalar(kind, size) if annotation in _SCALARS else _reference(name, kind, size)
            setattr(cls, name, field)
            size += 1 + getattr(kind, "ndim", 0)
        cls.native_type = StructType(cls.__name__, fields)

    def __init__(self, **values: Any) -> None:
        """The first instance gives its class a constructor of its own."""
        kind: Any = type(self)
        kind.__init__ = constructor_of(kind.native_type.fields, kind._defaults, kind.__name__)
        kind.__init__(self, **values)

    def replaced(self, **changes: Any) -> Self:
        """A new one with the same fields, and so the same arrays, but for the `changes`."""
        fields = {name: getattr(self, name) for name in self.native_type.fields}
        return type(self)(**fields | changes)

    def __reduce__(self) -> Any:
        raise TypeError("a structure holds addresses, so it cannot be copied or pickled")


def _scalar(kind: Any, word: int) -> property:
    if kind == types.float64:
        read, write, at = _DOUBLE.unpack_from, _DOUBLE.pack_into, 8 * word
        return property(lambda s: read(s._words, at)[0], lambda s, x: write(s._words, at, x))
    convert = bool if kind == types.boolean else operator.index

    def write_word(owner: Struct, value: Any) -> None:
        owner._words[word] = convert(value)

    return property(lambda owner: convert(owner._words[word]), write_word)


def _reference(name: str, kind: Any, word: int) -> Any:
    """A descriptor that only writes. What it keeps alive is then read as any attribute is."""
    replacer = functools.cache(lambda: replacer_of(name, kind, word))
    return type("Field", (), {"__set__": lambda _, owner, value: replacer()(owner, value)})()


@register_model(StructType)
@register_model(StructListType)
class _WordsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields[name][0] if name in struct.fields else None


@infer_global(operator.getitem)
class _ItemType(AbstractTemplate):
    def generic(self, arguments: Any, _keywords: Any) -> Any:
        items = arguments[0]
        return items.item(items, types.int64) if isinstance(items, StructListType) else None


def _fixed_word(builder: Any, words: Any, index: Any) -> Any:
    """Load a word that compiled code never writes, which lets LLVM hoist it out of loops."""
    value = builder.load(builder.gep(words, [index]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_builtin(operator.getitem, StructListType, types.Integer)
def _read_item(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return builder.inttoptr(_fixed_word(builder, *arguments), _WORD.as_pointer())


@lower_getattr_generic(StructType)
def _read_field(context: Any, builder: Any, struct: StructType, words: Any, name: str) -> Any:
    kind, word = struct.fields[name]
    if kind in _SCALARS.values():
        value = builder.load(builder.gep(words, [_WORD(word)]))
        if kind == types.boolean:
            return builder.icmp_signed("!=", value, _WORD(0))
        return builder.bitcast(value, context.get_value_type(kind))
    address = _fixed_word(builder, words, _WORD(word))
    if not isinstance(kind, types.Array):
        return builder.inttoptr(address, context.get_value_type(kind))
    shape = [_fixed_word(builder, words, _WORD(word + 1 + axis)) for axis in range(kind.ndim)]
    strides = [_WORD(8)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    size = functools.reduce(builder.mul, shape)
    data = builder.inttoptr(address, context.get_data_type(kind.dtype).as_pointer())
    array = context.get_value_type(kind)(None)
    field = context.data_model_manager[kind].get_field_position
    for name, value in (("nitems", size), ("itemsize", _WORD(8)), ("data", data)):
        array = builder.insert_value(array, value, field(name))
    for axis in range(kind.ndim):
        array = builder.insert_value(array, shape[axis], [field("shape"), axis])
        array = builder.insert_value(array, strides[axis], [field("strides"), axis])
    return array


@lower_setattr_generic(StructType)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, word = signature.args[0].fields[name]
    if kind not in _SCALARS.values():
        raise TypeError(f"compiled code cannot replace the field {name}")
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    widen = builder.zext if kind == types.boolean else builder.bitcast
    builder.store(widen(value, _WORD), builder.gep(arguments[0], [_WORD(word)]))


@unbox(StructType)
def _unbox(_kind: StructType, struct: Any, unboxer: Any) -> NativeValue:
    python, builder = unboxer.pyapi, unboxer.builder
    # The name is made once: a fresh string would miss Python's attribute cache at every call.
    name = cgutils.add_global_variable(builder.module, python.pyobj, "address_name")
    name.linkage, name.initializer = "internal", python.pyobj(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(name))):
        kind = ir.FunctionType(python.pyobj, [python.cstring])
        intern = cgutils.get_or_insert_function(builder.module, kind, "PyUnicode_InternFromString")
        text = unboxer.context.insert_const_string(builder.module, "_address")
        builder.store(builder.call(intern, [text]), name)
    address = python.object_getattr(struct, builder.load(name))
    words = builder.bitcast(python.long_as_voidptr(address), _WORD.as_pointer())
    python.decref(address)
    return NativeValue(words, is_error=cgutils.is_null(builder, address))
