"""Arithmetic on eight doubles at once.

LLVM's vectoriser guards a loop of unknown length with checks that cost more than a loop of eight
does. Saying so outright is faster. LLVM splits the vector on narrower processors.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8


@intrinsic
def combine(_: Any, out: Any, at: Any, source: Any, starts: Any, weights: Any) -> Any:
    """`out[at:at + 8] = sum(w * source[s:s + 8])` over two tuples, with flat, unchecked indices."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        zero = ir.IntType(32)(0)

        def lanes(kind: Any, array: Any, offset: Any) -> Any:
            data = context.make_array(kind)(context, builder, array).data
            return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())

        total = None
        terms = (cgutils.unpack_tuple(builder, value) for value in values[3:])
        for start, weight in zip(*terms, strict=True):
            first = builder.insert_element(vector(None), weight, zero)
            spread = builder.shuffle_vector(first, first, ir.VectorType(zero.type, LANES)(None))
            term = builder.load(lanes(source, values[2], start), align=8)
            term = builder.fmul(spread, term, flags=("contract",))
            total = term if total is None else builder.fadd(total, term, flags=("contract",))
        builder.store(total, lanes(out, values[0], values[1]), align=8)
        return context.get_dummy_value()

    return types.void(out, types.int64, source, starts, weights), lower
