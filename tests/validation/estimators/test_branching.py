import numpy as np
import pytest

from predprey.data import GenerationTable
from predprey.errors import InputError
from predprey.models.branching.simulation import simulate_generations
from predprey.validation.estimators.branching import QUANTITIES, branching_estimates

A = {"predator_offspring_mean": 1.2, "prey_offspring_mean": 1.3, "consumption_mean": 2.7}
B = {
    "predator_offspring_probabilities": [0, 0, 0.3, 0.4, 0.3],
    "prey_offspring_probabilities": [0, 0, 0, 0.05, 0.95],
    "consumption_probabilities": [0, 0.35, 0.3, 0.35],
}
SMALL = GenerationTable(None, [3, 4, 5], [2, 4, 5], [20, 30, 36], [-1, 6, 12])


def errors(parameters, generations, m, alpha):
    """Each estimator's median error by generation, over the runs in which both species last."""
    runs = (
        simulate_generations(parameters, generations, record="eaten", seed=s) for s in range(60)
    )
    found = [
        branching_estimates(table, m=m, alpha=alpha).paths
        for table in runs
        if table.prey[-1] and table.predator[-1]
    ]
    truths = {"m": m, "alpha": alpha}
    return {
        name: np.median([abs(paths[name] - truths[name.split("_")[0]]) for paths in found], axis=0)
        for name in QUANTITIES
        if not name.startswith("mu")
    }


def test_the_formulas_on_a_small_table():
    result = branching_estimates(SMALL, alpha=2, m=1.7)
    expected = {
        "mu_bar": [4 / 2, 5 / 4],
        "mu_hat": [4 / 2, 9 / 6],
        "m_bar": [38 / 20, 46 / 30],
        "m_tilde": [38 / 20, 84 / 50],
        "m_hat": [36 / 20, 84 / 50],
        "alpha_hat": [6 / 4, 18 / 9],
        "alpha_bar": [4 / 4, 15 / 5],
        "alpha_tilde": [4 / 4, 19 / 9],
    }
    assert list(result.to_frame().index) == [4, 5]
    for name, path in expected.items():
        assert result.paths[name] == pytest.approx(path)
        assert result.estimates[name].value == pytest.approx(path[-1])


def test_estimators_that_lack_a_known_mean():
    assert "take alpha_hat" in branching_estimates(SMALL).notes[0]
    counts = GenerationTable(None, SMALL.generation, SMALL.predator, SMALL.prey)
    result = branching_estimates(counts, alpha=2)
    assert list(result.estimates) == ["mu_bar", "mu_hat", "m_bar", "m_tilde"]
    assert "left out" in result.notes[0]


def test_lineages_are_added_up_and_a_fall_to_zero_is_left_out():
    table = GenerationTable(
        [0, 0, 0, 1, 1], [0, 1, 2, 7, 8], [2, 4, 5, 1, 2], [20, 7, 0, 10, 9], [-1, 6, 30, -1, 5]
    )
    result = branching_estimates(table, alpha=2)
    assert result.paths["m_hat"] == pytest.approx([27 / 30] * 2)
    assert result.paths["m_bar"] == pytest.approx([28 / 30, np.nan], nan_ok=True)
    assert result.estimates["m_bar"].value == pytest.approx(28 / 30)
    assert result.estimates["alpha_hat"].value == pytest.approx(41 / 11)
    assert any("censored" in note for note in result.notes)


def test_example_a_settles_on_m_and_the_sums_are_steadier():
    found = errors(A, 50, 1.3, 2.7)
    for name in ("m_bar", "m_tilde", "m_hat", "alpha_hat"):
        assert found[name][-1] < found[name][9] / 20
    assert found["m_tilde"][10:].mean() < found["m_bar"][10:].mean()
    assert found["alpha_tilde"][10:].mean() < found["alpha_bar"][10:].mean()


def test_alpha_given_m_converges_only_where_m_is_below_mu_squared():
    within = errors(B, 20, 3.95, 2)
    beyond = errors(A | {"prey_offspring_mean": 1.8}, 40, 1.8, 2.7)
    for name in ("alpha_bar", "alpha_tilde"):
        assert within[name][-1] < within[name][4] / 100
        assert beyond[name][-1] > 5 * beyond[name][4]
    for parameters, flagged in ((B, False), (A | {"prey_offspring_mean": 1.8}, True)):
        notes = branching_estimates(simulate_generations(parameters, record="eaten", seed=0)).notes
        assert any("μ²" in note for note in notes) == flagged


def test_the_laws_are_their_frequencies():
    table = simulate_generations(B, 15, record="tree", seed=0)
    result = branching_estimates(table)
    for law, path in result.laws.items():
        assert path[-1] == pytest.approx(B[f"{law}_probabilities"], abs=2e-4)
    assert result.laws["predator_offspring"][0] * 10 == pytest.approx(
        table.frequencies["predator_offspring"][1]
    )
    assert result.laws["prey_offspring"] @ np.arange(5) == pytest.approx(result.paths["m_hat"])


def test_the_intervals_cover():
    hits = []
    for seed in range(300):
        found = branching_estimates(
            simulate_generations(A, 8, predator=100, prey=9000, record="eaten", seed=seed)
        ).estimates
        hats = [(e, A[QUANTITIES[name]]) for name, e in found.items() if name.endswith("hat")]
        hits.append([e.lower < truth < e.upper for e, truth in hats])
    assert np.mean(hits, axis=0) == pytest.approx([0.9] * 3, abs=0.055)


def test_bad_input():
    with pytest.raises(InputError, match="alpha must be"):
        branching_estimates(SMALL, alpha=-1)
    with pytest.raises(InputError, match="two successive"):
        branching_estimates(SMALL.head(1))
    with pytest.raises(InputError, match="GenerationTable"):
        branching_estimates([1, 2, 3])
