"""The learnt map and the umbrella, against laws and derivatives that are known."""

import numpy as np
import pytest
from scipy import stats

from predprey.compiler.routine import from_python
from predprey.inference.samplers.native.transport import Transport
from predprey.inference.samplers.native.umbrella import Umbrella
from tests.support import central_differences

SIZE = 4


def curved_draws(count, seed):
    """A ridge, a funnel and a plain coordinate, with the normal numbers that made them."""
    w = np.random.default_rng(seed).standard_normal((count, SIZE))
    ridge = 0.7 * (w[:, 0] ** 2 - 1) + 0.2 * w[:, 1]
    return np.column_stack([w[:, 0], ridge, w[:, 2] * np.exp(0.5 * w[:, 0]), w[:, 3]]), w


def recording_normal():
    """A standard normal log density that writes its argument."""
    return from_python(lambda u: (-u @ u / 2, -u, u))


def test_a_ridge_and_a_funnel_are_undone_on_fresh_draws():
    transport = Transport.learnt(curved_draws(2000, 0)[0], np.ones(2000))
    u, truth = curved_draws(2000, 1)
    w, _ = transport.inverse(u)
    for learnt, true in zip(w.T, truth.T, strict=True):
        assert np.corrcoef(learnt, true)[0, 1] > 0.97
        assert learnt.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_normal_draws_teach_it_almost_nothing_even_from_a_slow_chain(memory):
    steps = np.random.default_rng(0).standard_normal((1000, 8))
    for row in range(1, len(steps)):
        steps[row] = memory * steps[row - 1] + np.sqrt(1 - memory**2) * steps[row]
    assert Transport.learnt(steps, np.ones(len(steps))).coefficients <= 4


def test_the_compiled_map_has_the_inverse_the_volume_and_the_gradient_that_it_should():
    transport = Transport.learnt(curved_draws(1000, 0)[0], np.ones(1000))
    density = transport.of(recording_normal())
    for w in np.random.default_rng(2).normal(0, 2, (5, SIZE + 1)):  # the last is passed through
        value, gradient, u = density(w, SIZE + 1)
        (back,), (log_jacobian,) = transport.inverse(u[None, :SIZE])
        np.testing.assert_allclose([*back, u[-1]], w, atol=1e-9)
        assert value == pytest.approx(log_jacobian - u @ u / 2)
        steps = 1e-6 * np.eye(SIZE + 1)
        slopes = [density(w + h, SIZE + 1).out - density(w - h, SIZE + 1).out for h in steps]
        assert np.linalg.slogdet(np.array(slopes) / 2e-6)[1] == pytest.approx(
            log_jacobian, abs=1e-5
        )
        expected = central_differences(lambda x: density(x, SIZE + 1).value, w)
        np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-4)


def test_the_umbrella_lifts_only_the_tails_and_has_the_right_gradient():
    draws = np.random.default_rng(0).standard_normal((4000, SIZE))
    umbrella = Umbrella.over(draws, 6)
    assert stats.chi(SIZE).sf(umbrella.radius) < 0.1
    density = umbrella.of(recording_normal())
    direction = np.array([0.5, -0.5, 0.5, 0.5, 3.0])  # the last is no part of the distance
    for distance, lift in ((0.5, 1), (umbrella.radius, np.sqrt(6)), (10, 6)):
        z = distance * direction
        value, gradient, _ = density(z, SIZE + 1)
        assert np.exp(value + z @ z / 2) == pytest.approx(lift, rel=0.01)
        expected = central_differences(lambda x: density(x, SIZE + 1).value, z)
        np.testing.assert_allclose(gradient, expected, atol=1e-4)
