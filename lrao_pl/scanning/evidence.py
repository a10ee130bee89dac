"""What a report shows beyond a scan's own results. It takes a second look at the samples."""

from dataclasses import dataclass

from lrao_pl.scanning.events import Event
from lrao_pl.scanning.portrait import Portrait, portrait_of
from lrao_pl.scanning.recording import Recording
from lrao_pl.scanning.sensitivity import Sensitivity, measure_sensitivity
from lrao_pl.scanning.whole import Scanned

_PORTRAITS = 6


@dataclass(frozen=True)
class Evidence:
    """The `portraits` of the strongest events, and the `sensitivity`, if there was room to measure it."""

    portraits: list[Portrait]
    sensitivity: Sensitivity | None


def gather_evidence(scanned: Scanned, recording: Recording) -> Evidence:
    """For a finished scan of this recording."""
    question = scanned.tally.question
    portraits = [portrait_of(event, question, recording) for event in strongest(scanned.events, _PORTRAITS)]
    return Evidence(portraits, measure_sensitivity(question, recording, scanned.events))


def strongest(events: list[Event], count: int) -> list[Event]:
    """So many events at most, the strongest first."""
    # The p-values of loud events all underflow to 0.
    return sorted(events, key=lambda event: (event.p_value, -event.statistic))[:count]
