"""Raw I/Q files of software radios. They have no header, so the extension gives the type."""

from functools import partial
from pathlib import Path

import numpy as np

from lrao_pl.recordings.column import Column, decoding
from lrao_pl.recordings.series import Values

# Extension: the type of I and of Q, the number that means zero, and the distance to full scale.
_TYPES = {
    ".cu8": ("u1", 127.5, 127.5),
    ".cs8": ("i1", 0, 2**7),
    ".cs16": ("<i2", 0, 2**15),
    ".cf32": ("<f4", 0, 1),
    ".cfile": ("<f4", 0, 1),
}


def read(path: Path) -> list[Column]:
    """One complex column without a rate, whose full scale is 1; the samples stay on disk."""
    size = 2 * np.dtype(_TYPES[path.suffix.lower()][0]).itemsize
    length, rest = divmod(path.stat().st_size, size)
    if rest:
        raise ValueError(
            f"truncated or not {path.suffix}: its size is no multiple of the {size} bytes of a sample"
        )
    return [Column(None, length, partial(_read, path), is_complex=True)]


def _read(path: Path, start: int, stop: int) -> Values:
    kind, zero, full = _TYPES[path.suffix.lower()]
    with decoding("an I/Q file"), np.errstate(all="ignore"):
        parts = np.fromfile(path, kind, 2 * (stop - start), offset=2 * start * np.dtype(kind).itemsize)
        return ((parts.astype(float) - zero) / full).view(complex).reshape(stop - start)
