"""A system's rates as plain data, and the compiled code that follows from them.

An expression is a number, a variable's index (`["var", 0]` is the prey, 1 the predator, then the
parameters), or an operation with its operands: `["mul", ["var", 0], 2.0]`. A saved fit holds only
this. Code is generated from indices, numbers and the fixed list of operations, so no text from a
file is ever parsed or run.
"""

import math
from collections.abc import Sequence
from typing import Any

import sympy
from sympy.printing.pycode import PythonCodePrinter

from predprey.errors import InputError

Tree = float | list[Any]

_OPERATIONS = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "pow": sympy.Pow,
    "exp": sympy.exp,
    "log": sympy.log,
    "tanh": sympy.tanh,
}


def variables(parameters: int) -> list[sympy.Symbol]:
    """Symbols for the prey, the predator and the parameters."""
    names = ["x", "y", *(f"p{index}" for index in range(parameters))]
    return [sympy.Symbol(name, positive=True) for name in names]


def to_tree(expression: sympy.Expr, symbols: list[sympy.Symbol]) -> Tree:
    """A SymPy expression as data."""
    if expression.is_number and expression.is_real:
        return float(expression)
    if expression in symbols:
        return ["var", symbols.index(expression)]
    for name, operation in _OPERATIONS.items():
        if expression.func is operation:
            return [name, *(to_tree(operand, symbols) for operand in expression.args)]
    raise InputError(
        f"The rates use {expression}, which cannot be compiled. Write them with their own "
        "arguments, arithmetic, powers, and SymPy's exp, log, sqrt and tanh."
    )


def from_tree(tree: Tree, symbols: list[sympy.Symbol]) -> sympy.Expr:
    """The inverse of `to_tree`, refusing anything that it could not have written."""
    match tree:
        case float(number) if math.isfinite(number):
            whole = number.is_integer() and abs(number) < 100
            return sympy.Integer(int(number)) if whole else sympy.Float(number, 17)
        case ["var", int(index)] if 0 <= index < len(symbols):
            return symbols[index]
        case [str(name), *operands] if name in _OPERATIONS:
            parts = [from_tree(operand, symbols) for operand in operands]
            arity = {"add": len(parts), "mul": len(parts), "pow": 2}.get(name, 1)
            if len(parts) == arity and not all(part.is_number for part in parts):
                return _OPERATIONS[name](*parts)
    raise InputError(f"The saved system holds {str(tree)[:40]!r}, which is no expression.")


def write_source(trees: Sequence[Tree], parameters: int, suffix: str) -> str:
    """Source of the two functions that `System` describes: `rates` and `curvature`."""
    symbols = variables(parameters)

    def gradient(expression: sympy.Expr) -> list[sympy.Expr]:
        by_logs = [_times(expression.diff(symbol), symbol) for symbol in symbols[:2]]
        return by_logs + [expression.diff(symbol) for symbol in symbols[2:]]

    rates, curvature = [], []
    for tree, population in zip(trees, symbols[:2], strict=True):
        per_capita = _times(from_tree(tree, symbols), 1 / population)
        slopes = gradient(per_capita)
        rates += [per_capita, *slopes]
        curvature += gradient(slopes[0]) + gradient(slopes[1])
    return "\n".join(
        [
            "import functools\nimport math\nfrom predprey.compiler.jit import jit",
            _function(f"rates_{suffix}", rates, parameters),
            _function(f"curvature_{suffix}", curvature, parameters),
        ]
    )


def _times(expression: sympy.Expr, factor: sympy.Expr) -> sympy.Expr:
    # Term by term, so that a population cancels and no 0/0 arises when it underflows.
    return sympy.Add(*(term * factor for term in sympy.Add.make_args(expression)))


class _Printer(PythonCodePrinter):
    def _print_Pow(self, expr: sympy.Pow, rational: bool = False) -> str:
        # Numba raises on zero to a negative whole power, where a division gives inf.
        if expr.exp.is_Integer and expr.exp < 0:
            return f"(1 / ({self._print(expr.base)}) ** {-expr.exp})"
        return str(super()._print_Pow(expr, rational))


def _function(name: str, outputs: list[sympy.Expr], parameters: int) -> str:
    shared, results = sympy.cse(outputs, symbols=sympy.numbered_symbols("t"))
    body = [f"p{index} = p[{index}]" for index in range(parameters)]
    body += [f"{symbol} = {_Printer().doprint(value)}" for symbol, value in shared]
    body += [f"out[{index}] = {_Printer().doprint(value)}" for index, value in enumerate(results)]
    head = '@functools.partial(jit, fastmath={"contract", "arcp"})'
    return "\n    ".join([f"{head}\ndef {name}(x, y, p, out):", *body]) + "\n"
