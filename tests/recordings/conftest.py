import pytest

from lrao_pl.recordings.read import read_series


@pytest.fixture
def read_text(tmp_path):
    """Save text or bytes as a file, and read it back."""

    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, **options)

    return read
