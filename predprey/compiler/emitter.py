"""Write traced code as LLVM's intermediate language.

Every value is a double, addresses too: they have at most 53 bits. Variables are slots that LLVM
turns into registers. The tape is one block of memory, which grows as needed.
"""

import itertools
import struct
from typing import Any

from predprey.compiler import inline_exp
from predprey.compiler.checking import SYMBOL
from predprey.compiler.control import Loop
from predprey.compiler.scalars import Block, Scalar, Value

ARGUMENTS = ("x", "size", "gradient", "out", "frame")
ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul"}
COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq"}
_INTRINSICS = {"abs": "llvm.fabs.f64", "sqrt": "llvm.sqrt.f64", "floor": "llvm.floor.f64"}
_LIBRARY = ("exp", "expm1", "log", "log1p", "sin", "cos", "tanh", "erfc")
_EFFECTS = ("set", "store", "call", "allocate")
FLAGS = "contract nsz"  # no more than these: NaN is how a failure shows

_PRELUDE = (
    "".join(
        f"declare double @{name}(double) nounwind willreturn memory(none)\n"
        for name in (*_LIBRARY, *_INTRINSICS.values())
    )
    + inline_exp.TEXT
    + """
declare double @pow(double, double) nounwind willreturn memory(none)
declare noalias ptr @malloc(i64) nounwind
declare noalias ptr @realloc(ptr, i64) nounwind
declare void @free(ptr) nounwind
declare void @abort() noreturn

; The last call's tape tells how large the next one will be.
@capacity = internal global i64 4096

define internal ptr @grown(ptr %tape, i64 %bytes) noinline cold {
  store atomic i64 %bytes, ptr @capacity unordered, align 8
  %new = call ptr @realloc(ptr %tape, i64 %bytes)
  %failed = icmp eq ptr %new, null
  br i1 %failed, label %stop, label %done
stop:
  call void @abort()
  unreachable
done:
  ret ptr %new
}

; A uniform number in (0, 1) for each seed and counter, by Steele, Lea and Flood's SplitMix64.
define internal double @uniform(double %seed, double %counter) {
  %s = fptosi double %seed to i64
  %c = fptosi double %counter to i64
  %key = mul i64 %s, -3335678366873096957
  %step = mul i64 %c, -7046029254386353131
  %a = add i64 %key, %step
  %a1 = lshr i64 %a, 30
  %a2 = xor i64 %a, %a1
  %b = mul i64 %a2, -4658895280553007687
  %b1 = lshr i64 %b, 27
  %b2 = xor i64 %b, %b1
  %d = mul i64 %b2, -7723592293110705685
  %d1 = lshr i64 %d, 31
  %d2 = xor i64 %d, %d1
  %bits = lshr i64 %d2, 12
  %whole = sitofp i64 %bits to double
  %middle = fadd double %whole, 0.5
  %result = fmul double %middle, 0x3CB0000000000000
  ret double %result
}
"""
)


def module_text(name: str, block: Block, result: Scalar, kind: type["Writer"]) -> str:
    """A module that defines `double name(x, size, gradient, out, frame)`."""
    writer = kind(block, result)
    writer.block(block)
    slots = "\n".join(map(writer.declared, writer.slots))
    start, end = "", ""
    if writer.tapes:
        start = """%tape = alloca ptr
%used = alloca i64
%room = alloca i64
%first.room = load atomic i64, ptr @capacity unordered, align 8
%first.tape = call ptr @malloc(i64 %first.room)
store ptr %first.tape, ptr %tape
store i64 0, ptr %used
store i64 %first.room, ptr %room"""
        end = "%last.tape = load ptr, ptr %tape\ncall void @free(ptr %last.tape)"
    body = "\n".join(writer.lines)
    symbols = "\n".join(
        f"@{name} = external global [2 x double]" if name == SYMBOL else f"declare void @{name}()"
        for name in sorted(writer.symbols)
    )
    return f"""{writer.prelude}
{symbols}
define double @{name}(ptr %x, double %size, ptr %gradient, ptr %out, ptr %frame) nounwind {{
{slots}
{start}
{body}
{end}
ret double {writer.name(result)}
}}
"""


class Writer:
    """The lines of one function, in which every value is a single number."""

    prelude = _PRELUDE

    def __init__(self, block: Block, result: Scalar) -> None:
        self.lines: list[str] = []
        self.slots: dict[object, str] = {}
        self.symbols: set[str] = set()
        self.tapes, self._numbers = False, itertools.count()
        self._needed: set[Scalar] = {result}
        self._find_needed(block)

    def _find_needed(self, block: Block) -> None:
        self._needed.update(block.saved)
        for statement in reversed(block.statements):
            if not isinstance(statement, Value):
                self._needed.add(getattr(statement, "condition", 0.0))
                self._find_needed(statement.body)
            elif statement.op in _EFFECTS or statement in self._needed:
                self._needed.update((statement, *statement.operands))

    def name(self, scalar: Scalar) -> str:
        if isinstance(scalar, Value):
            return f"%v{scalar.number}"
        return "0x" + struct.pack(">d", scalar).hex()

    def _new(self, text: str) -> str:
        name = f"%t{next(self._numbers)}"
        self.lines.append(f"{name} = {text}")
        return name

    def _slot(self, variable: object) -> str:
        return self.slots.setdefault(variable, f"%s{len(self.slots)}")

    def declared(self, variable: object) -> str:
        """The lines that make a variable's slot."""
        return (
            f"{self.slots[variable]} = alloca double\nstore double 0.0, ptr {self.slots[variable]}"
        )

    def _truth(self, name: str) -> str:
        return self._new(f"fcmp one double {name}, 0.0")

    def _pointer(self, address: str, offset: int = 0) -> str:
        pointer = self._new(f"inttoptr i64 {self._new(f'fptosi double {address} to i64')} to ptr")
        return self._cell(pointer, offset)

    def _cell(self, pointer: str, offset: int) -> str:
        return self._new(f"getelementptr double, ptr {pointer}, i64 {offset}")

    def _address(self, pointer: str) -> str:
        return f"sitofp i64 {self._new(f'ptrtoint ptr {pointer} to i64')} to double"

    def _labels(self, count: int) -> list[str]:
        return [f"b{next(self._numbers)}" for _ in range(count)]

    def block(self, block: Block) -> None:
        # Values go to the tape as they come, unless an inner block's must lie before them.
        early = bool(block.saved) and not _tapes_inside(block)
        frame, allocated = self._pushed(block) if early else "", []
        if block.reverses and block.reverses.saved:
            used = self._new(
                f"sub i64 {self._new('load i64, ptr %used')}, {8 * len(block.reverses.saved)}"
            )
            self.lines.append(f"store i64 {used}, ptr %used")
        for statement in block.statements:
            if not isinstance(statement, Value):
                self._control(statement)
            elif statement in self._needed:
                self._statement(statement)
                allocated += [statement] if statement.op == "allocate" else []
                if early and statement in block.saved:
                    self._save(statement, frame)
        if block.saved and not early:
            frame = self._pushed(block)
            for value in block.saved:
                self._save(value, frame)
        for value in allocated:
            self.lines.append(f"call void @free(ptr {self._pointer(self.name(value))})")

    def _save(self, value: Value, frame: str) -> None:
        cell = self._cell(frame, value.block.saved[value])
        self.lines.append(f"store double {self.name(value)}, ptr {cell}")

    def _pushed(self, block: Block) -> str:
        """Make room on the tape for a block's values, and return where it starts."""
        self.tapes, used = True, self._new("load i64, ptr %used")
        end = self._new(f"add i64 {used}, {8 * len(block.saved)}")
        full = self._new(f"icmp ugt i64 {end}, {self._new('load i64, ptr %room')}")
        grow, ready = self._labels(2)
        self.lines.append(f"br i1 {full}, label %{grow}, label %{ready}\n{grow}:")
        room = self._new(f"shl i64 {end}, 1")
        tape = self._new(f"call ptr @grown(ptr {self._new('load ptr, ptr %tape')}, i64 {room})")
        self.lines.append(f"store ptr {tape}, ptr %tape\nstore i64 {room}, ptr %room")
        self.lines.append(f"br label %{ready}\n{ready}:\nstore i64 {end}, ptr %used")
        return self._new(f"getelementptr i8, ptr {self._new('load ptr, ptr %tape')}, i64 {used}")

    def _control(self, statement: Any) -> None:
        head, body, after = self._labels(3)
        self.lines.append(f"br label %{head}\n{head}:")
        if loops := isinstance(statement, Loop):
            condition = self._new(f"load double, ptr {self._slot(statement.again)}")
        else:
            condition = self.name(statement.condition)
        self.lines.append(f"br i1 {self._truth(condition)}, label %{body}, label %{after}\n{body}:")
        self.block(statement.body)
        self.lines.append(f"br label %{head if loops else after}\n{after}:")

    def _statement(self, value: Value) -> None:
        names = [self.name(operand) for operand in value.operands]
        if value.op == "set":
            self.lines.append(f"store double {names[0]}, ptr {self._slot(value.detail)}")
        elif value.op == "store":  # a differentiable buffer's shadow starts from zero
            for number, address in zip((names[0], "0.0"), names[1:], strict=False):
                self.lines.append(
                    f"store double {number}, ptr {self._pointer(address, value.detail)}"
                )
        else:
            self.lines.append(f"{self.name(value)} = {self._expression(value, *names)}")

    def _checked(self, address: str, place: str, start: str, end: str) -> str:
        """The address if the place lies between the ends. If not, the fault is recorded."""
        self.symbols.add(SYMBOL)
        above, below = f"fcmp oge double {place}, {start}", f"fcmp olt double {place}, {end}"
        inside = self._new(f"and i1 {self._new(above)}, {self._new(below)}")
        fault, after = self._labels(2)
        self.lines.append(f"br i1 {inside}, label %{after}, label %{fault}\n{fault}:")
        self.lines.append(f"store double 1.0, ptr @{SYMBOL}\nbr label %{after}\n{after}:")
        spare = self._new(self._address(self._cell(f"@{SYMBOL}", 1)))
        return f"select i1 {inside}, double {address}, double {spare}"

    def _expression(self, value: Value, *names: str) -> str:
        op = value.op
        if op in ARITHMETIC:
            return f"{ARITHMETIC[op]} {FLAGS} double {names[0]}, {names[1]}"
        if op in COMPARISONS:
            truth = self._new(f"fcmp {COMPARISONS[op]} double {names[0]}, {names[1]}")
            return f"uitofp i1 {truth} to double"
        if op == "exp":
            return f"call double @inline.exp(double {names[0]})"
        if op in (*_LIBRARY, *_INTRINSICS, "pow", "uniform"):
            return f"call double @{_INTRINSICS.get(op, op)}(double {', double '.join(names)})"
        match op:
            case "neg":
                return f"fneg double {names[0]}"
            case "reciprocal":
                return f"fdiv double 1.0, {names[0]}"
            case "copy" | "detach" | "local":
                return f"bitcast double {names[0]} to double"
            case "and" | "or":
                truth = self._new(f"{op} i1 {self._truth(names[0])}, {self._truth(names[1])}")
                return f"uitofp i1 {truth} to double"
            case "where":
                return f"select i1 {self._truth(names[0])}, double {names[1]}, double {names[2]}"
            case "get":
                return f"load double, ptr {self._slot(value.detail)}"
            case "load":
                return f"load double, ptr {self._pointer(names[0], value.detail)}"
            case "frame":
                tape, used = self._new("load ptr, ptr %tape"), self._new("load i64, ptr %used")
                return f"getelementptr i8, ptr {tape}, i64 {used}"
            case "recall":
                return f"load double, ptr {self._cell(names[0], value.detail)}"
            case "argument" if value.detail == "size":
                return "bitcast double %size to double"
            case "argument":
                return self._address(f"%{value.detail}")
            case "symbol":
                self.symbols.add(value.detail)
                return self._address(f"@{value.detail}")
            case "checked":
                return self._checked(*names)
            case "allocate":
                size = self._new(f"fptosi double {names[0]} to i64")
                return self._address(self._new(f"call ptr @malloc(i64 {size})"))
            case "call":
                target, x, shadow, out, frame = map(self._pointer, (*names[:2], *names[3:]))
                given = f"ptr {x}, double {names[2]}, ptr {shadow}, ptr {out}, ptr {frame}"
                return f"call double {target}({given})"
        raise ValueError(f"No instruction for {op}")


def _tapes_inside(block: Block) -> bool:
    inner = [statement.body for statement in block.statements if not isinstance(statement, Value)]
    return any(body.saved or _tapes_inside(body) for body in inner)
