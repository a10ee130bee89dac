"""Which reader a file goes to. A reader is imported, with its library, only when it is needed."""

import importlib
import re
from pathlib import Path

from lrao_pl.recordings.column import Column

# Module of `formats`: its extensions.
_READERS = {
    "delimited": (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".log", ".prn", ""),
    "lvm": (".lvm",),
    "iaga": (".min", ".sec", ".hor", ".day", ".iaga"),
    "npy": (".npy", ".npz"),
    "matlab": (".mat",),
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5"),
    "netcdf": (".nc", ".nc4", ".cdf"),
    "audio": (".wav", ".wave", ".flac", ".w64", ".rf64"),
    "seismic": (".mseed", ".miniseed", ".ms", ".msd", ".seed", ".sac"),
    "edf": (".edf", ".bdf"),
    "tdms": (".tdms",),
    "sigmf": (".sigmf-meta", ".sigmf-data", ".sigmf"),
    "iq": (".cu8", ".cs8", ".cs16", ".cf32", ".cfile"),
    "parquet": (".parquet", ".pq"),
    "excel": (".xlsx", ".xlsm"),
}
_MODULES = {extension: module for module, extensions in _READERS.items() for extension in extensions}
_TEXT = ("delimited", "lvm", "iaga")
# The library of each of these comes with the extra of the same name.
EXTRAS = ("seismic", "edf", "tdms", "sigmf", "parquet", "excel")
# Seismic archives end their files' names with the channel or the day.
_MINISEED = re.compile(rb"[\d \0]{6}[DRQM][ \0][\w \0-]{12}(?s:\x07.|.\x07)")


def read_columns(path: Path) -> list[Column]:
    """The columns of a file of any format."""
    name = _reader(path)
    try:
        module = importlib.import_module(f"lrao_pl.recordings.formats.{name}")
    except ImportError as error:
        if name not in EXTRAS:
            raise
        raise ValueError(
            f'reading it needs {error.name or "another library"}: pip install "lrao_pl[{name}]"'
        ) from error
    columns: list[Column] = module.read(path)
    return columns


def _reader(path: Path) -> str:
    if not path.is_file():
        raise ValueError("not a regular file" if path.exists() else "no such file")
    with path.open("rb") as file:
        if not (start := file.read(32)):
            raise ValueError("the file is empty")
    suffix = path.suffix.lower()
    if suffix == ".gz":
        inner = Path(path.stem).suffix.lower()
        if (module := _MODULES.get(inner, "delimited")) not in _TEXT:
            raise ValueError(f"only text is read through gzip; unpack the {inner} file first")
        return module
    if _MODULES.get(suffix, "delimited") == "delimited" and _MINISEED.match(start):
        return "seismic"
    if suffix not in _MODULES:
        raise ValueError(
            f"cannot read {path.suffix} files; save it as one of {' '.join(filter(None, _MODULES))}"
        )
    return _MODULES[suffix]
