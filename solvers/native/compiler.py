"""From a Python function to machine code, by our short cut through numba or by its own pipeline.

The short cut, in `linking` and `pipeline`, leans on numba's private classes. Where it fails on a
function that numba can compile, or with `DMPC_COMPILER=numba`, the slower pipeline takes over.
"""

import os
import pickle
import warnings
from collections.abc import Callable
from typing import Any

import numba
from numba.core import compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import make_concrete_template

from solvers.interrupts import uninterrupted

REQUESTED = os.environ.get("DMPC_COMPILER", "")
if REQUESTED not in ("", "numba"):
    warnings.warn(f"DMPC_COMPILER can only be 'numba', so {REQUESTED!r} is ignored", stacklevel=1)

_takes_short_cut = REQUESTED != "numba"
_dispatchers: list[Any] = []  # which would take their code with them


def takes_short_cut() -> bool:
    return _takes_short_cut


def compile_entry(
    function: Callable[..., Any], signature: Any, fastmath: Any, has_loops: bool
) -> Any:
    """Machine code that Python and compiled code can call, as numba's `CompileResult`."""
    global _takes_short_cut
    with global_compiler_lock:
        if not _takes_short_cut:
            return _by_numba(function, signature, fastmath)
        try:
            from solvers.native import linking

            return linking.compile_entry(function, signature, fastmath, has_loops)
        except Exception as error:
            _takes_short_cut = False
            try:
                entry = _by_numba(function, signature, fastmath)
            except BaseException:  # so the fault is the function's
                _takes_short_cut = True
                raise
            warnings.warn(
                f"numba {numba.__version__} is not as expected ({type(error).__name__}), so its "
                "own pipeline is used, which compiles more slowly",
                stacklevel=1,
            )
            return entry


def compile_callee(function: Callable[..., Any], signature: Any, fastmath: Any) -> Any:
    """The numba type through which the function now being compiled calls this one."""
    if _takes_short_cut:
        from solvers.native import linking

        key = linking.compile_callee(function, signature, fastmath)
    else:
        key = _by_numba(function, signature, fastmath).entry_point
    return numba.types.Function(make_concrete_template(function.__qualname__, key, [signature]))


def _by_numba(function: Callable[..., Any], signature: Any, fastmath: Any) -> Any:
    options = {"fastmath": fastmath is True or set(fastmath), "error_model": "numpy", "_nrt": False}
    with uninterrupted(patience=1):
        _dispatchers.append(numba.njit(signature, **options)(function))
    return _dispatchers[-1].overloads[signature.args]


def stored_form(entry: Any) -> bytes | None:
    """None if numba no longer stores code in this way, which then is compiled in every run."""
    try:
        return bytes(serialize.dumps(entry._reduce()))
    except (AttributeError, TypeError):
        return None


@uninterrupted()
def load_entry(stored: bytes) -> Any:
    """What `compile_entry` gave, from the bytes of `stored_form`. None if numba cannot."""
    with global_compiler_lock:
        try:
            return compiler.CompileResult._rebuild(cpu_target.target_context, *pickle.loads(stored))
        except (AttributeError, TypeError):
            return None
