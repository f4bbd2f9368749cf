"""Calls between separately compiled functions.

When one numba function calls another by name, numba copies the callee in and optimises it again,
so compile time grows with every layer and nothing can be swapped. A call by address avoids both:
the solver is compiled once for all systems, and the sampler's density once for all models.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from predprey.arrays import Floats

POINTER = types.CPointer(types.float64)


def address(function: Any, signature: Any) -> int:
    """Compile a jitted function for one signature, and return its entry point in this process."""
    function.compile(signature.args)
    result = function.overloads[signature.args]
    if result.signature.return_type != signature.return_type:
        raise TypeError(f"{function.__name__} must return {signature.return_type}")
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def caller(signature: Any) -> Any:
    """Make `call(entry, (a, b, ...))`, with which compiled code calls an `address`."""

    @intrinsic
    def call(_: Any, entry: Any, arguments: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
            given = cgutils.unpack_tuple(builder, values[1])
            cast = [
                context.cast(builder, value, have, want)
                for value, have, want in zip(given, arguments, signature.args, strict=True)
            ]
            convention, returns = context.call_conv, signature.return_type
            kind = convention.get_function_type(returns, signature.args)
            target = builder.inttoptr(values[0], kind.as_pointer())
            status, result = convention.call_function(
                builder, target, returns, signature.args, cast
            )
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return result

        return signature.return_type(types.int64, arguments), lower

    return call


def publish(symbol: str, entry: int) -> Any:
    """Name an address, and make a function with which compiled code gets it back.

    Addresses differ between processes and names do not, so such code can be cached on disk,
    provided that each process publishes the name before it loads the code.
    """
    llvmlite.binding.add_symbol(symbol, entry)

    @intrinsic
    def look_up(_: Any) -> Any:
        def lower(context: Any, builder: Any, *_: Any) -> Any:
            kind = ir.FunctionType(ir.VoidType(), [])
            declared = cgutils.get_or_insert_function(builder.module, kind, symbol)
            return builder.ptrtoint(declared, ir.IntType(64))

        return types.int64(), lower

    return look_up


@intrinsic
def pointer_at(_: Any, location: Any) -> Any:
    """An integer address as a pointer, for `numba.carray`."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), lower


def writable(values: Any) -> Floats:
    """The one array type that compiled functions take, so that none is compiled twice."""
    return np.require(values, np.float64, ["C", "W", "E"])
