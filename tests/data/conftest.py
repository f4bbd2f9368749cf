import pytest

from predprey.data import read_table, to_csv


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file."""

    def read(content, **options):
        path = tmp_path / "counts.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.fixture
def rows(read):
    """The rows that `predprey read` would print, without the header."""
    return lambda content, **options: to_csv(read(content, **options).to_frame()).splitlines()[1:]
