import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from predprey.models.capture.recaptures import log_probabilities, log_probability


def every_term(size, caught, hits, marked, p):
    j = np.arange(min(marked, size) + 1)
    return j, stats.binom.logpmf(j, marked, p) + stats.binom.logpmf(hits, caught, j / size)


@settings(max_examples=300)
@given(
    size=st.sampled_from([3, 20, 50, 400, 3000]),
    caught=st.sampled_from([1, 8, 120, 900]),
    share=st.sampled_from([0.01, 0.2, 0.6, 0.95, 1.0]),
    surprise=st.floats(0.7, 1.3),
    p=st.sampled_from([0.05, 0.5, 0.9, 0.99, 1.0]),
)
def test_equals_the_sum_over_every_number_of_marks(size, caught, share, surprise, p):
    marked, hits = max(1, round(size * share / p)), min(caught, round(caught * share * surprise))
    case = np.array([size, caught, hits, marked, p], float)
    (j, terms), (value, _, available) = every_term(*case), log_probability(*case)
    # With hardly an unmarked animal caught, the sum's abrupt end is harder to integrate.
    assert value == pytest.approx(special.logsumexp(terms), abs=1e-4 if caught - hits > 1 else 5e-3)
    if value > -np.inf:
        assert available == pytest.approx(special.softmax(terms) @ j, rel=1e-3, abs=1e-5)


def test_a_million_animals():
    case = 1e6, 3000.0, 850.0, 4e5, 0.7
    assert log_probability(*case)[0] == pytest.approx(
        special.logsumexp(every_term(*case)[1]), abs=1e-7
    )


@pytest.mark.parametrize(
    "case",
    [
        (500.3, 120, 40, 200, 0.8),
        (50.3, 12, 0, 9, 0.5),
        (50.3, 12, 12, 52, 0.95),
        (200.3, 30, 30, 240, 0.8),
        (9000.3, 100, 100, 18000, 0.5),
        (9000.3, 100, 99, 18000, 0.5),
        (442.3, 19, 3, 119, 1.0),
    ],
)
def test_slope_matches_finite_differences(case):
    size, *rest = map(float, case)
    above, below = (log_probability(size + h, *rest)[0] for h in (1e-3, -1e-3))
    assert log_probability(size, *rest)[1] == pytest.approx((above - below) / 2e-3, rel=2e-3)


def test_a_sample_of_marked_animals_leaves_no_ripples():
    values = log_probabilities(np.arange(185, 200, 0.05), 30, 30, 240, 0.8)[0]
    assert (np.diff(values, 2) < 0).all()


@pytest.mark.parametrize("size", [-1.0, 0.0, 99.0])
def test_a_population_below_its_marks_is_impossible(size):
    assert log_probability(size, 10.0, 9.0, 100.0, 1.0)[0] == -np.inf
