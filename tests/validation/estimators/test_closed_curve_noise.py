import numpy as np
import pytest

from predprey.validation.estimators.closed_curve.noise import (
    Noise,
    mean_weights,
    noise_moments,
    simulate_errors,
    variance_of_sum,
)

STEPS = np.array([1, 0.5, 3, 1, 2])
NOISE = Noise(*map(np.asarray, (0.3, 0.6, -0.4)))
TIME = np.append(0, np.cumsum(STEPS))
IN_TIME = 0.6 ** np.abs(TIME[:, None] - TIME)
COVARIANCE = 0.09 * np.kron(IN_TIME, [[1, -0.4], [-0.4, 1]])


def test_simulated_errors_have_the_stationary_covariance():
    errors = simulate_errors(NOISE, STEPS, 100_000, np.random.default_rng(0))
    assert np.cov(errors.reshape(len(errors), -1).T) == pytest.approx(COVARIANCE, abs=0.002)


@pytest.mark.parametrize("gaps", [[1.0], [0.5, 1, 1, 4]])
def test_the_moments_recover_the_noise(gaps):
    rng = np.random.default_rng(0)
    steps = rng.choice(gaps, 2000)
    found = noise_moments(simulate_errors(NOISE, steps, 20, rng), steps)
    assert np.mean(found, axis=1) == pytest.approx(np.array(NOISE), abs=0.015)


def test_the_mean_is_that_of_generalised_least_squares():
    assert mean_weights(0.6, STEPS) == pytest.approx(np.linalg.solve(IN_TIME, np.ones(6)))


def test_the_variance_of_a_sum_matches_the_dense_covariance():
    weights = np.random.default_rng(0).normal(size=12)
    found = variance_of_sum(weights.reshape(1, 6, 2), Noise(*(n[None] for n in NOISE)), STEPS)
    assert found == pytest.approx([weights @ COVARIANCE @ weights])
