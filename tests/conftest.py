import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of third-party recordings, which the repository does not hold."""
    folder = os.environ.get("LRAO_DATA_DIR")
    if not folder or not (Path(folder) / "golden.npz").exists():
        pytest.skip("LRAO_DATA_DIR does not name the folder of reference recordings")
    return Path(folder)
