import itertools

import numpy as np
import pytest
from scipy import stats

import predprey as pp
from tests import support
from tests.support import ERRORS, RATES, awkward_series, forecast_of, one_draw, theta_of

VALUES = RATES["lotka-volterra"] | ERRORS
COSINE = {"kappa_amplitude": 0.4, "kappa_period": 5.3, "kappa_phase": 0.7}


def tight(model):
    """The model's kernel as a function of theta, with the solver's error out of the way."""
    observed, table, _ = model.design.data
    return model.engine.likelihood.bound(observed, table, [len(table), 1e-12, 50_000])


def dense(series, values):
    logs = support.lotka_volterra_logs(values, series.time).ravel()
    return logs, support.ou_covariance(values, series.time)


def test_the_likelihood_and_its_terms_equal_the_dense_normal_with_gaps():
    series = awkward_series()
    model, (mean, covariance) = pp.OdeModel(series), dense(series, VALUES)
    logs = np.log(series.counts).ravel()

    def up_to(row):
        seen = np.flatnonzero(np.isfinite(logs[: 2 * row + 2]))
        law = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
        return law.logpdf(logs[seen])

    expected = [up_to(row) for row in range(len(series))]
    assert tight(model)(theta_of(model, VALUES))[0] == pytest.approx(expected[-1], abs=1e-7)
    terms = model.log_likelihood(one_draw(VALUES))[0]
    np.testing.assert_allclose(terms.cumsum(), expected, atol=2e-3)


def test_independent_errors_with_a_shared_sigma():
    series = awkward_series()
    model = pp.OdeModel(series, errors="iid", sigma="shared")
    errors = np.log(series.counts) - support.lotka_volterra_logs(VALUES, series.time)
    terms = model.log_likelihood(one_draw(VALUES | {"sigma": 0.3}))[0]
    np.testing.assert_allclose(terms, np.nansum(stats.norm.logpdf(errors, 0, 0.3), 1), atol=1e-3)


def test_zeros_are_integrated_below_the_limit():
    series = awkward_series(zeros=[(8, 1), (9, 1)])
    limits = np.nanmin(np.where(series.counts > 0, series.counts, np.nan), axis=0)
    model, (mean, covariance) = pp.OdeModel(series, detection_limit=limits), dense(series, VALUES)
    counts = series.counts.ravel()
    seen, low = np.flatnonzero(counts > 0), np.flatnonzero(counts == 0)
    inner, across = covariance[np.ix_(seen, seen)], covariance[np.ix_(low, seen)]
    gain, errors = across @ np.linalg.inv(inner), np.log(counts[seen]) - mean[seen]
    given = stats.multivariate_normal(
        mean[low] + gain @ errors, covariance[np.ix_(low, low)] - gain @ across.T
    )
    grid = np.log(limits[1]) - np.linspace(0, 1.5, 1501)
    heights = given.pdf(np.stack(np.meshgrid(grid, grid), -1))
    expected = stats.multivariate_normal(cov=inner).logpdf(errors)
    expected += np.log(np.trapezoid(np.trapezoid(heights, grid), grid))

    kernel, (nodes, weights) = tight(model), np.polynomial.hermite_e.hermegauss(24)
    values = [kernel(theta_of(model, VALUES, z))[0] for z in itertools.product(nodes, repeat=2)]
    found = np.log(np.exp(values) @ np.outer(weights, weights).ravel() / (2 * np.pi))
    assert found == pytest.approx(expected, abs=2e-3)


def test_zeros_can_be_missing():
    zeros = awkward_series(zeros=[(8, 1)])
    gaps = pp.Series(zeros.time, *np.where(zeros.counts == 0, np.nan, zeros.counts).T)
    np.testing.assert_array_equal(
        pp.OdeModel(zeros, zeros="missing").log_likelihood(one_draw(VALUES)),
        pp.OdeModel(gaps).log_likelihood(one_draw(VALUES)),
    )


@pytest.mark.parametrize("system", RATES)
@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize(("errors", "kappa"), [("ou", "cosine"), ("iid", "constant")])
def test_gradients_match_finite_differences(system, noise, errors, kappa):
    series = awkward_series(zeros=[(3, 0), (8, 1), (9, 0), (9, 1)])
    model = pp.OdeModel(series, system, errors=errors, kappa=kappa, process_noise=noise)
    values = RATES[system] | ERRORS | COSINE | {"process_sigma": [0.15, 0.25]}
    theta, kernel = theta_of(model, values, [0.3, -0.8, 1.1, 0.2]), tight(model)
    expected = support.central_differences(lambda x: kernel(x)[0], theta, 1e-5)
    np.testing.assert_allclose(kernel(theta)[1] * theta, expected * theta, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize(
    "change", [{"alpha": 1e9, "K": 1e200}, {"gamma": 1e300}, {"delta": np.nan}]
)
def test_a_failed_solve_has_zero_probability(noise, change):
    model = pp.OdeModel(awkward_series(), "holling", process_noise=noise)
    values = RATES["holling"] | ERRORS | {"process_sigma": [0.1, 0.1]} | change
    assert support.likelihood_of(model)(theta_of(model, values)).value == -np.inf


def test_lemma_3_1_against_a_direct_solve():
    time = np.linspace(2, 30, 57)
    exact = RATES["lotka-volterra"] | {"initial_state": [35, 8], "sigma": 0}
    found = pp.simulate_series(exact | COSINE, time, kappa="cosine")
    direct = support.lotka_volterra_logs(
        exact, time, lambda t: 1 + 0.4 * np.cos(2 * np.pi * (t - 2) / 5.3 + 0.7)
    )
    np.testing.assert_allclose(np.log(found.counts), direct, atol=2e-5)

    given = 3 + np.sin(time)
    mean = np.trapezoid(given, time) / np.ptp(time)
    found = pp.simulate_series(exact, time, kappa=given)
    direct = support.lotka_volterra_logs(exact, time, lambda t: np.interp(t, time, given) / mean)
    np.testing.assert_allclose(np.log(found.counts), direct, atol=2e-5)


def test_the_kernel_reads_kappa_as_the_simulator_does():
    time = np.linspace(0, 20, 30)
    values = RATES["holling"] | {"initial_state": [35, 8], "sigma": [0.1, 0.1]}
    for kappa, more in (("cosine", COSINE), (2 + np.cos(time), {})):
        series = pp.simulate_series(
            values | more | {"sigma": 0}, time, system="holling", kappa=kappa
        )
        model = pp.OdeModel(series, "holling", errors="iid", kappa=kappa)
        assert np.abs(model.residuals(one_draw(values | more), None)).max() < 0.01


def test_forecasts_continue_the_errors_as_the_dense_normal_does():
    series = awkward_series()
    time = np.append(series.time, series.future_times(2))
    mean = support.lotka_volterra_logs(VALUES, time).ravel()
    covariance, logs = support.ou_covariance(VALUES, time), np.log(series.counts).ravel()
    seen = np.flatnonzero(np.isfinite(logs))
    gain = covariance[-4:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    paths = forecast_of(pp.OdeModel(series), one_draw(VALUES, 8000), 2, np.random.default_rng(0))
    found = np.log(paths).reshape(-1, 4)
    expected = mean[-4:] + gain @ (logs[seen] - mean[seen])
    np.testing.assert_allclose(found.mean(axis=0), expected, atol=0.012)
    expected = covariance[-4:, -4:] - gain @ covariance[seen, -4:]
    np.testing.assert_allclose(np.cov(found.T), expected, atol=0.005)
