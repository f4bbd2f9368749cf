import pytest

import predprey as pp


@pytest.fixture(scope="session")
def truth():
    """The values behind the bundled example."""
    rates = {"a": 1e-4, "b": 0.2, "c": 0.2, "d": 4e-4}
    return rates | {"sigma": (40, 10), "availability": (0.7, 0.8), "initial_state": (2400, 450)}


@pytest.fixture(scope="session")
def table():
    return pp.load_dataset("simulated_captures")


@pytest.fixture(scope="session")
def awkward(table):
    """No marks yet, skipped occasions, an unsampled species, no recaptures, and all marked."""
    caught, recaptured = table.caught.copy(), table.recaptured.copy()
    caught[3:5, 0] = recaptured[3:5, 0] = 0
    caught[6], recaptured[6] = 6, 0
    caught[10] = recaptured[10] = 3, 2
    rows = [*range(8), *range(10, 16)]
    return pp.CaptureTable(table.time[rows], caught[rows], recaptured[rows], table.marked[rows])
