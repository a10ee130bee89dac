"""miniSEED and SAC files, through ObsPy. Samples stay in counts."""

import warnings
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
        with warnings.catch_warnings(record=True, action="always") as caught:
            # Given a name, ObsPy would take it for a pattern, and might round SAC's step to microseconds.
            options = {"format": "SAC", "round_sampling_interval": False} if sac else {"format": "MSEED"}
            traces = obspy.read(file, **options)
        for warning in caught:
            said = str(warning.message)
            if warning.category is InternalMSEEDWarning and any(loss in said.lower() for loss in _LOSSES):
                raise ValueError(said)
        # It does not even warn of a last record that lacks only its end.
        if not sac and path.stat().st_size % _RECORD_UNIT:
            raise ValueError("its last record is cut short")
    return columns_of_traces(traces)
