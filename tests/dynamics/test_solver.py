import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from predprey.dynamics import SYSTEMS
from predprey.dynamics.solver import solve
from predprey.errors import InputError, NumericalError

LV = SYSTEMS["lotka-volterra"]
# Written out again, so that a slip in a declaration or in the generated code shows.
BY_HAND = {
    "lotka-volterra": (
        [0.55, 0.028, 0.024, 0.8],
        lambda x, y, a, b, g, d: [a * x - b * x * y, g * x * y - d * y],
    ),
    "self-limited": (
        [0.55, 200, 0.028, 0.024, 0.8],
        lambda x, y, a, k, b, g, d: [a * x - a * x * x / k - b * x * y, g * x * y - d * y],
    ),
    "holling": (
        [1, 250, 0.5, 40, 1.4, 1],
        lambda x, y, a, k, b, w, g, d: [
            a * x * (1 - x / k) - b * x * y / (x + w),
            g * x * y / (x + w) - d * y,
        ],
    ),
    "hanski": (
        [1, 200, 6, 10, 0.2, 2],
        lambda x, y, a, k, b, w, g, m: [
            a * x * (1 - x / k) - b * x * y / (x + w),
            g * y * (1 - m * y / x),
        ],
    ),
    "arditi": (
        [1, 200, 1.3, 1, 1.0, 0.5],
        lambda x, y, a, k, b, w, g, d: [
            a * x * (1 - x / k) - b * x * y / (x + w * y),
            g * x * y / (x + w * y) - d * y,
        ],
    ),
}


def scipy_logs(name, time, state=(34, 6)):
    values, rates = BY_HAND[name]
    return solve_ivp(
        lambda _, z: np.array(rates(*np.exp(z), *values)) / np.exp(z),
        (time[0], time[-1]), np.log(state), "DOP853", time, rtol=1e-13, atol=1e-13,
    ).y.T  # fmt: skip


def raw(system, point, time, tolerance=1e-11):
    entry, closed = system.entry("rates"), system.conservative
    return solve(entry, closed, point[2:].copy(), point[0], point[1], time, tolerance, 10**6)


@pytest.mark.parametrize("name", BY_HAND)
def test_agrees_with_scipy(name):
    system, time = SYSTEMS[name], np.sort(np.random.default_rng(0).uniform(3, 90, 200))
    values = dict(zip(system.parameters, BY_HAND[name][0], strict=True))
    ours = system.solve(values, [34, 6], time, tolerance=1e-11)
    np.testing.assert_allclose(np.log(ours), scipy_logs(name, time), atol=2e-8)


def test_error_falls_with_the_tolerance():
    time = np.arange(21.0)
    exact = scipy_logs("lotka-volterra", time)
    for tolerance in (1e-4, 1e-6, 1e-8, 1e-10):
        logs = LV.log_solution(BY_HAND[LV.name][0], (34, 6), time, tolerance, 10_000)
        assert np.abs(logs - exact).max() < 20 * tolerance


@settings(max_examples=40)
@given(st.lists(st.floats(-1.5, 1.5), min_size=6, max_size=6))
def test_conserves_h(logs):
    alpha, beta, gamma, delta, *state = np.exp(logs)
    values = {"alpha": alpha, "beta": beta, "gamma": gamma, "delta": delta}
    x, y = LV.solve(values, state, np.linspace(0, 500, 300)).T
    h = gamma * x - delta * np.log(x) + beta * y - alpha * np.log(y)
    assert np.ptp(h) < 1e-6 * (1 + np.abs(h).max())


@pytest.mark.parametrize(
    ("name", "state"),
    [*((name, (34, 6)) for name in BY_HAND), (LV.name, (0.8 / 0.024, 0.55 / 0.028))],
)
def test_sensitivities_match_finite_differences(name, state):
    system, time = SYSTEMS[name], np.linspace(0, 45, 30)
    point = np.array([*np.log(state), *BY_HAND[name][0]])
    out = raw(system, point, time)[0]
    for index, step in enumerate(np.diag(1e-5 * np.abs(point))):
        change = raw(system, point + step, time)[0] - raw(system, point - step, time)[0]
        expected = change[:, :, 0] / (2 * step[index])
        np.testing.assert_allclose(out[:, :, 1 + index], expected, atol=2e-5 * abs(expected).max())
    slope = system.growth(point[2:], *np.exp(out[:, :, 0].T))[..., 0]
    np.testing.assert_allclose(out[:, :, -1], slope, atol=1e-6)


def test_period_and_its_gradient():
    point, time = np.array([*np.log([34, 6]), *BY_HAND[LV.name][0]]), np.array([99.0])
    period = raw(LV, point, time)[1]
    np.testing.assert_allclose(scipy_logs(LV.name, [0, period[0]])[1], point[:2], atol=1e-8)
    for index, step in enumerate(np.diag(1e-5 * point)):
        change = raw(LV, point + step, time)[1][0] - raw(LV, point - step, time)[1][0]
        assert period[1 + index] == pytest.approx(change / (2 * step[index]), rel=1e-4)


def test_a_hopeless_solve_stops():
    stiff = {"alpha": 1e9, "K": 100, "beta": 1, "w": 10, "gamma": 1, "delta": 0.5}
    with pytest.raises(NumericalError, match="stiff"):
        SYSTEMS["holling"].solve(stiff, [50, 5], [0, 100])
    for value in (np.nan, np.inf, 1e300):
        assert np.isnan(LV.log_solution([value, 1, 1, 1], (1, 1), [0, 5], 1e-6, 500)[1]).all()


def test_a_misspelt_parameter_is_refused():
    with pytest.raises(InputError, match="Did you mean 'gamma'"):
        LV.solve({"alpha": 1, "beta": 1, "gama": 1, "delta": 1}, [1, 1], [0, 1])
