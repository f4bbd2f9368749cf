"""Calls between code that numba compiled and routines, which share `routine.SIGNATURE`."""

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

POINTER = types.CPointer(types.float64)
ROUTINE = types.float64(POINTER, types.float64, POINTER, POINTER, POINTER)
_BY_ADDRESSES = types.float64(types.intp, types.float64, types.intp, types.intp, types.intp)


@intrinsic
def call_routine(
    _: Any, routine: Any, x: Any, size: Any, gradient: Any, out: Any, frame: Any
) -> Any:
    """Call the routine at an address. Its arrays are given by their addresses too."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.float64(types.intp, *_BY_ADDRESSES.args), lower


def published(symbol: str, address: int) -> Any:
    """A routine as a function that numba's code can call, with its arrays given by address.

    Addresses differ between processes and names do not, so such code can be cached on disk,
    provided that each process publishes the name before it loads the code.
    """
    llvmlite.binding.add_symbol(symbol, address)
    return types.ExternalFunction(symbol, _BY_ADDRESSES)


@intrinsic
def pointer_at(_: Any, location: Any) -> Any:
    """An integer address as a pointer, for `numba.carray`."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), lower
