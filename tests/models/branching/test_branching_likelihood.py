import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.branching import errors
from predprey.data.tables.generations import LAWS, GenerationTable
from predprey.models.branching.laws import KINDS, Form
from predprey.models.branching.likelihood import likelihood
from predprey.models.branching.steps import Steps
from predprey.models.branching.terms import Terms

POISSON, GEOMETRIC = ("poisson", [1.3]), ("geometric", [2.7])
CLUMPED, FREE = ("negative-binomial", [1.7, 0.4]), ("free", [0.2, 0.3, 0.1, 0.4])
NEARLY_EVEN, BOUNDED = ("free", [0.5, 1e-4, 0.4999]), ("free", [0, 0, 0.3, 0.4, 0.3])
SOME_LAWS = [POISSON, GEOMETRIC, CLUMPED, FREE, NEARLY_EVEN, BOUNDED]


def total_pmf(law, count, length=1500):
    """By repeated convolution."""
    (kind, values), k = law, np.arange(length)
    if kind == "free":
        one = np.array(values)
    elif kind == "poisson":
        one = stats.poisson.pmf(k, *values)
    else:
        mean, size = (*values, 1)[:2]
        one = stats.nbinom.pmf(k, size, size / (size + mean))
    total = np.ones(1)
    for _ in range(count):
        total = np.convolve(total, one)[:length]
    return np.pad(total, (0, length - len(total)))


def term(born, eaten, parents, eaters, y, below=False, theta=None):
    """log P(D = y) or log P(D ≤ y), and its gradient."""
    table = np.array([[0, parents, 1, eaters, y if below else -np.inf, 0]], float)
    kinds = np.array([(KINDS.index(kind), len(values)) for kind, values in (born, eaten)], float)
    theta = np.array(born[1] + eaten[1] if theta is None else theta, float)
    return likelihood(theta, np.array([y], float), table, kinds.ravel())[:2]


def direction(laws, rng):
    """A relative change of every parameter that keeps probabilities adding up to 1."""
    parts = []
    for kind, values in laws:
        step = rng.normal(size=len(values)) * values
        parts.append(step - np.multiply(values, step.sum() * (kind == "free")))
    return np.hstack(parts)


@pytest.mark.parametrize(("born", "eaten"), list(itertools.product(SOME_LAWS, repeat=2)))
def test_terms_equal_brute_force_convolution(born, eaten):
    for parents, eaters in [(1, 0), (0, 2), (1, 1), (3, 2), (12, 5)]:
        pmf = np.convolve(total_pmf(born, parents), total_pmf(eaten, eaters)[::-1])
        for y, below in itertools.product([-30, -3, 0, 1, 7, 20, 60], [False, True]):
            at = len(pmf) // 2 + y
            with np.errstate(divide="ignore"):
                expected = np.log(pmf[: at + 1].sum() if below else pmf[at])
            found = term(born, eaten, parents, eaters, y, below)[0]
            assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("born", "eaten"), list(itertools.product(SOME_LAWS[:5], repeat=2)))
def test_gradients_equal_finite_differences(born, eaten):
    theta, rng = np.array(born[1] + eaten[1]), np.random.default_rng(0)
    cases = [(4, 0, 6), (3, 2, 0), (30, 2, 50), (900, 200, 700), (10**7, 10**5, 13 * 10**6)]
    for case, below in itertools.product(cases, [False, True]):
        step = 1e-6 * direction((born, eaten), rng)
        up, down = (term(born, eaten, *case, below, theta + s)[0] for s in (step, -step))
        slope = term(born, eaten, *case, below)[1] @ step
        assert (up - down) / 2 == pytest.approx(slope, rel=1e-5, abs=1e-11)


@pytest.mark.parametrize("parents", [1, 10, 300, 10**4, 10**6])
def test_poisson_laws_give_skellams(parents):
    eaters = 1 + parents // 5
    law = stats.skellam(1.3 * parents, 2.7 * eaters)
    for y in np.round(law.mean() + law.std() * np.array([-3, -1, 0, 0.5, 3])):
        case = POISSON, ("poisson", [2.7]), parents, eaters, y
        assert term(*case)[0] == pytest.approx(law.logpmf(y), abs=1e-8)
        assert term(*case, below=True)[0] == pytest.approx(law.logcdf(y), abs=1e-8)


@pytest.mark.parametrize("size", [10**3, 10**9, 10**15])
def test_error_is_that_of_rounding_the_means(size):
    # A mean that is off by one part in 10^16 moves a log-probability by 10^-16 z √size.
    assert max(errors(size).values()) < 1e-12 + 3e-15 * math.sqrt(size)


@pytest.mark.parametrize("z", [-4, 0.3, 2])
def test_negative_binomial_value_and_gradient_at_1e15(z):
    count, law = 10**15, ("negative-binomial", [1.5, 2.0])
    y = round(1.5 * count + z * math.sqrt(2.625 * count))

    def exact(mean, size):
        n = count * size
        ways = mp.loggamma(y + n) - mp.loggamma(n) - mp.loggamma(y + 1)
        return ways + n * mp.log(size / (size + mean)) + y * mp.log(mean / (size + mean))

    with mp.workdps(60):
        at = mp.mpf(1.5), mp.mpf(2)
        value, *slopes = (float(mp.diff(exact, at, order)) for order in [(0, 0), (1, 0), (0, 1)])
    # One predator that never eats sends the same total through the integral.
    for eaters in (0, 1):
        found, gradient = term(law, ("free", [1.0, 0.0]), count, eaters, y)
        assert found == pytest.approx(value, abs=1e-7)
        assert gradient[:2] == pytest.approx(slopes, rel=1e-6, abs=1e-6)


def test_censoring_at_1e15_meets_the_normal_limit():
    for z in (-5, -1, 0, 2):
        y = round(1.3e15 + z * math.sqrt(1.3e15))
        found = term(POISSON, POISSON, 10**15, 0, y, below=True)[0]
        assert found == pytest.approx(stats.norm.logcdf(z), abs=2e-6)


@pytest.mark.parametrize("eaten", [("poisson", [9.0]), ("geometric", [30.0]), FREE])
@pytest.mark.parametrize("y", [44, 45, 900, 5000])
def test_strong_overdispersion(eaten, y):
    born = stats.nbinom(0.5, 0.5 / 800.5)
    meals = total_pmf(eaten, 3)
    for below, law in ((False, born.pmf), (True, born.cdf)):
        found = term(("negative-binomial", [400.0, 0.25]), eaten, 2, 3, y, below)[0]
        assert found == pytest.approx(np.log(law(y + np.arange(len(meals))) @ meals), abs=1e-10)


def test_a_law_on_even_counts_keeps_its_lattice():
    even, count = ("free", [0.4, 0.0, 0.6]), 10**6
    expected = stats.binom.logpmf(600_100, count, 0.6)
    assert term(even, POISSON, count, 0, 1_200_200)[0] == pytest.approx(expected, abs=1e-8)
    assert term(even, POISSON, 1000, 0, 1201)[0] == -np.inf


def test_a_nearly_certain_law_at_1e14():
    law = ("free", [2e-14, 1e-14, 1 - 3e-14])
    assert term(law, POISSON, 1e14, 0, 2e14)[0] == pytest.approx(-3, abs=1e-9)
    assert term(law, POISSON, 1e14, 0, 2e14 - 2)[0] == pytest.approx(math.log(2.5) - 3, abs=1e-9)


@settings(max_examples=200)
@given(
    st.sampled_from(SOME_LAWS),
    st.sampled_from(SOME_LAWS),
    st.integers(1, 10**5),
    st.integers(0, 10**4),
    st.integers(-3000, 10**5),
)
def test_the_distribution_function_rises_by_each_probability(born, eaten, parents, eaters, y):
    case = born, eaten, parents, eaters
    joined = np.logaddexp(term(*case, y - 1, True)[0], term(*case, y)[0])
    assert joined == pytest.approx(term(*case, y, True)[0], rel=1e-11, abs=1e-9)


def whole(table, laws, pooled=False):
    """A table's log-likelihood as a function of theta."""
    forms = [Form.parse(n, kind, len(v) - 1) for n, (kind, v) in zip(LAWS, laws, strict=True)]
    terms = Terms.of(Steps.of(table), forms)
    terms = terms.pooled(forms) if pooled else terms
    return lambda theta: likelihood(theta, terms.observed, terms.table, terms.settings)[:2]


@pytest.mark.parametrize("prey", [0, 2])
@pytest.mark.parametrize("record", ["counts", "eaten", "births", "tree"])
def test_a_step_of_each_kind_of_data(record, prey):
    laws, eaten = (POISSON, CLUMPED, FREE), 3 if prey else 6
    trees = {"predator_offspring": [1, 0, 0, 1], "prey_offspring": [1, 1, 2]}
    trees["consumption"] = [1, 1, 1] if prey else [0, 1, 1, 1]
    kept = {"births": ["prey_offspring"], "tree": LAWS}.get(record, [])
    table = GenerationTable(
        generation=[0, 1],
        predator=[2, 3],
        prey=[4, prey],
        eaten=[-1, eaten if record == "eaten" else -1],
        frequencies={name: [[0] * len(trees[name]), trees[name]] for name in kept},
    )

    def tree(name, law):
        counts, chances = trees[name], total_pmf(law, 1)[: len(trees[name])]
        return stats.multinomial.pmf(
            [*counts, 0], sum(counts), [*chances, max(1 - chances.sum(), 0)]
        )

    born, meals, k = total_pmf(CLUMPED, 4, 200), total_pmf(FREE, 3, 200), np.arange(200)
    joint = np.outer(born, meals) * (np.maximum(k[:, None] - k, 0) == prey)
    predators = total_pmf(POISSON, 2)[3]
    expected = {
        "counts": predators * joint.sum(),
        "eaten": predators * joint[:, eaten].sum(),
        "births": predators * tree("prey_offspring", CLUMPED) * joint[5].sum() / born[5],
        "tree": math.prod(map(tree, LAWS, laws)),
    }[record]
    theta, function = np.hstack([values for _, values in laws]), whole(table, laws)
    assert function(theta)[0] == pytest.approx(np.log(expected), abs=1e-10)
    step = 1e-6 * direction(laws, np.random.default_rng(0))
    change = (function(theta + step)[0] - function(theta - step)[0]) / 2
    assert change == pytest.approx(function(theta)[1] @ step, rel=1e-6)


def test_pooling_a_tree_changes_only_a_constant(surviving):
    table, rng = surviving("a", 25, record="tree"), np.random.default_rng(0)
    size = table.frequencies["consumption"].shape[1]
    laws = POISSON, ("negative-binomial", [1.3, 40.0]), ("free", [1 / size] * size)
    theta = np.hstack([values for _, values in laws])
    apart, pooled, other = (
        whole(table, laws),
        whole(table, laws, True),
        theta + 0.1 * direction(laws, rng),
    )
    assert apart(other)[0] - apart(theta)[0] == pytest.approx(pooled(other)[0] - pooled(theta)[0])
    assert apart(other)[1] == pytest.approx(pooled(other)[1])
