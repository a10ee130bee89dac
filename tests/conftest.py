import os
from pathlib import Path

import pytest

from lrao_pl.recordings.simulate import simulate_magnetometer


@pytest.fixture(scope="session")
def data_dir():
    """The folder of third-party recordings, which the repository does not hold."""
    folder = os.environ.get("LRAO_DATA_DIR")
    if not folder or not (Path(folder) / "golden.npz").exists():
        pytest.skip("LRAO_DATA_DIR does not name the folder of reference recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def spiky():
    """Simulated magnetometer noise in raw units: 78 windows to fit on, and 400 fresh ones."""
    windows = simulate_magnetometer(478 * 128, seed=5).values.reshape(-1, 128)
    return windows[:78], windows[78:]


@pytest.fixture(scope="session", params=["paper", "robust"])
def fitted(request, spiky):
    """A briefly trained detector of each recipe, for four harmonics of 0.1."""
    from lrao_pl import Harmonics, LRaoDetector

    return LRaoDetector(Harmonics(0.1, 4), recipe=request.param, max_epochs=8).fit(spiky[0])
