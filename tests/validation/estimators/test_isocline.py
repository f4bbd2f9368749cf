from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

from predprey.data.tables.series import Series
from predprey.dynamics.lookup import get_system
from predprey.errors import InputError
from predprey.validation.estimators import (
    Extrema,
    Turns,
    find_extrema,
    fit_isoclines,
    isocline_tests,
)
from predprey.validation.estimators.designs import thesis_design, umpu_design
from predprey.validation.estimators.isocline.choice import choose
from predprey.validation.estimators.isocline.systems import ISOCLINES

# Parameters, start and length of a solution that oscillates.
CASES = {
    "lotka-volterra": (umpu_design().parameters, (34, 6), 50),
    "holling": (thesis_design().parameters, (200, 50), 400),
    "hanski": ({"alpha": 1, "K": 100, "beta": 3, "w": 10, "gamma": 0.2, "mu": 2}, (20, 10), 150),
    "arditi": (
        {"alpha": 0.065, "K": 150, "beta": 0.12, "w": 1.3, "gamma": 0.06, "delta": 0.024},
        (30, 25),
        2500,
    ),
}


def rates(system, state):
    return (
        get_system(system).rates(get_system(system).vector(CASES[system][0]), np.log(state)).growth
        * state
    )


def exact_extrema(system):
    """Where SciPy finds that each species stops growing."""
    _, start, end = CASES[system]
    events = [lambda t, z, i=i: rates(system, z)[i] for i in range(2)]
    found = solve_ivp(
        lambda t, z: rates(system, z), (0, end), start, "DOP853", events=events, rtol=1e-9, atol=0
    )
    pairs = enumerate(zip(found.t_events, found.y_events, strict=True))
    return Extrema(*(Turns(t, z, z[:, i] > z[:, i].mean()) for i, (t, z) in pairs), window=1)


@pytest.mark.parametrize("system", CASES)
def test_exact_extrema_return_the_true_values(system):
    fit = fit_isoclines(exact_extrema(system), system, noise_variance=0, bootstrap=0)
    found = {label: estimate.value for label, estimate in fit.estimates.items()}
    state = found.pop("equilibrium[prey]"), found.pop("equilibrium[predator]")
    assert np.divide(rates(system, state), state) == pytest.approx([0, 0], abs=1e-6)
    assert len(found) >= 2
    for label, value in found.items():
        assert value == pytest.approx(eval(label, {}, CASES[system][0]), rel=1e-4), label


@pytest.mark.parametrize("system", ["holling", "hanski", "arditi"])
def test_the_corrections_undo_log_normal_inflation(system):
    extrema, variance = exact_extrema(system), 0.2
    plain = fit_isoclines(extrema, system, noise_variance=0, bootstrap=0)
    x, y = extrema.prey.counts.T
    once, squared = (stats.lognorm(variance**0.5).moment(k) for k in (1, 2))
    first = -x * y * once**2 if system == "arditi" else np.ones_like(x)
    omega = np.linalg.lstsq(np.column_stack([first, x * once, x**2 * squared]), y * once)[0]
    found = ISOCLINES[system].parameters(omega, plain.coefficients["Lambda0"].value, variance)
    assert found == pytest.approx({k: v.value for k, v in plain.estimates.items()}, rel=1e-5)


def test_an_inadmissible_root_is_reported():
    extrema = exact_extrema("holling")
    x = extrema.prey.counts[:, 0]
    prey = extrema.prey._replace(counts=np.column_stack([x, (x - 10) * (300 - x) / 100]))
    fit = fit_isoclines(replace(extrema, prey=prey), "holling", noise_variance=0, seed=0)
    assert np.isnan([fit.estimates[name].value for name in ("K", "w", "gamma/delta")]).all()
    assert fit.inadmissible["w"] == pytest.approx(-10)
    assert fit.estimates["equilibrium[prey]"].value == pytest.approx(100)
    assert "inadmissible root" in fit.notes[-1]


@given(st.lists(st.floats(1, 100), min_size=5, max_size=40, unique=True), st.integers(1, 5))
def test_extrema_follow_the_rule(counts, window):
    counts, time = np.array(counts), np.arange(len(counts), dtype=float)
    expected = []
    for i in range(window, len(counts) - window):
        others = [*counts[i - window : i], *counts[i + 1 : i + window + 1], counts.mean()]
        if counts[i] > max(others) or counts[i] < min(others):
            expected.append((i, counts[i] > counts.mean()))
    found = find_extrema(Series(time, counts, time + 1), window).prey
    assert list(zip(found.time, found.peak, strict=True)) == expected
    assert found.counts[:, 1] == pytest.approx(found.time + 1)


def test_a_missing_partner_is_interpolated_but_a_gap_hides_an_extremum():
    time = np.arange(60.0)
    prey, predator = 2 + np.cos(np.pi * time / 10), np.exp(time / 10)
    predator[10], prey[31:36] = np.nan, np.nan
    found = find_extrema(Series(time, prey, predator), 3)
    assert found.prey.time.tolist() == [10, 20, 40, 50]
    assert found.prey.counts[0, 1] == pytest.approx(np.e)
    assert len(found.notes) == 2


def test_the_variance_and_the_split_of_the_thesis():
    extrema = find_extrema(thesis_design()(0), 7)
    fit = fit_isoclines(extrema, "holling", settled=1000, seed=0)
    variances = [
        np.log(turns.counts[(turns.time >= 1000) & (turns.peak == peak), i]).var(ddof=1)
        for i, turns in enumerate((extrema.prey, extrema.predator))
        for peak in (True, False)
    ]
    assert fit.estimates["sigma"].value ** 2 == pytest.approx(np.mean(variances))
    x, y = extrema.prey.counts[extrema.prey.time < 1000].T
    omega, covariance = np.polyfit(x, y, 2, cov=True)
    found = [fit.coefficients[f"Omega{i}"] for i in (2, 1, 0)]
    assert [one.value for one in found] == pytest.approx(omega)
    assert [one.se for one in found] == pytest.approx(np.diag(covariance) ** 0.5)


def test_the_interval_of_a_level_isocline_is_students():
    fit = fit_isoclines(umpu_design()(0), bootstrap=100_000, seed=0)
    expected = stats.ttest_1samp(np.log(fit.extrema.prey.counts[:, 1]), 0).confidence_interval(0.9)
    estimate = fit.estimates["alpha/beta"]
    assert np.log([estimate.lower, estimate.upper]) == pytest.approx(tuple(expected), abs=0.005)


def test_the_tests_match_scipy():
    tests = isocline_tests(umpu_design(100)(0))
    prey, predator = np.log(tests.extrema.predator.counts.T)
    peak, line = tests.extrema.predator.peak, stats.linregress(predator, prey)
    assert tests.estimates["slope"].value == pytest.approx(line.slope)
    assert tests.estimates["intercept"].se == pytest.approx(line.intercept_stderr)
    expected = {
        "slope=0": line.pvalue,
        "slope=1": stats.linregress(predator, prey - predator).pvalue,
        "t": stats.ttest_ind(prey[peak], prey[~peak]).pvalue,
        "wilcoxon": stats.mannwhitneyu(prey[peak], prey[~peak]).pvalue,
    }
    assert {name: tests.p_values[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("system", ["holling", "hanski"])
def test_the_choice_usually_finds_the_system(system):
    extrema, rng = exact_extrema(system), np.random.default_rng(0)

    def noisy(turns):
        return turns._replace(counts=turns.counts * rng.lognormal(0, 0.005, turns.counts.shape))

    choices = [
        isocline_tests(Extrema(noisy(extrema.prey), noisy(extrema.predator), 1)).choice
        for _ in range(50)
    ]
    assert choices.count(system) >= 40


@pytest.mark.parametrize(
    ("p_values", "reason"), [((0.01, 0.01, 0.01), "no system"), ((0.01, 0.5, 0.5), "Arditi")]
)
def test_the_choice_can_stay_open(p_values, reason):
    names = "slope=0", "slope=1", "curvature=0"
    choice, why = choose(dict(zip(names, p_values, strict=True)), 0.05)
    assert choice is None
    assert reason in why


def test_bad_input_is_named():
    series = umpu_design()(0)
    for cause, call in {
        "Did you mean 'holling'": lambda: fit_isoclines(series, "holing"),
        "two extrema": lambda: fit_isoclines(series, window=30),
        "three extrema": lambda: isocline_tests(series, settled=60),
        "window must": lambda: find_extrema(series, 0),
        "already chosen": lambda: fit_isoclines(find_extrema(series), window=2),
        "level": lambda: isocline_tests(series, level=5),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()
