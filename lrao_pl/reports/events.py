"""Events as rows of CSV."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO

from lrao_pl.scanning.events import Event
from lrao_pl.scoring.model import Model
from lrao_pl.theory.signals import Harmonics


class EventTable:
    """Writes the header for a model's signal at once, and each row as soon as it is added, to all `files`."""

    def __init__(self, model: Model, files: Sequence[TextIO]) -> None:
        self._files = files
        if isinstance(model.signal, Harmonics):
            orders = range(1, model.signal.count + 1)
            estimates = ["frequency", *(f"{name}_{k}" for name in ("amplitude", "phase") for k in orders)]
        else:
            estimates = [f"amplitude_{k}" for k in range(1, model.dof + 1)]
        times = ["time", "start", "end"]
        self._write([*times, "statistic", "p_value", *estimates, "time_unit", "file", "channel"])

    def add(self, events: Iterable[Event], sample_rate: float | None, file: str, channel: str | None) -> None:
        """Write the events of one recording."""
        origin = ["s" if sample_rate else "samples", _as_text(file), _as_text(channel or "")]
        for event in events:
            times = [f"{value:.15g}" for value in (event.time, event.start, event.end)]
            values = [event.statistic, event.p_value, event.frequency, *event.amplitudes, *event.phases]
            self._write([*times, *(f"{value:.9g}" for value in values if value is not None), *origin])

    def _write(self, row: list[str]) -> None:
        for file in self._files:
            csv.writer(file, lineterminator="\n").writerow(row)
            file.flush()


def _as_text(name: str) -> str:
    """A name on one line, which a spreadsheet will show and not evaluate."""
    name = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name)
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name
