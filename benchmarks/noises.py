"""The noise that the benchmarks run on: simulated laws, and folders of recordings."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy import signal

from lrao_pl import read_series
from lrao_pl.recordings.read import channel_names


def _coloured(innovations: np.ndarray) -> np.ndarray:
    return signal.lfilter([1], [1, -0.5, 0.3, -0.2], innovations)


def _bursts(rng: np.random.Generator, size: int) -> np.ndarray:
    runs = rng.geometric([0.03, 0.1], (size // 20, 2)).ravel()
    return _coloured(np.repeat(np.resize([1, 8], len(runs)), runs)[:size] * rng.normal(size=size))


def _outliers(rng: np.random.Generator, size: int) -> np.ndarray:
    background = signal.lfilter([1], [1, -1.5, 0.7], rng.normal(size=size))
    return background + rng.binomial(1, 0.05, size) * rng.normal(0, 20, size)


SIMULATED: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "gaussian": lambda rng, size: _coloured(rng.normal(size=size)),
    "cauchy": lambda rng, size: _coloured(rng.standard_cauchy(size)),
    "bimodal": lambda rng, size: _coloured(rng.normal(rng.choice([-1, 1], size), 0.5)),
    "bursts": _bursts,
    "outliers": _outliers,
}


def recordings(folders: Iterable[Path]) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the samples (n, channels) of each file in these folders."""
    for path in sorted(path for folder in folders for path in folder.iterdir()):
        yield path.stem, read_series(path, list(range(len(channel_names(path))))).values


def with_signal(noise: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """The sum. In a recording of whole numbers, the signal arrives before their rounding."""
    if np.iscomplexobj(noise) or np.any(noise != np.round(noise)):
        return noise + waves
    return np.floor(noise + waves + np.random.default_rng(0).random(noise.shape))
