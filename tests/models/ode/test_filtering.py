import numpy as np
import pytest
import sympy
from scipy import linalg, stats

import predprey as pp
from benchmarks.filter_accuracy import compare_with_particles
from predprey.models.ode import filtering
from tests import support
from tests.support import ERRORS, awkward_series, one_draw, theta_of


def log_linear(x, y, a, b, c):
    u, v = sympy.log(x / 30), sympy.log(y / 15)
    return x * (-a * u - b * v), y * c * u


def test_the_filter_and_smoother_are_exact_for_a_linear_system():
    series, noise = awkward_series(), np.array([0.15, 0.25])
    values = {"a": 0.2, "b": 0.7, "c": 0.5, "process_sigma": noise} | ERRORS
    model = pp.OdeModel(series, pp.System.from_rates(log_linear), errors="ou", process_noise=True)

    drift, centre = np.array([[-0.2, -0.7], [0.5, 0]]), np.log([30, 15])
    time = series.time - series.time[0]
    flows = [linalg.expm(drift * t) for t in time]
    mean = np.ravel([centre + flow @ (np.log(ERRORS["initial_state"]) - centre) for flow in flows])
    steady = linalg.solve_continuous_lyapunov(drift, -np.diag(noise**2))

    def block(i, j):
        if i < j:
            return block(j, i).T
        return linalg.expm(drift * (time[i] - time[j])) @ (steady - flows[j] @ steady @ flows[j].T)

    states = np.block([[block(i, j) for j in range(len(time))] for i in range(len(time))])
    logs = np.log(series.counts).ravel()
    seen = np.flatnonzero(np.isfinite(logs))
    total = (states + support.ou_covariance(values, time))[np.ix_(seen, seen)]
    gain = states[:, seen] @ np.linalg.inv(total)

    value, _, tape = model.kernel(theta_of(model, values), *model.design.arrays)
    assert value == pytest.approx(
        stats.multivariate_normal(mean[seen], total).logpdf(logs[seen]), abs=0.02
    )
    means, covariances = filtering.smooth(tape[None])
    np.testing.assert_allclose(
        means[0, :, :2].ravel(), mean + gain @ (logs - mean)[seen], atol=2e-3
    )
    variances = np.diagonal(covariances[0], axis1=1, axis2=2)[:, :2].ravel()
    np.testing.assert_allclose(variances, np.diag(states - gain @ states[seen]), atol=1e-4)

    draws, rng = one_draw(values, 4000), np.random.default_rng(0)
    last = np.log(model.states(draws, rng, filtered=True))[:, -1]
    np.testing.assert_allclose(last.mean(axis=0), means[0, -1, :2], atol=0.015)


def test_the_filter_follows_a_particle_filter_at_realistic_noise():
    found = compare_with_particles(process_sigma=0.15, sigma=0.2, rows=30, particles=20_000, seed=0)
    assert abs(found["log_likelihood_error_per_row"]) < 0.03
    assert found["state_error_in_sd"] < 0.1
