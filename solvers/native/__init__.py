"""Compiler support for every package: structures, compiled functions and their cache.

Compiled code neither allocates nor counts references. Python owns every array, and a
`Struct` shows the arrays to compiled code through one pointer.
"""

from solvers.native.cache import cache_folder
from solvers.native.calls import Callback
from solvers.native.functions import (
    Compiled,
    compiled,
    compiled_apart,
    compiled_finite,
    compiled_if_reached,
    compiled_loops,
    compiling_aside,
    is_finite,
)
from solvers.native.hints import smaller
from solvers.native.memory import (
    address_of,
    call_c,
    copy_bytes,
    doubles_at,
    load_byte,
    load_double,
    load_int,
    load_short,
    load_single,
    store_byte,
    store_double,
    store_int,
    store_short,
    store_single,
)
from solvers.native.pointers import Pointer, doubles_from, doubles_on_stack, pointer
from solvers.native.sharing import (
    atomic_add,
    atomic_load,
    atomic_swap,
    call_method,
    call_unlocked,
    place_of,
    prefetch,
)
from solvers.native.structs import Floats1, Floats2, Floats3, Ints1, Ints2, Ints3, Struct
from solvers.native.waiting import compiling_told

__all__ = [
    "Callback",
    "Compiled",
    "Floats1",
    "Floats2",
    "Floats3",
    "Ints1",
    "Ints2",
    "Ints3",
    "Pointer",
    "Struct",
    "address_of",
    "atomic_add",
    "atomic_load",
    "atomic_swap",
    "cache_folder",
    "call_c",
    "call_method",
    "call_unlocked",
    "compiled",
    "compiled_apart",
    "compiled_finite",
    "compiled_if_reached",
    "compiled_loops",
    "compiling_aside",
    "compiling_told",
    "copy_bytes",
    "doubles_at",
    "doubles_from",
    "doubles_on_stack",
    "is_finite",
    "load_byte",
    "load_double",
    "load_int",
    "load_short",
    "load_single",
    "place_of",
    "pointer",
    "prefetch",
    "smaller",
    "store_byte",
    "store_double",
    "store_int",
    "store_short",
    "store_single",
]
