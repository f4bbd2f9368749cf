import os
from pathlib import Path

import pytest
from hypothesis import settings

import predprey as pp

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("predprey", derandomize=True, deadline=None, database=None)
settings.load_profile("predprey")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real series that may not be redistributed with the project."""
    folder = os.environ.get("PREDPREY_DATA")
    if not folder:
        pytest.skip("PREDPREY_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def hare_lynx():
    return pp.load_dataset("hare_lynx")


@pytest.fixture(scope="session")
def hare_lynx_fit(hare_lynx):
    return pp.fit(pp.OdeModel(hare_lynx), seed=1, progress=False)
