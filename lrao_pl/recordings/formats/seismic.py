"""miniSEED and SAC files, through ObsPy. Samples stay in counts."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import obspy
from obspy.io.mseed import InternalMSEEDWarning

from lrao_pl.recordings.column import Column, decoding
from lrao_pl.recordings.formats.traces import columns_of_traces

# The library skips what it cannot read, and only warns.
_LOSSES = ("end of file", "not enough", "skip", "integrity", "corrupt", "not be read")
_RECORD_UNIT = 128


def read(path: Path) -> list[Column]:
    """A column for each channel, named like IU.ANMO.00.BHZ."""
    sac = path.suffix.lower() == ".sac"
    with decoding("a SAC file" if sac else "a miniSEED file"), path.open("rb") as file:
        with _refusing_losses():
            # Given a name, ObsPy would take it for a pattern. It would also round SAC's step.
            options = {"format": "SAC", "round_sampling_interval": False} if sac else {"format": "MSEED"}
            traces = obspy.read(file, **options)
        # It does not even warn of a last record that lacks only its end.
        if not sac and path.stat().st_size % _RECORD_UNIT:
            raise ValueError("its last record is cut short")
    return columns_of_traces(traces)


@contextmanager
def _refusing_losses() -> Iterator[None]:
    """Turn the library's remarks on records that it could not read into an error."""
    # If such a record's name is no text, the remark fails inside a callback and prints a traceback.
    failures: list[object] = []
    hook, sys.unraisablehook = sys.unraisablehook, lambda failure: failures.append(failure.exc_type)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    finally:
        sys.unraisablehook = hook
    if UnicodeDecodeError in failures:
        raise ValueError("a record's header is garbled")
    for said in (str(warning.message) for warning in caught if warning.category is InternalMSEEDWarning):
        if any(loss in said.lower() for loss in _LOSSES):
            raise ValueError(said)
