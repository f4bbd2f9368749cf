import mpmath
import numpy as np

from predprey.compiler.routine import Routine
from predprey.compiler.scalars import exp


def compiled_exp(values):
    def traced(arguments):
        arguments.out[0] = exp(arguments.x[0])

    return Routine(traced, kept=False).bound().each(np.reshape(values, (-1, 1)), 1).ravel()


def test_it_is_right_to_two_units_in_the_last_place():
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.uniform(-707, 707, 2000), rng.normal(0, 1, 2000), [0, 1e-300]])
    with mpmath.workdps(30):
        exact = np.array([float(mpmath.exp(value)) for value in values])
    assert (np.abs(compiled_exp(values) - exact) <= 2 * np.spacing(exact)).all()
    assert compiled_exp([0.0]) == 1


def test_its_extremes():
    found = compiled_exp([-np.inf, -1e300, -750, 710, 1e300, np.inf, np.nan])
    np.testing.assert_array_equal(found, [0, 0, 0, np.inf, np.inf, np.inf, np.nan])
