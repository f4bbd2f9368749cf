"""A Python function of the states and parameters to expressions, by running it on symbols."""

from collections.abc import Callable, Sequence
from typing import Any

import sympy

from predprey.dynamics.expressions import Tree
from predprey.errors import InputError

_OPERATIONS = {
    **{sympy.Add: "add", sympy.Mul: "mul", sympy.Pow: "pow", sympy.Min: "min", sympy.Max: "max"},
    **{sympy.exp: "exp", sympy.log: "log", sympy.tanh: "tanh", sympy.Abs: "abs"},
    **{sympy.sin: "sin", sympy.cos: "cos"},
}


def traced(function: Callable[..., Sequence[Any]], arguments: int, states: int) -> tuple[Tree, ...]:
    """The expression for each state that the function returns."""
    symbols = sympy.symbols(f"v:{arguments}", positive=True)
    try:
        results = [sympy.sympify(result, strict=True) for result in function(*symbols)]
        if len(results) != states:
            raise ValueError(f"it returns {len(results)} values")
    except (TypeError, ValueError, AttributeError) as error:
        wanted = "both rates" if states == 2 else f"{states} rates"
        raise InputError(
            f"The rates cannot be traced ({error}). Write a function of (x, y, parameters...) "
            f"that returns {wanted}, with no `if`, and with SymPy's exp or log, not NumPy's."
        ) from error
    return tuple(_tree(result, symbols) for result in results)


def _tree(expression: sympy.Expr, symbols: Sequence[sympy.Symbol]) -> Tree:
    if expression.is_number and expression.is_real:
        return float(expression)
    if expression in symbols:
        return ["var", symbols.index(expression)]
    if expression.func in _OPERATIONS:
        return [_OPERATIONS[expression.func], *(_tree(x, symbols) for x in expression.args)]
    raise InputError(
        f"The rates use {expression.func}, which cannot be compiled. Write them with their own "
        "arguments, arithmetic and SymPy's exp, log, sqrt, tanh, sin, cos, Abs, Min and Max."
    )
