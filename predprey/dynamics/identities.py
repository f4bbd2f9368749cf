"""Whether an expression depends on a variable, however it is written."""

import operator
from fractions import Fraction

import mpmath
import numpy as np

from predprey.dynamics.expressions import Functions, Tree, evaluate

_DIGITS = (350, 700)  # enough to see a term as small as the smallest float


def _exact(number: float) -> mpmath.mpf:
    """0.1 stands for a tenth and 0.3333333333333333 for a third, and not for the nearest floats."""
    simple = Fraction(number).limit_denominator(10**6)
    fraction = simple if abs(simple - number) <= 1e-15 * abs(number) else Fraction(repr(number))
    return mpmath.mpf(fraction.numerator) / fraction.denominator


def _bounded(x: mpmath.mpf) -> mpmath.mpf:
    """A tower of powers would otherwise take for ever."""
    if not abs(x) < 1e30:
        raise OverflowError
    return x


_FUNCTIONS: Functions = {
    **{
        name: lambda x, name=name: getattr(mpmath, name)(_bounded(x))
        for name in ("exp", "expm1", "tanh", "sin", "cos")
    },
    **{"add": operator.add, "mul": operator.mul, "min": min, "max": max, "abs": abs},
    **{"log": mpmath.log, "pow": lambda a, b: a ** _bounded(b), "number": _exact},
}


def is_free_of(tree: Tree, variable: int, variables: int) -> bool:
    """Whether the expression stays the same as one of its variables changes, all being positive.

    The change is worked out at arbitrary points to two precisions. Where terms cancel, what is left
    is rounding error, which differs between them. A true change does not, however small it is.
    """
    rng = np.random.default_rng(0)
    for decades in (0.3, 0.3, 2, 2, 5, 5):
        points = np.tile(10 ** rng.uniform(-decades, decades, variables), (2, 1))
        points[:, variable] *= 10.0**-decades, 10.0**decades
        changes = []
        for digits in _DIGITS:
            with mpmath.workdps(digits):
                try:
                    low, high = (
                        evaluate(tree, list(map(mpmath.mpf, x)), _FUNCTIONS) for x in points
                    )
                except (ArithmeticError, TypeError):
                    return False
                changes.append(high - low)
        if changes[1] != 0 and abs(changes[0] - changes[1]) < 1e-9 * abs(changes[1]):
            return False
    return True
