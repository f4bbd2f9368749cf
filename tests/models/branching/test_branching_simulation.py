import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from predprey.data import load_dataset
from predprey.errors import InputError
from predprey.models.branching import extinction
from predprey.models.branching.simulation import checked_laws, paths, simulate_generations


def means(mu, m, alpha):
    return {"predator_offspring_mean": mu, "prey_offspring_mean": m, "consumption_mean": alpha}


def laws_of(parameters):
    return checked_laws(parameters, [None] * 3)


def predator_law(**values):
    others = {"prey_offspring_mean": 1, "consumption_mean": 1}
    return laws_of({f"predator_offspring_{k}": v for k, v in values.items()} | others)[0]


LAW_CASES = [
    ({"mean": 1.3}, lambda n: stats.poisson(1.3 * n)),
    ({"mean": 1.5, "dispersion": 0.5}, lambda n: stats.nbinom(0.5 * n, 0.25)),
    ({"probabilities": [0.25, 0.5, 0.25]}, lambda n: stats.binom(2 * n, 0.5)),
]


@pytest.mark.parametrize(("values", "exact"), LAW_CASES)
def test_small_totals_and_frequencies_follow_their_law(values, exact):
    law, rng = predator_law(**values), np.random.default_rng(0)
    totals = np.bincount(law.total(np.full((1, 20_000), 3.0), rng)[0].astype(int))
    for counts, size in ((totals, 3), (law.frequencies(10**14, rng), 1)):
        expected = counts.sum() * exact(size).pmf(np.arange(len(counts)))
        errors = ((counts - expected) / np.sqrt(expected))[expected > 10]
        assert stats.chi2.sf(errors @ errors, len(errors)) > 1e-3


@pytest.mark.parametrize("count", [1e9, 3e15, 1e22])
@pytest.mark.parametrize(("values", "exact"), LAW_CASES)
def test_large_totals_keep_their_shape(values, exact, count):
    totals = predator_law(**values).total(np.full((1, 100_000), count), np.random.default_rng(0))
    scores = (totals[0] - exact(count).mean()) / exact(count).std()
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    assert scores.var() == pytest.approx(1, abs=0.02)


def test_a_step_has_the_papers_mean_and_variance(examples):
    table = simulate_generations(examples["a"], 1, lineages=20_000, seed=0)
    prey = table.prey[1::2]
    assert prey.mean() == pytest.approx(1.3 * 200 - 2.7 * 12, abs=0.6)
    assert prey.var() == pytest.approx(1.3 * 200 + 2.7 * 12 + 2.7**2 * 12, rel=0.04)


@settings(max_examples=25)
@given(
    st.floats(0.1, 3), st.floats(0.1, 3), st.floats(0, 5), st.integers(0, 10**9), st.integers(0, 99)
)
def test_a_tree_adds_up(mu, m, alpha, prey, seed):
    table = simulate_generations(means(mu, m, alpha), 4, prey=prey, record="tree", seed=seed)
    births = table.frequencies["prey_offspring"][1:]
    assert (births.sum(axis=1) == table.prey[:-1]).all()
    born = births @ np.arange(births.shape[1])
    assert (table.prey[1:] == np.maximum(born - table.eaten[1:], 0)).all()


@pytest.mark.parametrize("record", ["counts", "tree"])
def test_overflow_is_refused_with_the_longest_run(examples, record):
    with pytest.raises(InputError, match=r"generation 23 .*overflow.* at most 22 generations"):
        simulate_generations(examples["b"], 50, prey=400, record=record, seed=0)
    table = simulate_generations(examples["b"], 22, prey=400, record=record, seed=0)
    assert table.prey[-1] > 10**15


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"prey_offspring_men": 1}, {}, "Did you mean 'prey_offspring_mean'"),
        ({"prey_offspring_mean": -1}, {}, "positive number"),
        ({"prey_offspring_mean": "many"}, {}, "positive number"),
        ({"consumption_probabilities": [0.5, 0.6]}, {}, "add up to 1"),
        ({"consumption_probabilities": [0.5, 0.5]}, {}, "is not the mean"),
        ({}, {"consumption": "negative-binomial"}, "consumption_dispersion"),
        ({"consumption_dispersion": 2}, {"consumption": "poisson"}, "takes consumption_mean"),
        ({}, {"record": "trees"}, "Did you mean 'tree'"),
        ({}, {"prey": 2.5}, "whole number"),
        ({}, {"prey": 10**30}, "overflow"),
        ({}, {"seed": -1}, "seed"),
    ],
)
def test_bad_input(examples, change, options, message):
    with pytest.raises(InputError, match=message):
        simulate_generations(examples["a"] | change, **options)


def test_paths_outgrow_integers_and_floats(examples):
    for parameters in (examples["b"], means(3, 3.95, 2)):
        counts = paths(laws_of(parameters), [10**6, 10], 700, np.random.default_rng(0))[0]
        assert counts[100] / counts[99] == pytest.approx([3.95, 3])
        assert (counts[-1] == 1e200).all()


@pytest.mark.parametrize(
    ("values", "root"),
    [
        ({"mean": 1.2}, -special.lambertw(-1.2 * np.exp(-1.2)).real / 1.2),
        ({"mean": 1.001, "dispersion": 1}, 1 / 1.001),
        (
            {"mean": 2, "dispersion": 0.5},
            optimize.brentq(lambda s: (5 - 4 * s) ** -0.5 - s, 0, 0.9),
        ),
        ({"probabilities": [0.2, 0.3, 0.5]}, 0.4),
        ({"probabilities": [0, 0.5, 0.5]}, 0),
        ({"probabilities": [0, 1]}, 0),
        ({"mean": 1}, 1),
        ({"mean": 0.8}, 1),
    ],
)
def test_the_predator_dies_out_at_the_fixed_point(values, root):
    assert extinction.predator_ever(predator_law(**values), 3) == pytest.approx(root**3, abs=1e-9)


def test_extinction_by_generation_equals_the_simulators(examples):
    laws, rng = laws_of(examples["a"]), np.random.default_rng(0)
    found = extinction.by_generation(laws, [30, 2], np.arange(1, 61), rng)
    table = simulate_generations(examples["a"], 60, predator=2, prey=30, lineages=4000, seed=1)
    for species in ("prey", "predator"):
        share = (getattr(table, species).reshape(4000, -1)[:, 1:] == 0).mean(axis=0)
        assert found[species].to_numpy() == pytest.approx(share, abs=0.035)
    assert found["predator"].iloc[-1] == pytest.approx(extinction.predator_ever(laws[0], 2), 1e-4)


@pytest.mark.parametrize(("m", "both_last"), [(1.4, False), (1.5, False), (1.7, True)])
def test_both_last_only_if_m_exceeds_mu(m, both_last):
    """If m ≤ μ the prey outlive only predators that die out (Coffey and Bühler)."""
    laws, rng = laws_of(means(1.5, m, 2)), np.random.default_rng(0)
    prey, predator = extinction.by_generation(laws, [60, 4], np.arange(1, 401), rng).iloc[-1]
    assert (prey + predator > 0.99) != both_last


def test_the_bundled_example_has_its_stated_means():
    table = load_dataset("simulated_generations")
    assert table.eaten[1:].sum() / table.predator[1:].sum() == pytest.approx(2.7, abs=0.02)
    assert (table.prey + table.eaten)[1:].sum() / table.prey[:-1].sum() == pytest.approx(1.3, 1e-3)


def test_simulating_and_estimating_need_no_pymc():
    code = (
        "import sys, predprey.models.branching.simulation, "
        "predprey.validation.estimators.branching;sys.exit('pymc' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
