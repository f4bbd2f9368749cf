import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from predprey.dynamics.lookup import get_system
from predprey.errors import InputError, NumericalError
from tests.support import central_differences

LV = get_system("lotka-volterra")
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


@pytest.mark.parametrize("name", BY_HAND)
def test_agrees_with_scipy(name):
    system, time = get_system(name), np.sort(np.random.default_rng(0).uniform(3, 90, 200))
    values = dict(zip(system.parameters, BY_HAND[name][0], strict=True))
    ours = system.solve(values, [34, 6], time, tolerance=1e-11)
    np.testing.assert_allclose(np.log(ours), scipy_logs(name, time), atol=2e-8)


def test_error_falls_with_the_tolerance():
    time = np.arange(21.0)
    exact = scipy_logs("lotka-volterra", time)
    for tolerance in (1e-4, 1e-6, 1e-8, 1e-10):
        logs = LV.log_solutions(BY_HAND[LV.name][0], np.log([34, 6]), time, tolerance, 10_000)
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
def test_derivatives_match_finite_differences(name, state):
    system, time = get_system(name), np.linspace(0, 45, 30)
    point, weights = np.array([*np.log(state), *BY_HAND[name][0]]), np.sin(np.arange(60))

    def weighted(x):
        return system.log_solutions(x[2:], x[:2], time, 1e-11, 10**6).ravel() @ weights

    pullback = system.solution_pullback.bound(time, [1e-11, 10**6], weights)
    expected = central_differences(weighted, point, 1e-5) * point
    found = pullback(np.append(point, 1)).gradient[:-1] * point
    np.testing.assert_allclose(found, expected, atol=2e-5 * abs(expected).max())


def test_after_a_period_the_orbit_is_back_at_its_start():
    period = LV.periods(BY_HAND[LV.name][0], np.log([34, 6]), 99, 1e-11)
    np.testing.assert_allclose(scipy_logs(LV.name, [0, period])[1], np.log([34, 6]), atol=1e-8)
    assert LV.periods(BY_HAND[LV.name][0], np.log([34, 6]), 0.9 * period, 1e-11) == np.inf


def test_a_built_in_system_may_be_stiff():
    """The prey are at K at once, so the predators grow at a constant rate."""
    stiff = {"alpha": 1e9, "K": 100, "beta": 1, "w": 10, "gamma": 1, "delta": 0.5}
    end = np.asarray(get_system("holling").solve(stiff, [50, 5], [0, 10]))[-1, -2:]
    np.testing.assert_allclose(end, [100, 5 * np.exp(10 * (100 / 110 - 0.5))], rtol=1e-4)


def test_a_hopeless_solve_stops():
    rapid = {"alpha": 1e9, "K": 120, "beta": 2.5e9, "w": 40, "gamma": 1.8e9, "delta": 0.8e9}
    with pytest.raises(NumericalError, match="stiff"):
        get_system("holling").solve(rapid, [50, 5], [0, 100])
    for value in (np.nan, np.inf, 1e300):
        assert np.isnan(LV.log_solutions([value, 1, 1, 1], (0, 0), [0, 5], 1e-6, 500)[1]).all()


def test_a_misspelt_parameter_is_refused():
    with pytest.raises(InputError, match="Did you mean 'gamma'"):
        LV.solve({"alpha": 1, "beta": 1, "gama": 1, "delta": 1}, [1, 1], [0, 1])
