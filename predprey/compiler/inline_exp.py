"""The exponential in LLVM's language, to be written into the code that uses it.

A solver's step is mostly exponentials. Each call to the C library's would also cost the caller
every register that holds a number.

    exp(x) = 2^k × 2^(j/N) × exp(r),   with |r| at most log(2)/2N

The middle factor comes from a table and the last from four terms of its series, and so the result
is right to about one unit in the last place. Beyond e^±707 it is 0 or infinite.
"""

import math
import struct

_BITS = 9
_ENTRIES = 2**_BITS  # N
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # a sum with it is whole, and has that number in its lowest bits
_FURTHEST = 707.0


def _double(number: float) -> str:
    return f"0x{struct.pack('>d', number).hex()}"


def _table() -> str:
    """The bits of each 2^(j/N), less those that j itself adds when k is moved to the exponent."""
    powers = (struct.pack(">d", 2 ** (j / _ENTRIES)) for j in range(_ENTRIES))
    bits = (int.from_bytes(power) - (j << 52 - _BITS) for j, power in enumerate(powers))
    return ", ".join(f"i64 {entry}" for entry in bits)


def _times_plus(name: str, first: str, second: str, added: str) -> str:
    given = f"double {first}, double {second}, double {added}"
    return f"%{name} = call double @llvm.fmuladd.f64({given})"


TEXT = f"""
declare double @llvm.fmuladd.f64(double, double, double)
@powers.of.two = internal constant [{_ENTRIES} x i64] [{_table()}]

define internal double @inline.exp(double %x) alwaysinline {{
  %size = call double @llvm.fabs.f64(double %x)
  %usual = fcmp ole double %size, {_double(_FURTHEST)}
  {_times_plus("shifted", "%x", _double(_ENTRIES / math.log(2)), _double(_ROUNDER))}
  %bits = bitcast double %shifted to i64
  %steps = fsub double %shifted, {_double(_ROUNDER)}
  {_times_plus("rough", "%steps", _double(-_LOG_2_HIGH / _ENTRIES), "%x")}
  {_times_plus("r", "%steps", _double(-_LOG_2_LOW / _ENTRIES), "%rough")}
  %j = and i64 %bits, {_ENTRIES - 1}
  %cell = getelementptr i64, ptr @powers.of.two, i64 %j
  %entry = load i64, ptr %cell
  %exponent = shl i64 %bits, {52 - _BITS}
  %scale.bits = add i64 %entry, %exponent
  %scale = bitcast i64 %scale.bits to double
  %square = fmul double %r, %r
  {_times_plus("second", "%r", _double(1 / 6), "0.5")}
  {_times_plus("fourth", "%square", _double(1 / 24), "%second")}
  {_times_plus("series", "%square", "%fourth", "%r")}
  {_times_plus("result", "%scale", "%series", "%scale")}
  br i1 %usual, label %done, label %far, !prof !{{!"branch_weights", i32 9999, i32 1}}
far:
  %negative = fcmp olt double %x, 0.0
  %endless = fmul double %x, {_double(math.inf)}
  %extreme = select i1 %negative, double 0.0, double %endless
  br label %done
done:
  %chosen = phi double [%result, %0], [%extreme, %far]
  ret double %chosen
}}
"""
