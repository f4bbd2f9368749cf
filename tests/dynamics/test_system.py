import json

import numpy as np
import pytest
import sympy

from predprey.dynamics.lookup import get_system
from predprey.dynamics.system import System
from predprey.errors import InputError


def test_units_follow_from_the_equations():
    arditi = get_system("arditi")
    units = dict(zip(arditi.parameters, arditi.units.tolist(), strict=True))
    assert units["K"] == [1, 0, 0]
    assert units["w"] == [1, -1, 0]
    assert units["beta"] == [1, -1, 1]
    assert System.from_rates(lambda x, y, a: (a * x * (1 - x), a * y * (x - y))).units is None


def test_a_system_survives_json():
    def ivlev(x, y, r, a, s, e, m):
        meals = a * y * (1 - sympy.exp(-x / s))
        return r * x - meals, e * meals - m * y

    system = System.from_rates(ivlev)
    again = System.from_dict(json.loads(json.dumps(system.to_dict())))
    rates = again.rates([1, 2, 3, 0.5, 0.25], np.log([3, 2])).growth
    meals = 2 * (1 - np.exp(-1))
    np.testing.assert_allclose(rates, [1 - meals * 2 / 3, 0.5 * meals - 0.25])


@pytest.mark.parametrize(
    "tree", ["print('run')", ["eval", "1"], ["var", 99], ["pow", 9.0, 9.0], ["var", "x"], None]
)
def test_a_saved_system_holds_nothing_but_expressions(tree):
    saved = get_system("holling").to_dict() | {"equations": [tree, 1.0]}
    with pytest.raises(InputError, match="no expression"):
        System.from_dict(saved)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda x, y, a: (np.exp(a) * x, y), "SymPy's exp"),
        (lambda x, y, a: (x if x > a else y, y), "no `if`"),
        (lambda x, y, a: a * x, "both rates"),
        (lambda x, y, a, b: (a * x, y), "uses the parameter 'b'"),
        (lambda x, y, a: (sympy.tan(a * x), y), "cannot be compiled"),
    ],
)
def test_faulty_declarations_are_explained(rates, message):
    with pytest.raises(InputError, match=message):
        System.from_rates(rates)


@pytest.mark.parametrize(
    ("prey", "closed"),
    [
        (lambda x, y, a, b: a * x - b * x * y, True),
        (lambda x, y, a, b: x * (a - b * y) * (x + 1) ** 2 / (x**2 + 2 * x + 1), True),
        (lambda x, y, a, b: (x + 0.1) * (a - b * y) - 0.1 * a + 0.1 * b * y, True),
        (lambda x, y, a, b: a * (x + y) ** 2 / (x + 2 * y + y**2 / x) - b * x * y, True),
        (lambda x, y, a, b: x * (a - b * y - 1e-30 * x), False),
        (lambda x, y, a, b: x * (a * sympy.tanh(1e4 / x) - b * y), False),
    ],
)
def test_closed_orbits_are_known_however_they_are_written(prey, closed):
    system = System.from_rates(lambda x, y, a, b: (prey(x, y, a, b), (x - 1) * y), name="mine")
    assert system.conservative is closed
