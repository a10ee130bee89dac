"""WAV and FLAC files. Integer samples are scaled so that full scale is 1."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from lrao_pl.recordings.column import PIECE, Column, decoding
from lrao_pl.recordings.formats.riff import mended_size
from lrao_pl.recordings.series import Samples

_KIND = "a WAV or FLAC file"
# FLAC counts its samples in 36 bits, and the library gives a larger count for a file that has none.
_FLAC_COUNT_AT, _FLAC_COUNT_BITS = 21, 36
_Patch = tuple[int, bytes] | None


def read(path: Path) -> list[Column]:
    """One unnamed column for each channel, or left and right; the samples stay on disk."""
    with path.open("rb") as raw:
        patch = mended_size(raw, path.stat().st_size)
    doubt = (
        "its header was not finished and counts too few samples; all in the file are read" if patch else None
    )
    with _opened(path, patch) as file:
        frames, rate, count = file.frames, float(file.samplerate), file.channels
        if file.format == "FLAC" and frames >> _FLAC_COUNT_BITS:
            frames, patch = _count_flac(path)
    names = ["left", "right"] if count == 2 else [None] * count
    return [
        Column(name, frames, partial(_read, path, patch, index), rate, is_channel=True, doubt=doubt)
        for index, name in enumerate(names)
    ]


class _Patched(io.FileIO):
    """A file as it would read with a few bytes of its header corrected."""

    def __init__(self, path: Path, place: int, content: bytes) -> None:
        super().__init__(path)
        self._bytes = dict(enumerate(content, place))

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        for place, value in self._bytes.items():
            if start <= place < start + count:
                memoryview(buffer)[place - start] = value
        return count


class _Forward(soundfile.SoundFile):
    """A file that is only read on. Otherwise each read ends in a seek, which fails at an unknown end."""

    def seekable(self) -> bool:
        return False


@contextmanager
def _opened(path: Path, patch: _Patch) -> Iterator[soundfile.SoundFile]:
    with decoding(_KIND):
        if patch is None:
            with soundfile.SoundFile(path) as file:
                yield file
        else:
            with _Patched(path, *patch) as raw, soundfile.SoundFile(raw) as file:
                yield file


def _count_flac(path: Path) -> tuple[int, _Patch]:
    """The length of a FLAC file that was written to a pipe, and the header that would state it."""
    frames = 0
    with _Forward(path) as file:
        while count := len(file.read(PIECE // file.channels, "int16")):
            frames += count
    with path.open("rb") as raw:
        others = raw.read(_FLAC_COUNT_AT + 1)[-1] >> 4
    return frames, (_FLAC_COUNT_AT, (others << _FLAC_COUNT_BITS | frames).to_bytes(5, "big"))


def _read(path: Path, patch: _Patch, channel: int, start: int, stop: int) -> Samples:
    values = np.empty(stop - start)
    with _opened(path, patch) as file:
        file.seek(start)
        stride = PIECE // file.channels
        for first in range(0, len(values), stride):
            piece = values[first : first + stride]
            frames = file.read(len(piece), always_2d=True)
            if len(frames) < len(piece):
                raise ValueError(f"the sound ends at sample {start + first + len(frames)}")
            piece[:] = frames[:, channel]
    return values
