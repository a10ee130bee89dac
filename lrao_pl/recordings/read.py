"""Open a recording by its extension."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lrao_pl.recordings.series import Samples, Series


@dataclass(frozen=True)
class Source:
    """One channel of a file, to be read in blocks."""

    length: int
    sample_rate: float | None
    channel: str | None
    _values: Samples

    def blocks(self, size: int) -> Iterator[Samples]:
        """Yield consecutive float64 blocks of `size` samples; the last may be shorter."""
        for start in range(0, self.length, size):
            yield self._values[start : start + size]


def read_series(
    path: str | Path, channel: str | int | None = None, sample_rate: float | None = None
) -> Series:
    """Read one channel of a recording whole."""
    suffix = Path(path).suffix.lower()
    if not Path(path).is_file():
        raise ValueError(f"{path}: no such file")
    if suffix == ".npy":
        values = np.load(path)
    elif suffix == ".mat":
        import scipy.io

        values = next(v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__"))
    elif suffix in (".wav", ".flac"):
        import soundfile

        values, sample_rate = soundfile.read(path)
    else:
        table = np.genfromtxt(path, delimiter=",")
        table = table[1:] if np.isnan(table[0]).all() else table
        values = table if table.ndim == 1 else table[:, -1]
        if table.ndim == 2:
            sample_rate = sample_rate or float((len(table) - 1) / (table[-1, 0] - table[0, 0]))
    values = np.squeeze(values).astype(np.float64)
    return Series(values if values.ndim == 1 else values[:, int(channel or 0)], sample_rate)


def open_series(
    path: str | Path, channel: str | int | None = None, sample_rate: float | None = None
) -> Source:
    """Open one channel of a recording for reading in blocks."""
    series = read_series(path, channel, sample_rate)
    return Source(len(series.values), series.sample_rate, series.channel, series.values)
