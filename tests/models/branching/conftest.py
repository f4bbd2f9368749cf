import itertools

import pytest

from predprey.models.branching.simulation import simulate_generations

EXAMPLES = {
    "a": {"predator_offspring_mean": 1.2, "prey_offspring_mean": 1.3, "consumption_mean": 2.7},
    "b": {
        "predator_offspring_probabilities": [0, 0, 0.3, 0.4, 0.3],
        "prey_offspring_probabilities": [0, 0, 0, 0.05, 0.95],
        "consumption_probabilities": [0, 0.35, 0.3, 0.35, 0],
    },
}


@pytest.fixture(scope="session")
def examples():
    """The laws of the paper's examples (a) and (b)."""
    return EXAMPLES


@pytest.fixture(scope="session")
def surviving():
    """The first simulation of an example in which both species survive, as they do in the paper."""

    def simulate(example, generations, **options):
        tables = (
            simulate_generations(EXAMPLES[example], generations, seed=seed, **options)
            for seed in itertools.count()
        )
        return next(table for table in tables if table.prey[-1] and table.predator[-1])

    return simulate
