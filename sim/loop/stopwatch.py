"""The clock behind `time.perf_counter_ns`, for compiled code."""

import ctypes
import time
from typing import Any

import numpy as np

from solvers.native import Ints1, Struct, address_of, call_c, compiled

# From Python 3.13, and before. Both write the time to their first argument.
_NAMES = ("PyTime_PerfCounterRaw", "_PyTime_GetPerfCounterWithInfo")


class Stopwatch(Struct):
    read: int  # the address of that function
    reading: Ints1


@ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_int64), ctypes.c_void_p)
def _read_through_python(reading: Any, _unused: Any) -> None:
    reading[0] = time.perf_counter_ns()


def new_stopwatch() -> Stopwatch:
    found = [getattr(ctypes.pythonapi, name) for name in _NAMES if hasattr(ctypes.pythonapi, name)]
    read = ctypes.cast(found[0] if found else _read_through_python, ctypes.c_void_p)
    return Stopwatch(read=read.value or 0, reading=np.zeros(1, np.int64))


@compiled
def nanoseconds_on(stopwatch: Stopwatch) -> int:
    call_c(stopwatch.read, address_of(stopwatch.reading), 0)
    return stopwatch.reading[0]
