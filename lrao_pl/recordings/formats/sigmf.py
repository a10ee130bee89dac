"""SigMF recordings, through the sigmf library. Integer samples are scaled so that full scale is 1."""

import math
import warnings
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sigmf

from lrao_pl.recordings.clock.epochs import from_text, shifted
from lrao_pl.recordings.column import MAX_CHANNELS, Column, at, decoding
from lrao_pl.recordings.series import Values

_KIND = "a SigMF recording"
# The checksum of a larger file would take seconds at each opening.
_CHECKED = 1 << 28
_COUNT = "core:global_index"


def read(path: Path) -> list[Column]:
    """A column for each channel, from either file of the pair or from their archive."""
    if path.suffix.lower() == ".sigmf-data" and not path.with_suffix(".sigmf-meta").is_file():
        raise ValueError(f"{path.with_suffix('.sigmf-meta').name}, which describes it, is not beside it")
    with decoding(_KIND), warnings.catch_warnings(record=True, action="always") as caught:
        samples = path.with_suffix(".sigmf-data") if path.suffix.lower() == ".sigmf-meta" else path
        small = samples.is_file() and samples.stat().st_size < _CHECKED
        recording = sigmf.fromfile(path, skip_checksum=not small)
    if recording.data_file is None and recording.data_buffer is None:
        raise ValueError(f"{path.with_suffix('.sigmf-data').name}, which holds its samples, is not beside it")
    with decoding(_KIND):
        if cut := [warning for warning in caught if str(warning.message).startswith("Data source")]:
            raise ValueError(cut[0].message)
        rate = float(recording.get_global_field("core:sample_rate") or 0)
        captures, count = recording.get_captures(), recording.num_channels
        if not 0 <= rate < math.inf or count > MAX_CHANNELS:
            raise ValueError(f"it states {count} channels at {rate} Hz")
        origin, segments = _segments(captures, rate, recording.sample_count) if rate else (None, ())
        retuned = len({capture["core:frequency"] for capture in captures if "core:frequency" in capture}) > 1
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise ValueError("headers stand between its samples; save it as a conforming SigMF dataset")
    return [
        Column(
            None,
            recording.sample_count,
            partial(_read, recording, channel),
            rate or None,
            is_channel=True,
            is_complex=recording.is_complex_data,
            origin=at(origin),
            segments=segments,
            doubt="the receiver was retuned during the recording, so its noise may change"
            if retuned
            else None,
        )
        for channel in range(count)
    ]


def _segments(
    captures: list[dict[str, Any]], rate: float, length: int
) -> tuple[datetime | None, tuple[tuple[int, float], ...]]:
    """The first sample's time, and where the captures start: by the receiver's count, or else by date."""
    rows = [int(capture.get("core:sample_start", 0)) for capture in captures]
    # In a recording that was split, the captures count from the start of its first file.
    rows = [row - rows[0] for row in rows] if rows and rows[-1] >= length > rows[-1] - rows[0] else rows
    dates = {
        row: date
        for row, capture in zip(rows, captures, strict=True)
        if row < length and (date := from_text(capture.get("core:datetime", ""), utc=True))
    }
    origin = shifted(dates[min(dates)], -min(dates) / rate) if dates else None
    counts = {row: one[_COUNT] for row, one in zip(rows, captures, strict=True) if _COUNT in one}
    if counts.keys() - {0}:
        starts = {row: (count - counts.get(0, 0)) / rate for row, count in counts.items()}
    else:
        starts = {row: (date - origin).total_seconds() for row, date in dates.items() if origin}
    return origin, ((0, 0.0), *sorted((row, start) for row, start in starts.items() if 0 < row < length))


def _read(recording: sigmf.SigMFFile, channel: int, start: int, stop: int) -> Values:
    with decoding(_KIND), np.errstate(all="ignore"):
        # `read_samples` would cut doubles down to single precision.
        double = "f64" in recording.get_global_field("core:datatype")
        values = recording[start:stop] if double else recording.read_samples(start, stop - start)
        values = np.reshape(values, (stop - start, -1))[:, channel]
        return values.astype(complex if recording.is_complex_data else float)
