from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import kstest, norm

from predprey.errors import InputError, PredPreyWarning
from predprey.validation.estimators import (
    Nuisance,
    calibrated_test,
    plug_in_test,
    umpu_power,
    umpu_test,
)
from predprey.validation.estimators.designs import umpu_design
from predprey.validation.estimators.umpu.orbit import _solutions


def known(design):
    return Nuisance.from_parameters(
        design.parameters, design.initial_state, design.sigma, design.phi, design.rho
    )


def theta(test):
    return test.estimates["conversion_efficiency"]


def test_the_statistic_is_the_papers():
    design = umpu_design(theta=1.3)
    series = design(0)
    scale = [design.parameters["gamma"], design.parameters["beta"]]
    deltas = np.log(series.counts / (design.solution * scale))
    t1, t2 = deltas[0] + (deltas[1:] - 0.5 * deltas[:-1]).sum(axis=0) / 1.5
    zeta = (2 + 0.5 * 62) / 1.5
    test = umpu_test(series, 1.2, known=known(design))
    assert test.statistic == pytest.approx((zeta / 0.08) ** 0.5 * ((t1 - t2) / zeta + np.log(1.2)))
    assert np.log(theta(test).value) == pytest.approx((t2 - t1) / zeta)


@pytest.mark.parametrize("rho", [0, 0.6])
def test_the_p_value_is_the_flat_prior_posterior_probability(rho):
    design = replace(umpu_design(30, 1.1), rho=rho)
    full, rows = design(1), np.array([2, 3, 4, 7, 8, 9, 10, 15, 16, 17, 29])
    seen = np.where(np.isin(np.arange(30), rows), 1, np.nan)
    series = replace(full, prey=full.prey * seen, predator=full.predator * seen)
    in_time = 0.5 ** np.abs(rows[:, None] - rows)
    precision = np.linalg.inv(0.04 * np.kron(in_time, [[1, rho], [rho, 1]]))
    deltas = np.log(full.counts / known(design).scaled_orbit(full.time))[rows].ravel()
    by_logs = -np.tile(np.eye(2), (len(rows), 1))
    covariance = np.linalg.inv(by_logs.T @ precision @ by_logs)
    mean, contrast = covariance @ by_logs.T @ precision @ deltas, np.array([1, -1])
    posterior = norm(contrast @ mean, (contrast @ covariance @ contrast) ** 0.5)
    test = umpu_test(series, known=known(design))
    assert test.p_value == pytest.approx(posterior.cdf(0))
    assert np.log([theta(test).lower, theta(test).upper]) == pytest.approx(posterior.interval(0.9))


@pytest.mark.parametrize(("true", "rho"), [(1, 0), (1, -0.5), (1.1, 0), (1.1, 0.5)])
def test_the_power_function_matches_simulation(true, rho):
    design = replace(umpu_design(theta=true), rho=rho)
    nuisance = known(design)
    rate = np.mean([umpu_test(design(i), known=nuisance).rejects() for i in range(1000)])
    power = umpu_power(true, counts=64, sigma=0.2, phi=0.5, rho=rho)
    assert rate == pytest.approx(power, abs=3.5 * (power * (1 - power) / 1000) ** 0.5)


def test_the_local_power_has_the_root_of_two():
    power = umpu_power(np.exp(1e-3), counts=10**6, sigma=0.2, phi=0.5)
    assert power == pytest.approx(norm.cdf(norm.ppf(0.05) + (1 / 3 / 2) ** 0.5 / 0.2), abs=1e-5)


def test_the_orbits_derivatives_match_finite_differences():
    time, point = np.arange(25.0), np.array([-0.4, -0.3, 0.2, -1.0, 3.4, 3.0])
    up, down = (_solutions(time, point + h * np.eye(6))[0] for h in (1e-3, -1e-3))
    expected = np.moveaxis(up - down, 0, -1) / 2e-3
    assert _solutions(time, point[None])[1][0] == pytest.approx(expected, abs=5e-3)


def test_the_plug_ins_are_least_squares_estimates():
    design = umpu_design()
    series = design(2)

    def misfit(logs):
        rates = dict(zip(design.parameters, np.exp(logs[:4]), strict=True))
        trial = replace(design, parameters=rates, initial_state=np.exp(logs[4:]))
        return np.log(trial.solution / series.counts).ravel()

    start = np.log([*design.parameters.values(), *design.initial_state])
    alpha, beta, gamma, delta, prey, predator = np.exp(
        least_squares(misfit, start, diff_step=1e-5).x
    )
    with pytest.warns(PredPreyWarning, match="rejects far more often"):
        test = plug_in_test(series)
    found = test.nuisance.alpha, test.nuisance.delta, *test.nuisance.scaled_start
    assert found == pytest.approx((alpha, delta, gamma * prey, beta * predator), rel=0.005)
    assert test.p_value == pytest.approx(umpu_test(series, known=test.nuisance).p_value, abs=1e-4)


def test_the_estimated_start_is_at_the_first_time_though_its_count_is_missing():
    design = replace(umpu_design(), sigma=1e-4)
    series = design(0)
    series = replace(series, prey=np.where(series.time < 3, np.nan, series.prey))
    found = calibrated_test(series, bootstrap=0).nuisance
    assert found.scaled_start == pytest.approx(known(design).scaled_start, rel=1e-3)


@pytest.mark.filterwarnings("ignore::predprey.errors.PredPreyWarning")
def test_only_the_calibrated_p_values_are_uniform():
    design, rng = umpu_design(40), np.random.default_rng(0)
    series = [design(rng) for _ in range(120)]
    plug_in = np.array([plug_in_test(one, period=10).p_value for one in series])
    calibrated = np.array(
        [calibrated_test(one, period=10, bootstrap=39, seed=rng).p_value for one in series]
    )
    assert np.mean(plug_in <= 0.05) > 0.2
    assert kstest(plug_in, "uniform").pvalue < 0.001
    # The p-values lie on a grid of fortieths, and the test needs them spread over its cells.
    assert kstest(calibrated - rng.random(120) / 40, "uniform").pvalue > 0.001
    assert np.mean(calibrated <= 0.05) < 0.12


def test_the_calibrated_test_has_power_and_agrees_with_its_interval():
    series = umpu_design(theta=3)(0)
    test = calibrated_test(series, bootstrap=99, seed=1)
    assert test.rejects()
    assert test == calibrated_test(series, bootstrap=99, seed=1)
    for factor, rejects in ((0.999, True), (1.001, False)):
        edge = calibrated_test(series, factor * theta(test).lower, bootstrap=99, seed=1)
        assert edge.rejects() is rejects


def test_bad_input_is_named():
    design = umpu_design()
    series, nuisance = design(0), known(design)
    for cause, call in {
        "theta0": lambda: umpu_test(series, 0, known=nuisance),
        "Nuisance": lambda: umpu_test(series, known={"alpha": 1}),
        "phi": lambda: replace(nuisance, phi=1),
        "scaled_start": lambda: replace(nuisance, scaled_start=(1,)),
        "rho": lambda: plug_in_test(series, rho=1),
        "bootstrap": lambda: calibrated_test(series, bootstrap=5),
        "8 times": lambda: calibrated_test(series.head(6)),
        "Series": lambda: calibrated_test(series.counts),
        "theta must": lambda: umpu_power(-1, counts=9, sigma=1),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()
