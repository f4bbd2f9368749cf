"""System files: what they mean, and that nothing else in them gets through."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import predprey as pp
from predprey.dynamics import expressions
from predprey.dynamics.lookup import get_system
from predprey.dynamics.parsing import parse
from predprey.dynamics.system_file import declared
from tests.support import RATES


def system_of(text):
    return pp.System(**declared(text, "mine")._asdict())


def test_a_file_gives_the_built_in_solution_and_ordinary_names(tmp_path):
    path = tmp_path / "pond.toml"
    path.write_text('[rates]\nN = "(e - E*I)*N"\nI = "(gamma*N - lambda)*I"\n[typical]\nE = 3\n')
    system, rates = pp.System.from_file(path), RATES["lotka-volterra"]
    assert (system.name, system.states) == ("pond", ("N", "I"))
    assert system.parameters == ("e", "E", "gamma", "lambda")
    assert system.typical == (1, 3, 1, 1)
    assert system.conservative
    np.testing.assert_allclose(
        system.solve(dict(zip(system.parameters, rates.values(), strict=True)), [35, 8], range(9)),
        get_system("lotka-volterra").solve(rates, [35, 8], range(9)),
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('# mine\n[rates]\nx = "a*x"\ny  = "b*y +* x"', "line 4, column 12, in the equation of y"),
        ('[rates]\nx = """a*x\n  - b x"""', "line 3, column 7"),
        ('[rates]\nx = ")"', "line 2, column 6"),
        ("[rates]\nx = a*x", "line 2, column 5"),
        ('[map]\nx = "x*epx(r)"', "Did you mean exp"),
        ('[rates]\nrotifer = "a*rotifers"', "never use the state 'rotifer'. Did you mean"),
        ('[rates]\nalgae = "r*algae - a*algea"', "Did you mean 'algae'"),
        ('[rate]\nx = "a*x"', "Did you mean 'rates'"),
        ('[rates]\nx = "a*x"\n[map]\nx = "a*x"', "one table"),
        ("[rates]\nx = 3", "text in quotes"),
        ('[rates]\nx = "a*x"\n[typical]\na = "big"', "positive number"),
        ("[rates]\nx = \"__import__('os').getcwd()*x\"", "is no function"),
        ('[rates]\nx = "x.__class__*x"', "one word"),
        ('[rates]\nx = "9^9^9^9*a*x"', "no finite result"),
        (f'[rates]\nx = "{"(" * 99}a*x{")" * 99}"', "nested more than"),
        (f'[rates]\nx = "{"a*x + " * 999}x"', "longer than"),
        ("x = " + "[" * 5000, "nested|recursion|Invalid|Unclosed"),
        ("[rates]\n" + "".join(f'x{i} = "a*x{i}"\n' for i in range(17)), "limit is 16"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named(text, words):
    with pytest.raises(pp.InputError, match=words):
        system_of(text)


def test_names_that_are_meant_to_be_alike_pass():
    system = system_of(
        '[rates]\nprey1 = "r*prey1*(1 - prey1/Kprey1)"\nprey2 = "prey2*(prey0 - K_prey2*prey1)"'
    )
    assert system.parameters == ("r", "Kprey1", "prey0", "K_prey2")


PIECES = [*"xya+-*/^(),. 01e`\"'\\\n[]=#", "**", "exp(", "min(", "1e999", "lambda", "²", "\x00"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=12))
def test_any_text_is_a_system_or_an_input_error(text):
    try:
        system = system_of(f'[rates]\nx = "a*x + {text}"')
    except pp.InputError as error:
        system, message = None, str(error)
    assert (
        pp.System.from_dict(system.to_dict()).written() == system.written() if system else message
    )


TEXTS = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join)
        | st.tuples(st.sampled_from(["", "-", "exp", "sqrt"]), inner).map("{0[0]}({0[1]})".format)
    ),
    max_leaves=6,
)


@given(TEXTS)
def test_an_equation_means_what_python_would_and_survives_being_written(text):
    try:
        expected = float(eval(text, {"x": 1.3, "y": 0.7, "exp": math.exp, "sqrt": math.sqrt}))
        tree = parse(text, "xy".index)
    except (ArithmeticError, TypeError, ValueError):
        return
    for own in (tree, parse(expressions.written(tree, "xy"), "xy".index)):
        assert expressions.evaluate(own, [1.3, 0.7]) == pytest.approx(expected, 1e-9, 1e-9)


def test_states_that_pass_into_each_other_share_a_unit():
    system = system_of('[map]\nH = "R*H*exp(-a*P)"\nP = "R*H*(1 - exp(-a*P))"')
    np.testing.assert_allclose(system.units, [[0, 0, 0], [-0.5, -0.5, 0]], atol=1e-8)


def test_a_maps_equilibria_have_their_closed_forms():
    (point,) = pp.equilibria("nicholson-bailey", {"R": 2, "a": 0.05, "c": 1})
    assert (point.prey, point.predator) == pytest.approx((math.log(2) / 0.05,) * 2)
    assert np.prod(point.eigenvalues) == pytest.approx(2 * math.log(2))
    assert (point.kind, point.limit_cycle) == ("unstable focus", False)
    ricker = system_of('[map]\nx = "x*exp(r*(1 - x/K))"')
    (calm,), (flipping,) = (pp.equilibria(ricker, {"r": r, "K": 9}) for r in (0.5, 2.3))
    assert calm.eigenvalues == pytest.approx([0.5])
    assert calm.kind == "stable node"
    assert (flipping.period, flipping.limit_cycle) == (pytest.approx(2), True)
