"""Operations that tell LLVM what it cannot see in numba's own."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def smaller(_typing_context: Any, _first: Any, _second: Any) -> Any:
    """`min` of two doubles, in the one form whose running minimum vectorises."""

    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 2)
        minimum = cgutils.get_or_insert_function(builder.module, kind, "llvm.minnum.f64")
        return builder.call(minimum, arguments)

    return types.float64(types.float64, types.float64), lower
