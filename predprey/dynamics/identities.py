"""Whether an expression is zero everywhere, however it is written."""

import mpmath
import numpy as np
import sympy

_DIGITS = (350, 700)  # enough to see a term as small as the smallest float


def vanishes(expression: sympy.Expr) -> bool:
    """Whether the expression is zero for all positive values of its symbols.

    It is worked out at arbitrary points to two precisions. Where terms cancel, what is left is
    rounding error, which changes with the precision. A true value does not, however small it is.
    """
    # 0.1 stands for a tenth and 0.3333333333333333 for a third, and not for the nearest floats.
    exact = expression.xreplace({x: _fraction(x) for x in expression.atoms(sympy.Float)})
    symbols, rng = sorted(exact.free_symbols, key=str), np.random.default_rng(0)
    for decades in (0.3, 0.3, 2, 2, 5, 5) if exact != 0 else ():
        sizes = 10 ** rng.uniform(-decades, decades, len(symbols))
        rough, fine = (_value(exact, dict(zip(symbols, sizes, strict=True)), n) for n in _DIGITS)
        if fine != 0 and abs(rough - fine) < 1e-9 * abs(fine):
            return False
    return True


def _fraction(number: sympy.Float) -> sympy.Rational:
    simple = sympy.Rational(float(number)).limit_denominator(10**6)
    return (
        simple
        if abs(simple - number) < 1e-15 * abs(number)
        else sympy.Rational(repr(float(number)))
    )


def _value(expression: sympy.Expr, point: dict[sympy.Symbol, float], digits: int) -> mpmath.mpf:
    with mpmath.workdps(digits):
        function = sympy.lambdify(list(point), expression, "mpmath")
        return mpmath.mpmathify(function(*map(mpmath.mpf, point.values())))
