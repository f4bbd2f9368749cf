import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("predprey", derandomize=True, deadline=None, database=None)
settings.load_profile("predprey")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real series that may not be redistributed with the project."""
    folder = os.environ.get("PREDPREY_DATA")
    if not folder:
        pytest.skip("PREDPREY_DATA is not set")
    return Path(folder)
