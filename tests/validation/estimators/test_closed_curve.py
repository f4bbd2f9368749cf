from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from predprey.data.tables.series import Series
from predprey.errors import InputError, NumericalError
from predprey.validation.estimators import fit_closed_curve, hold_out
from predprey.validation.estimators.closed_curve.steps import curve_moments
from predprey.validation.estimators.designs import umpu_design

RATES = {"alpha": 0.55, "beta": 0.025, "gamma": 0.02, "delta": 0.8}
TIME = np.arange(60.0)


def values(estimates):
    return {label: estimate.value for label, estimate in estimates.items()}


def solve(time, kappa=lambda t: 1.0):
    """By SciPy: the exact series, and the time between its first two prey peaks."""
    alpha, beta, gamma, delta = RATES.values()

    def rates(t, z):
        return kappa(t) * z * [alpha - beta * z[1], gamma * z[0] - delta]

    def peak(t, z):
        return alpha - beta * z[1]

    peak.direction = -1
    span = time[0], time[-1]
    found = solve_ivp(rates, span, [34, 6], "DOP853", time, events=peak, rtol=1e-11, atol=1e-11)
    return Series(time, *found.y), np.diff(found.t_events[0])[0]


def rescaled(series, prey, predator):
    return replace(series, prey=series.prey * prey, predator=series.predator * predator)


@pytest.fixture(scope="module")
def exact():
    return solve(TIME)


@pytest.fixture(scope="module")
def mink(shared_data):
    table = np.loadtxt(shared_data / "clean/mink_muskrat.csv", delimiter=",", skiprows=1)
    return Series(table[:, 0], table[:, 1] / 1000, table[:, 2] / 1000)


# The level η of the curve is negative in the first units, and positive in the second.
@pytest.mark.parametrize("unit", [1.0, 0.001])
@pytest.mark.parametrize("options", [{}, {"groups": 6}, {"groups": "auto", "unit_free": True}])
def test_both_steps_recover_an_exact_solution(exact, unit, options):
    series, period = rescaled(exact[0], unit, unit), exact[1]
    fit = fit_closed_curve(series, period=period, noise_variance=0, bootstrap=0, **options)
    truth = RATES | {"beta": RATES["beta"] / unit, "gamma": RATES["gamma"] / unit}
    for step in (fit.preliminary, fit.estimates):
        assert {name: step[name].value for name in truth} == pytest.approx(truth, rel=1e-4)
    assert fit.trajectory(TIME) == pytest.approx(series.counts, rel=1e-4)
    assert "period" not in fit.estimates


def test_the_period_is_estimated_at_uneven_times():
    series, period = solve(np.sort(np.random.default_rng(0).uniform(0, 60, 70)))
    fit = values(fit_closed_curve(series, bootstrap=0).estimates)
    assert fit["period"] == pytest.approx(period, rel=0.003)
    assert {name: fit[name] for name in RATES} == pytest.approx(RATES, rel=0.02)


def test_a_varying_kappa_is_taken_out(exact):
    period = exact[1] / 2

    def kappa(t):
        return 2 + np.cos(2 * np.pi * t / period)

    series = solve(TIME / 2, kappa)[0]
    fit = fit_closed_curve(series, period=period, kappa=kappa, noise_variance=0, bootstrap=0)
    assert fit.speed == pytest.approx(2)
    assert {name: fit.estimates[name].value for name in RATES} == pytest.approx(RATES, rel=1e-4)
    assert fit.trajectory(series.time) == pytest.approx(series.counts, rel=1e-4)


def test_a_constant_kappa_divides_the_rates():
    series = umpu_design()(0)
    one, three = (fit_closed_curve(series, kappa=k, bootstrap=0).estimates for k in (1, 3))
    for name in RATES:
        assert three[name].value == pytest.approx(one[name].value / 3, rel=1e-5)


def test_the_grouped_estimator_is_consistent():
    design = replace(umpu_design(8000), rho=0.4)
    fit = values(fit_closed_curve(design(0), groups="auto", bootstrap=0).estimates)
    assert {name: fit[name] for name in RATES} == pytest.approx(design.parameters, rel=0.04)
    assert [fit["sigma"], fit["phi"], fit["rho"]] == pytest.approx([0.2, 0.5, 0.4], rel=0.08)


def test_only_the_unit_free_estimates_ignore_the_units():
    def ratio(unit, unit_free):
        series = rescaled(umpu_design()(1), unit, 3 * unit)
        fit = fit_closed_curve(series, unit_free=unit_free, bootstrap=0)
        return fit.estimates["alpha/delta"].value

    assert ratio(1000, True) == pytest.approx(ratio(1, True), rel=1e-6)
    assert ratio(1000, False) != pytest.approx(ratio(1, False), rel=1e-3)


def test_the_moments_of_h_match_quadrature():
    alpha, beta, gamma, delta = rates = np.array([0.9, 0.3, 0.2, 0.5])
    centre, variance, rho = np.array([1.5, 0.4]), 0.3, 0.35
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    first, second = np.meshgrid(nodes, nodes)
    weights = np.outer(weights, weights) / (2 * np.pi)
    u = centre[0] + variance**0.5 * first
    v = centre[1] + variance**0.5 * (rho * first + (1 - rho**2) ** 0.5 * second)
    h = gamma * np.exp(u) - delta * u + beta * np.exp(v) - alpha * v
    mean = np.sum(weights * h)
    expected = mean, np.sum(weights * (h - mean) ** 2)
    assert np.ravel(curve_moments(rates, centre[None], variance, rho)) == pytest.approx(expected)


def test_step_two_minimises_the_weighted_criterion():
    series = umpu_design()(2)
    fit = fit_closed_curve(series, period=10.25, bootstrap=0)
    first, logs = values(fit.preliminary), np.log(series.counts)
    rates = np.array([first[name] for name in RATES])
    # Step I's orbit is not public, so it is found again from its rates and level.
    terms = np.column_stack([-logs[:, 1], series.predator, series.prey, -logs[:, 0]])
    unbiased = terms * np.exp(-fit.noise_variance / 2 * np.array([0, 1, 1, 0]))
    sign = np.sign(np.mean(unbiased @ rates))
    level = sign * rates[0] / np.linalg.lstsq(unbiased, np.full(len(logs), sign))[0][0]
    system = replace(umpu_design(), parameters=dict(zip(RATES, rates, strict=True)))

    def orbit(start):
        return np.log(replace(system, initial_state=np.exp(start)).solution)

    def misfit(start):
        off_curve = rates @ [-start[1], np.exp(start[1]), np.exp(start[0]), -start[0]] - level
        return np.append(orbit(start) - logs, 1e4 * off_curve)

    path = orbit(least_squares(misfit, logs[0], diff_step=1e-6, max_nfev=2000).x)
    kept = np.append(0, np.full(len(logs) - 1, first["phi"]))
    predicted = path + kept[:, None] * np.roll(logs - path, 1, axis=0)
    mean, spread = curve_moments(
        rates, predicted, first["sigma"] ** 2 * (1 - kept**2), first["rho"]
    )
    best = np.linalg.lstsq(terms / spread[:, None] ** 0.5, mean / spread**0.5)[0]
    final = np.array([fit.estimates[name].value for name in RATES])
    assert final / final[0] == pytest.approx(best / best[0], rel=2e-3)


def test_table_1(mink):
    fit = fit_closed_curve(mink, period=10, noise_variance=0.2124, bootstrap=0)
    first = values(fit.preliminary)
    assert first["alpha/delta"] == pytest.approx(0.976582 / 0.509261, rel=1e-4)
    assert first["conversion_efficiency"] == pytest.approx(0.001001 / 0.02288, rel=1e-4)
    assert first["equilibrium[prey]"] == pytest.approx(0.509261 / 0.001001, rel=2e-4)
    assert first["equilibrium[predator]"] == pytest.approx(0.976582 / 0.02288, rel=2e-4)
    assert any("curve is empty" in note for note in fit.notes)


def test_the_bootstrap_gives_the_sampling_error():
    design = umpu_design()
    fit = fit_closed_curve(design(0), bootstrap=100, seed=1)
    again = [values(fit_closed_curve(design(i), bootstrap=0).estimates) for i in range(100)]
    for label, estimate in fit.estimates.items():
        assert estimate.se == pytest.approx(np.std([one[label] for one in again]), rel=0.5), label
        assert estimate.lower < estimate.upper


def test_forecasts_relax_from_the_last_error_to_the_orbit():
    series = umpu_design()(3)
    fit = fit_closed_curve(series, bootstrap=0)
    forecast, noise = fit.forecast(5), values(fit.estimates)
    kept = noise["phi"] ** np.arange(1, 6)[:, None]
    error = series.counts[-1] / fit.trajectory([63])
    assert forecast.time == pytest.approx(np.arange(64, 69))
    assert forecast.median == pytest.approx(fit.trajectory(forecast.time) * error**kept)
    assert forecast.log_variance == pytest.approx(noise["sigma"] ** 2 * (1 - kept**2) * [1, 1])


def test_a_forecast_reaches_back_past_a_missing_count():
    series = umpu_design()(3)
    series = replace(series, prey=np.append(series.prey[:-1], np.nan))
    variance = fit_closed_curve(series, bootstrap=0).forecast(2).log_variance
    assert variance[0, 0] == pytest.approx(variance[1, 1])


def test_held_out_counts_are_covered_and_unseen():
    series = umpu_design(600)(4)
    held = hold_out(series, 200, groups="auto")
    inside = (held.prediction.lower < held.observed) & (held.observed < held.prediction.upper)
    assert inside.mean() == pytest.approx(0.9, abs=0.06)
    assert held.rmse == pytest.approx(0.2 * (1 - 0.5**2) ** 0.5, rel=0.12)
    assert held.naive_rmse == pytest.approx(
        np.mean(np.diff(np.log(series.counts.T))[:, -200:] ** 2) ** 0.5
    )
    changed = replace(series, prey=np.where(series.time >= 500, 7.0, series.prey))
    medians = hold_out(changed, 200, groups="auto").prediction.median
    assert np.array_equal(medians[:101], held.prediction.median[:101])
    assert medians[101, 0] != held.prediction.median[101, 0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"period": -1}, "period"),
        ({"groups": 4}, "groups"),
        ({"groups": "many"}, "groups"),
        ({"kappa": 0}, "kappa"),
        ({"kappa": np.cos}, "positive"),
        ({"noise_variance": -1}, "noise_variance"),
        ({"bootstrap": 1.5}, "bootstrap"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_named(exact, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_closed_curve(exact[0], **options)


def test_counts_it_cannot_use_give_the_reason(exact):
    series = exact[0]
    with pytest.raises(InputError, match="8 times or more"):
        fit_closed_curve(series.head(7))
    with pytest.raises(InputError, match="are zero"):
        fit_closed_curve(replace(series, prey=series.prey * (TIME < 30)))
    with pytest.raises(InputError, match="never change"):
        fit_closed_curve(replace(series, prey=np.ones(60)))
    with pytest.raises(NumericalError, match="closed curve"):
        fit_closed_curve(replace(series, predator=2 * series.prey))
    with pytest.raises(InputError, match="too few"):
        hold_out(series, 55)
