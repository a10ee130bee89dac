"""WAV and FLAC files. Integer samples are scaled so that full scale is 1."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from lrao_pl.recordings.column import PIECE, Column, decoding
from lrao_pl.recordings.series import Samples

_KIND = "a WAV or FLAC file"
# Programs that write to a pipe cannot know the size, and put a number near 2^31 or 2^32 in its place.
_UNKNOWN_SIZES = (range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 0x100000000))


def read(path: Path) -> list[Column]:
    """One unnamed column for each channel, or left and right; the samples stay on disk."""
    with decoding(_KIND), soundfile.SoundFile(path) as file:
        frames, rate, count, log = file.frames, float(file.samplerate), file.channels, file.extra_info
    # libsndfile reads a short file as if it were whole, and says so only in its log.
    short = re.search(r"^data : (\d+) \(should be (\d+)\)", log, re.M)
    if short and int(short[1]) > int(short[2]) and not any(int(short[1]) in size for size in _UNKNOWN_SIZES):
        raise ValueError(
            f"truncated: {short[2]} of {short[1]} bytes of sound are there; "
            "copy it again, or save what is left with an audio editor"
        )
    names = ["left", "right"] if count == 2 else [None] * count
    return [
        Column(name, frames, partial(_read, path, index), rate, group=f"{index}/")
        for index, name in enumerate(names)
    ]


def _read(path: Path, channel: int, start: int, stop: int) -> Samples:
    values = np.empty(stop - start)
    with decoding(_KIND), soundfile.SoundFile(path) as file:
        file.seek(start)
        stride = PIECE // file.channels
        for first in range(0, len(values), stride):
            piece = values[first : first + stride]
            frames = file.read(len(piece), always_2d=True)
            if len(frames) < len(piece):
                raise ValueError(f"the sound ends at sample {start + first + len(frames)}")
            piece[:] = frames[:, channel]
    return values
