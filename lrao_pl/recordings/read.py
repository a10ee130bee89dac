"""Open a recording with the reader that its extension names."""

import importlib
import math
from pathlib import Path

from lrao_pl.recordings.axes import axis_for, separate
from lrao_pl.recordings.choice import choose
from lrao_pl.recordings.column import Column
from lrao_pl.recordings.series import Series
from lrao_pl.recordings.source import Source, naming

# Module of `formats`: its extensions. A module is imported, with its library, only when it is needed.
_READERS = {
    "delimited": (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".log", ".prn", ""),
    "lvm": (".lvm",),
    "iaga": (".min", ".sec", ".hor", ".day", ".iaga"),
    "npy": (".npy", ".npz"),
    "matlab": (".mat",),
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5"),
    "audio": (".wav", ".wave", ".flac", ".w64", ".rf64"),
}


def read_series(
    path: str | Path, channel: str | int | None = None, sample_rate: float | None = None
) -> Series:
    """Read one channel of a recording whole.

    Args:
        path: a text table, or a NumPy, MATLAB, HDF5, WAV, FLAC, LabVIEW or IAGA-2002 file.
        channel: a name in any letter case, or a 0-based position among the channels, of which time
            and index columns are none. Needed only if there are several.
        sample_rate: hertz, for a file that gives none. It must be within 1% of a file's own.

    Raises:
        ValueError: the file is missing, damaged or ambiguous, its time is uneven, or a value is infinite.
    """
    source = open_series(path, channel, sample_rate)
    return Series(next(source.blocks(source.length)), source.sample_rate, source.channel)


def open_series(
    path: str | Path, channel: str | int | None = None, sample_rate: float | None = None
) -> Source:
    """Open one channel for reading in blocks. The arguments are those of `read_series`."""
    if sample_rate is not None and not 0 < sample_rate < math.inf:
        raise ValueError(f"the sample rate must be a positive number of hertz, not {sample_rate}")
    path = Path(path).expanduser()
    with naming(path):
        columns = _columns(path)
        channels, axes = separate(columns)
        column = choose(channels, axes, channel)
        rate = None if sample_rate is None else float(sample_rate)
        return Source(path, column, axis_for(column, axes, columns), rate)


def read_channels(path: str | Path) -> list[Series]:
    """Read every channel of a file whole."""
    with naming(Path(path)):
        channels, _ = separate(_columns(Path(path).expanduser()))
    return [read_series(path, position) for position in range(len(channels))]


def _columns(path: Path) -> list[Column]:
    columns: list[Column] = importlib.import_module(f"lrao_pl.recordings.formats.{_reader(path)}").read(
        path.absolute()
    )
    return columns


def _reader(path: Path) -> str:
    if not path.is_file():
        raise ValueError("not a regular file" if path.exists() else "no such file")
    with path.open("rb") as file:
        if not file.read(1):
            raise ValueError("the file is empty")
    for module, extensions in _READERS.items():
        if path.suffix.lower() in extensions:
            return module
    known = " ".join(filter(None, (extension for group in _READERS.values() for extension in group)))
    raise ValueError(f"cannot read {path.suffix} files; save it as one of {known}")
