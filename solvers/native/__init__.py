"""Compiler support for every package: structures, compiled functions and their cache.

Compiled code neither allocates nor counts references. Python owns every array, and a
`Struct` shows the arrays to compiled code through one pointer.
"""

from solvers.native.cache import cache_folder
from solvers.native.functions import (
    Compiled,
    compiled,
    compiled_apart,
    compiled_finite,
    is_finite,
    on_first_compile,
)
from solvers.native.hints import smaller
from solvers.native.pointers import Pointer, pointer
from solvers.native.structs import Floats1, Floats2, Floats3, Ints1, Ints2, Ints3, Struct

__all__ = [
    "Compiled",
    "Floats1",
    "Floats2",
    "Floats3",
    "Ints1",
    "Ints2",
    "Ints3",
    "Pointer",
    "Struct",
    "cache_folder",
    "compiled",
    "compiled_apart",
    "compiled_finite",
    "is_finite",
    "on_first_compile",
    "pointer",
    "smaller",
]
