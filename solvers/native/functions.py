"""The `@compiled` decorator: lazy numba functions, typed by annotation and cached by content.

numba's own cache misses edits to the functions that a function calls. Here the key covers
the function's bytecode, its constants, the layout of its structures and all that it calls.
"""

import dis
import functools
import inspect
import math
import sys
import typing
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, Generic, ParamSpec, TypeVar

import llvmlite.binding
import numba
import numpy as np
from numba.core.registry import cpu_target
from numba.extending import typeof_impl

from solvers.native import cache, compiler, sideline
from solvers.native.calls import Slot, slot_named
from solvers.native.structs import Struct, native_type
from solvers.native.waiting import announce_compile

P = ParamSpec("P")
R = TypeVar("R")

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_KEEP_NAN = frozenset({"contract", "reassoc", "arcp", "nsz"})
# Those of numba's settings that shape the code. The processor's are in its "magic tuple".
_SETTINGS = (
    *("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "USING_SVML"),
    *("DEBUG_JIT", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES", "ENABLE_PROFILING"),
    *("LLVM_REFPRUNE_PASS", "LLVM_REFPRUNE_FLAGS", "DISABLE_INTEL_SVML"),
)
_COPIED, _SHARED, _IF_REACHED = "copied", "shared", "if reached"


@functools.cache
def _toolchain() -> str:
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return cache.digest(
        sources,
        sys.version,
        compiler.REQUESTED == "numba",
        numba.__version__,
        np.__version__,
        llvmlite.binding.llvm_version_info,
        cpu_target.target_context.codegen().magic_tuple(),
        [str(getattr(numba.config, name, None)) for name in _SETTINGS],
    )


class Compiled(Generic[P, R]):
    """A function that Python and other compiled functions can call."""

    def __init__(
        self,
        function: Callable[P, R],
        linking: str = _COPIED,
        has_loops: bool = False,
        fastmath: bool | frozenset[str] = _KEEP_NAN,
    ) -> None:
        self._function, self._linking = function, linking
        self._has_loops, self._fastmath = has_loops, fastmath
        self._as_callee: dict[bool, Any] = {}
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> R:
        """Call with positional arguments, after checking the structures and arrays."""
        for given, expected in zip(arguments, self._signature.args, strict=True):
            if isinstance(given, Struct | np.ndarray) or not isinstance(expected, _NUMBERS):
                found = given.native_type if isinstance(given, Struct) else numba.typeof(given)
                if found != expected:
                    raise TypeError(f"{self._function.__name__} takes {expected}, not {found}")
        return self.unchecked(*arguments, **keywords)

    @functools.cached_property
    def unchecked(self) -> Callable[P, R]:
        """The bare entry point, for loops in which the checks would cost more than the call."""
        return typing.cast(Callable[P, R], self._machine_code.entry_point)

    def load(self) -> None:
        """Have it ready for its callers now, so that none of them waits."""
        self._slot.fill()

    def compile_unclaimed(self) -> None:
        """Put it, and all that it will surely call, in the cache, unless another process does."""
        if not ("_own_code" in vars(self) or cache.has(self._file)) and sideline.claim(self._file):
            vars(self)["_own_code"] = self._compile_and_store()
        for function in self._shared_callees:
            if function._linking == _SHARED:
                function.compile_unclaimed()

    def address(self, signature: Any) -> int:
        """Where a `Callable` field of a structure finds this function."""
        if signature is not self._signature and signature != self._signature:
            raise TypeError(f"{self._function.__name__} is {self._signature}, not {signature}")
        return self._address

    @functools.cached_property
    def _address(self) -> int:
        code = self._machine_code
        return int(code.library.get_pointer_to_function(code.fndesc.llvm_func_name))

    @functools.cached_property
    def _signature(self) -> Any:
        hints = typing.get_type_hints(self._function, include_extras=True)
        names = inspect.signature(self._function).parameters
        return native_type(hints["return"])(*(native_type(hints[name]) for name in names))

    @functools.cached_property
    def _contents(self) -> tuple[list[object], list["Compiled[Any, Any]"]]:
        """A description of its code, and the compiled functions that it calls."""
        callees: list[Compiled[Any, Any]] = []
        return _describe(self._function.__code__, self._function.__globals__, callees), callees

    @property
    def _callees(self) -> list["Compiled[Any, Any]"]:
        return self._contents[1]

    @functools.cached_property
    def _key(self) -> str:
        name = f"{self._function.__module__}.{self._function.__name__}"
        options = self._fastmath is True, self._linking, self._has_loops
        return cache.digest(name, self._contents[0], str(self._signature), options)

    @functools.cached_property
    def _shared_callees(self) -> list["Compiled[Any, Any]"]:
        """What this function and its copied callees call by address."""
        found = (f._shared_callees if f._linking == _COPIED else [f] for f in self._callees)
        return list(dict.fromkeys(function for group in found for function in group))

    @functools.cached_property
    def _holds_loops(self) -> bool:
        return self._has_loops or any(
            f._holds_loops for f in self._callees if f._linking == _COPIED
        )

    @functools.cached_property
    def _file(self) -> str:
        return f"{self._function.__name__}-{cache.digest(self._key, _toolchain())}.code"

    @functools.cached_property
    def _machine_code(self) -> Any:
        """Loaded, and so is all that it will surely call: a timed solve must not wait for that."""
        if sideline.is_sharing():
            self.compile_unclaimed()  # before waiting for the other process
        code = self._own_code
        for function in self._shared_callees:
            if function._linking == _SHARED:
                function.load()
        return code

    @functools.cached_property
    def _own_code(self) -> Any:
        _ = [function._slot for function in self._shared_callees]  # stored code refers to them
        stored = cache.load(self._file) or sideline.wait_for(self._file)
        return (stored and compiler.load_entry(stored)) or self._compile_and_store()

    def _compile_and_store(self) -> Any:
        announce_compile(self._function.__name__)
        code = compiler.compile_entry(
            self._named("entry"), self._signature, self._fastmath, self._holds_loops
        )
        if stored := compiler.stored_form(code):
            cache.store(self._file, stored)
        return code

    @functools.cached_property
    def _slot(self) -> Slot:
        return slot_named(f"{self._function.__name__}_{self._key}_slot", lambda: self._address)

    def _callee(self) -> Any:
        way = self._linking == _COPIED and compiler.takes_short_cut()  # each links only its own
        if way not in self._as_callee:
            self._as_callee[way] = (
                compiler.compile_callee(self._named("callee"), self._signature, self._fastmath)
                if self._linking == _COPIED
                else self._slot.callee(self._signature, is_filled=self._linking == _SHARED)
            )
        return self._as_callee[way]

    def _named(self, role: str) -> Callable[P, R]:
        # Symbols are global to the process and stored code keeps its own, so each is unique.
        self._function.__qualname__ = f"{self._function.__name__}_{self._key}_{role}"
        return self._function


def compiling_aside(functions: Iterable[Compiled]) -> AbstractContextManager[None]:
    """Within this block, a second process compiles those of these functions that are missing."""
    missing = (f for f in functions if "_machine_code" not in vars(f) and not cache.has(f._file))
    return sideline.compiling_aside([f"{f.__module__}:{f._function.__name__}" for f in missing])


_NUMBERS = (numba.types.Number, numba.types.Boolean)


def _describe(code: CodeType, namespace: dict[str, Any], callees: list[Any]) -> list[object]:
    """Everything in and behind a function's code that could change its machine code."""
    parts: list[object] = [code.co_code, code.co_names]
    for constant in code.co_consts:
        parts.append(
            _describe(constant, namespace, callees) if isinstance(constant, CodeType) else constant
        )
    value: object = None
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            value = namespace.get(step.argval)
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            value = getattr(value, step.argval, None)
        elif step.opname != "EXTENDED_ARG":
            value = None
        if value is math.isfinite or value is np.isfinite:
            # numba tests x − x for NaN, which reordering folds to zero.
            raise TypeError(f"isfinite is always true in {code.co_name}; call is_finite")
        if isinstance(value, Compiled):
            parts.append(value._key)
            callees.append(value)
        elif isinstance(value, np.ndarray):
            parts.append(value.tolist())
        elif isinstance(value, int | float | tuple):
            parts.append(value)
    return parts


@typeof_impl.register(Compiled)
def _type_of_callee(function: Compiled[Any, Any], _context: Any) -> Any:
    return function._callee()


def compiled(function: Callable[P, R]) -> Compiled[P, R]:
    """Compile on first use. The function may not allocate, and every argument is annotated."""
    return Compiled(function)


def compiled_apart(function: Callable[P, R]) -> Compiled[P, R]:
    """As `compiled`, for a large function that callers share instead of each taking a copy."""
    return Compiled(function, _SHARED)


def compiled_if_reached(function: Callable[P, R]) -> Compiled[P, R]:
    """As `compiled_apart`, for what most runs never call. The first call waits for the compiler."""
    return Compiled(function, _IF_REACHED)


def compiled_loops(function: Callable[P, R]) -> Compiled[P, R]:
    """As `compiled`, for long loops. Only code that holds one is unrolled and vectorised."""
    return Compiled(function, has_loops=True)


def compiled_finite(function: Callable[P, R]) -> Compiled[P, R]:
    """As `compiled_loops`, for code that never tests for NaN, so that its minima vectorise."""
    return Compiled(function, has_loops=True, fastmath=True)


@compiled
def is_finite(value: float) -> bool:
    return abs(value) < math.inf
