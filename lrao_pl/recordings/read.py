"""Open a recording with the reader that its extension names."""

import importlib
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from lrao_pl.recordings.axes import axis_for, separate
from lrao_pl.recordings.choice import choose, choose_several, positioned
from lrao_pl.recordings.clock import find_clock
from lrao_pl.recordings.column import Column
from lrao_pl.recordings.series import Series
from lrao_pl.recordings.source import Source, naming
from lrao_pl.recordings.track import Track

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


Wanted = str | int | Sequence[str | int] | None


def read_series(path: str | Path, channel: Wanted = None, sample_rate: float | None = None) -> Series:
    """Read one channel of a recording whole, or a list of channels.

    Args:
        path: a file in one of the formats of docs/formats.md.
        channel: a name in any letter case, or a 0-based position among the channels, of which time
            and index columns are none. Needed only if there are several. A list or tuple of k of
            those gives values of shape (samples, k), in which a gap in one channel is a gap in all.
        sample_rate: hertz, for a file that gives none. It must be within 1% of a file's own.

    Raises:
        ValueError: the file is missing, damaged or ambiguous, its time is uneven, a value is infinite,
            or the channels differ in rate or kind.
    """
    return open_series(path, channel, sample_rate).whole()


def open_series(path: str | Path, channel: Wanted = None, sample_rate: float | None = None) -> Source:
    """Open a channel, or a list of them, for reading in blocks. The arguments are those of `read_series`."""
    if sample_rate is not None and not 0 < sample_rate < math.inf:
        raise ValueError(f"the sample rate must be a positive number of hertz, not {sample_rate}")
    rate = None if sample_rate is None else float(sample_rate)
    with _opened(path) as file:
        if isinstance(channel, str) or not isinstance(channel, Iterable):
            return file.source([choose(file.channels, file.axes, channel)], rate, listed=False)
        return file.source(choose_several(file.channels, file.axes, list(channel)), rate, listed=True)


def read_channels(path: str | Path) -> list[Series]:
    """Read every channel of a file whole, each with its own name, rate and gaps."""
    with _opened(path) as file:
        sources = [file.source([one], None, listed=False) for one in positioned(file.channels, file.axes)]
    return [source.whole() for source in sources]


def channel_names(path: str | Path) -> list[str | None]:
    """The names of a file's channels in order of position, with None for one that has no name."""
    with _opened(path) as file:
        return [column.name for column in positioned(file.channels, file.axes)]


class _File:
    """The columns of a file, parted into channels and the axes that place them."""

    def __init__(self, name: str, columns: list[Column]) -> None:
        self._name, self._columns = name, columns
        self.channels, self.axes = separate(columns)

    def source(self, chosen: list[Column], rate: float | None, listed: bool) -> Source:
        return Source(self._name, [self._track(column, rate) for column in chosen], listed)

    def _track(self, column: Column, rate: float | None) -> Track:
        if column.length == 0:
            raise ValueError("it holds no samples")
        # A header that promises more than the file holds fails here, before anything is allocated.
        column.read(column.length - 1, column.length)
        return Track(column, find_clock(column, axis_for(column, self.axes, self._columns), rate))


@contextmanager
def _opened(path: str | Path) -> Iterator[_File]:
    path = Path(path).expanduser()
    with naming(path):
        yield _File(str(path), _columns(path))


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
