"""`Monitor`: detection on a stream of samples."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from lrao_pl.detector import LRaoDetector, LRaoWarning, model_of
from lrao_pl.recordings.windows import real_array
from lrao_pl.scanning.events import Event
from lrao_pl.scanning.scan import Scan
from lrao_pl.scanning.settings import Settings

_PIECE = 2**20


class Monitor:
    """Slides a fitted detector along samples as they come. How they are cut up never changes the events.

    An `LRaoWarning` is issued once if the noise level drifts far from the detector's.

    Args:
        detector: It is left as it is, also when adapting.
        pfa: The threshold, as the false-alarm probability of one window; 1e-4 by default.
        alarms_per_hour: The threshold instead as the number of events that noise gives in an hour.
        hop: The samples from one window to the next. By default a quarter of a window, or less for a
            template that must be aimed more closely.
        sample_rate: In hertz. By default the detector's, from which it must not differ.
        one_sided: Look for a positive multiple of a template of one shape, with the LLMP test.
        search: The lowest and highest fundamental to try, in hertz if a rate is known and else in cycles
            per sample.
        adapt: Follow noise that drifts, by learning from recent quiet windows.

    Raises:
        ValueError: For any bad input, here and in every method.
    """

    def __init__(
        self,
        detector: LRaoDetector,
        *,
        pfa: float | None = None,
        alarms_per_hour: float | None = None,
        hop: int | None = None,
        sample_rate: float | None = None,
        one_sided: bool = False,
        search: tuple[float, float] | None = None,
        adapt: bool = False,
    ) -> None:
        settings = Settings(pfa, alarms_per_hour, hop, one_sided, search, adapt)
        self._warnings: list[str] = []
        self._scan = Scan(model_of(detector), settings, sample_rate, self._warnings.append)
        self._closed = False

    @property
    def expected_events(self) -> float:
        """The mean number of events that noise alone would have given so far."""
        return self._scan.tally.expected_events

    def feed(self, samples: ArrayLike) -> list[Event]:
        """Take the next raw samples (count,), with NaN in gaps, and return the events that have now ended."""
        if self._closed:
            raise ValueError("the monitor is closed; make a new one for more samples")
        values = np.atleast_1d(real_array(samples))
        if values.ndim != 1:
            raise ValueError(f"feed one channel as a 1-D array, not shape {values.shape}")
        pieces = [values[start : start + _PIECE] for start in range(0, len(values), _PIECE)]
        if any(np.isinf(piece).any() for piece in pieces):
            raise ValueError("the samples hold an infinite value; NaN marks a gap")
        events = [event for piece in pieces for event in self._scan.feed(piece.astype(np.float64))]
        self._issue_warnings()
        return events

    def close(self) -> list[Event]:
        """End the stream, and return the event that was still open, if any."""
        self._closed = True
        events = self._scan.close()
        self._issue_warnings()
        return events

    def _issue_warnings(self) -> None:
        while self._warnings:
            warnings.warn(self._warnings.pop(0), LRaoWarning, stacklevel=3)
