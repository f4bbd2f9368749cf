"""Traced code gives what NumPy and SciPy give, and its gradients match finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special, stats

from predprey.compiler import matrices, scalars
from predprey.compiler import special as traced
from predprey.compiler.control import Buffer, Variable, counts_only_if, loop, repeat, when
from predprey.compiler.derivatives import backpropagate, jacobian
from predprey.compiler.routine import Routine
from tests.support import central_differences


def _run(arguments, function, size):
    return backpropagate(lambda: function(arguments.x.read(size)))


def compiled(function, size):
    return Routine(_run, function, size, kept=False).bound()


def check(function, expected, point, rtol=1e-11):
    run, point = compiled(function, len(point)), np.array(point, float)
    assert run(point).value == pytest.approx(expected(point), rel=rtol)
    np.testing.assert_allclose(
        run(point).gradient, central_differences(expected, point), 2e-6, 1e-8
    )


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tanh"])
def test_each_function(name):
    check(lambda x: getattr(scalars, name)(x[0]), lambda x: getattr(np, name)(x[0]), [0.7])


def test_arithmetic():
    def function(x):
        return abs(x[0] - 3) ** x[1] / (x[0] ** -2.5 + 2 ** x[1]) - x[0] * x[0]

    check(function, function, [0.7, 1.3])


@pytest.mark.parametrize("z", [-60, -30.1, -29.9, -1, 0.3, 9])
def test_the_normal_distribution_function(z):
    check(lambda x: traced.log_cdf(x[0]), lambda x: special.log_ndtr(x[0]), [z])


@pytest.mark.parametrize("x", [1e-3, 0.4, 7.9, 8.1, 1e6])
def test_the_gamma_function(x):
    check(lambda x: traced.log_gamma(x[0]), lambda x: special.gammaln(x[0]), [x])


@pytest.mark.parametrize("point", [(-40, 1), (-1, -2), (0.5, 0.1), (6, 3)])
def test_a_censored_value_is_its_truncated_laws_quantile(point):
    def expected(x):
        return special.ndtri_exp(special.log_ndtr(x).sum())

    check(lambda x: traced.censor(*x)[0], expected, point, rtol=1e-9)


def test_linear_algebra():
    point = np.random.default_rng(0).standard_normal(12)
    point[0] = 0  # so that it must pivot

    def ours(x):
        matrix = x[:9].reshape(3, 3)
        solution, determinant = matrices.solve(matrix, x[9:])
        return solution @ [1, 2, 3] + determinant + matrices.cholesky(matrix @ matrix.T).sum()

    def theirs(x):
        matrix = x[:9].reshape(3, 3)
        lower = linalg.cholesky(matrix @ matrix.T, lower=True)
        return linalg.solve(matrix, x[9:]) @ [1, 2, 3] + linalg.det(matrix) + lower.sum()

    check(ours, theirs, point)


def test_a_jacobian_can_be_differentiated():
    def slope(x):
        return jacobian(lambda y: [scalars.sin(y[0] * y[1])], x)[1][0, 0]

    check(slope, lambda x: x[1] * np.cos(x[0] * x[1]), [0.4, 1.7])


def winding(x):
    """Nested loops and branches whose lengths depend on x, with memory and a failed attempt."""
    total, history = Variable(), Buffer.scratch(600)
    with repeat(600) as lap:
        value = Variable(x[0] + lap / 100)
        with loop(lambda: value.get() > 1):
            value.set(value.get() * x[1])
        history[lap] = value.get()
        with when(lap > 2):
            root = scalars.sqrt(history[lap - 2] - 0.6)
            counts_only_if(root > 0)
            with when(root > 0):
                total.add(root * value.get() * scalars.exp(x[0]))
    return total.get()


def winding_in_python(x):
    total, history = 0, []
    for lap in range(600):
        value = x[0] + lap / 100
        while value > 1:
            value *= x[1]
        history.append(value)
        if lap > 2 and history[lap - 2] > 0.6:
            total += np.sqrt(history[lap - 2] - 0.6) * value * np.exp(x[0])
    return total


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_loops_branches_and_memory(seed):
    run, point = compiled(winding, 2), np.random.default_rng(seed).uniform(0.2, 0.5, 2)
    assert run(point).value == pytest.approx(winding_in_python(point), rel=1e-10)
    np.testing.assert_allclose(
        run(point).gradient, central_differences(winding_in_python, point, 1e-9), 1e-3
    )


def _normals(arguments):
    random = traced.Random(arguments.x[0])
    with repeat(100) as row:
        random.jump(row)
        arguments.out.at(2 * row).write(random.normals(2))


def test_random_numbers_are_normal_and_independent():
    draws = Routine(_normals, kept=False).bound().each(np.arange(400)[:, None], 200)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    for lagged in (
        draws[1:] * draws[:-1],
        draws[:, 1:] * draws[:, :-1],
        draws[:, 2:] * draws[:, :-2],
    ):
        assert abs(lagged.mean()) < 4 / np.sqrt(lagged.size)
