import numpy as np
import pytest
from scipy import optimize

import predprey as pp
from predprey.models.capture.filtering import filter_captures
from predprey.validation.estimators.capture_em.fit import fit_em

TRUTH = {"a": 1e-4, "b": 0.2, "c": 0.2, "d": 4e-4, "sigma[prey]": 160.0, "sigma[predator]": 50.0}
TRUTH |= {"availability[prey]": 0.7, "availability[predator]": 0.8}
START = {"initial_state": (2400, 450)}
KNOWN = START | {"availability": (0.7, 0.8)}


@pytest.fixture(scope="module")
def table():
    """Samples so large that plain EM converges in a few dozen iterations."""
    return pp.simulate_captures(TRUTH | START, 14, caught=30000, marked=(900, 200), seed=0)


def log_likelihood(table, result, offsets, fixed):
    """The filter's, at a number of standard errors from the estimates."""
    items = zip(result.estimates.items(), offsets, strict=True)
    values = {label: estimate.value + k * estimate.se for (label, estimate), k in items}
    return filter_captures(table, fixed | values).log_likelihood


@pytest.mark.parametrize("fixed", [KNOWN, START, KNOWN | {"b": 0.2, "sigma[prey]": 160}])
@pytest.mark.parametrize("accelerate", [False, True])
def test_never_lowers_the_likelihood(table, fixed, accelerate):
    result = fit_em(table, fixed, accelerate=accelerate, standard_errors=False, max_iterations=15)
    assert np.diff(result.log_likelihoods).min() > -1e-6
    assert result.log_likelihoods[-1] > result.log_likelihoods[0] + 0.01
    found = filter_captures(table, result.parameters).log_likelihood
    assert result.log_likelihoods[-1] == pytest.approx(found, abs=2e-3)


def test_ends_where_direct_maximisation_does(table):
    fast, plain = fit_em(table, KNOWN), fit_em(table, KNOWN, accelerate=False)
    direct = optimize.minimize(
        lambda offsets: -log_likelihood(table, fast, offsets, KNOWN),
        np.full(6, 0.3),
        method="SLSQP",
        bounds=[(-1, 1)] * 6,
        options={"eps": 1e-3, "ftol": 1e-4},
    )
    assert np.abs(direct.x).max() < 0.05
    for result in (fast, plain):
        assert result.converged
        assert result.log_likelihoods[-1] == pytest.approx(-direct.fun, abs=2e-3)
    for label, estimate in fast.estimates.items():
        assert plain.estimates[label].value == pytest.approx(estimate.value, abs=0.05 * estimate.se)


def test_standard_errors_match_the_filters_curvature(table):
    fixed = {
        k: v
        for k, v in (TRUTH | START).items()
        if k not in ("c", "sigma[prey]", "availability[prey]")
    }
    result, h = fit_em(table, fixed), 0.1 * np.eye(3)

    def at(offsets):
        return log_likelihood(table, result, offsets, fixed)

    assert max(abs(at(u) - at(-u)) for u in h) / 0.2 < 0.05
    bend = [[at(u - v) + at(v - u) - at(u + v) - at(-u - v) for u in h] for v in h]
    np.testing.assert_allclose(np.diag(np.linalg.inv(np.array(bend) / 0.04)) ** 0.5, 1, rtol=0.05)
    assert all(e.lower < e.value < e.upper for e in result.estimates.values())
    assert "rests on the initial state" in result.notes[0]


def test_recovers_the_rates_of_the_bundled_example():
    result = fit_em(pp.load_dataset("simulated_captures"), {"availability": (0.7, 0.8)})
    assert result.converged
    assert list(result.estimates) == list(TRUTH)[:6]
    for name in "abcd":
        estimate = result.estimates[name]
        assert abs(estimate.value - TRUTH[name]) < 3.5 * estimate.se < TRUTH[name]


def test_says_when_a_sigma_vanishes_or_it_stops_early(table):
    _, sizes = pp.simulate_captures(TRUTH | START | {"sigma": 0}, 12, return_populations=True)
    expected = np.round([300, 120] * np.array([900, 200]) * (0.7, 0.8) / sizes)
    exact = pp.CaptureTable(range(12), [[300, 120]] * 12, expected, [[900, 200]] * 12)
    assert "sigma[prey] = 0" in fit_em(exact, {"availability": (0.7, 0.8)}).notes[0]
    stopped = fit_em(table, KNOWN, accelerate=False, max_iterations=1, standard_errors=False)
    assert not stopped.converged
    assert "could still rise" in stopped.notes[0]


def test_refuses_what_it_cannot_estimate(table):
    for fixed, message in [
        (TRUTH, "Every parameter is fixed"),
        ({"sigma": 0}, "positive sigma"),
        ({"availabilty": 1}, "Did you mean 'availability'"),
    ]:
        with pytest.raises(pp.InputError, match=message):
            fit_em(table, fixed)
    with pytest.raises(pp.InputError, match="too few for EM"):
        fit_em(table.head(3))
