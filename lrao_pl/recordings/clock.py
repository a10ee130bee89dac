"""Decide when a channel's samples were taken."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from lrao_pl.recordings.axes import Axis
from lrao_pl.recordings.column import Column
from lrao_pl.recordings.timing import fit_grid

# Two rates that differ by less than this share are the same clock.
_RATE_TOLERANCE = 0.01


@dataclass(frozen=True)
class Clock:
    """An even grid of times with a channel's rows on it.

    Attributes:
        rate: hertz, if known.
        gaps: maps a row to the number of samples missing just before it, in order of rows.
        origin: the date from which `first` counts, if any. It is naive where the file names no zone.
        first: the first row's time in seconds, if known.
    """

    rate: float | None
    gaps: dict[int, int] = field(default_factory=dict)
    origin: datetime | None = None
    first: float | None = None

    @property
    def start(self) -> datetime | None:
        """The first row's time in UTC, if known."""
        if self.origin is None or self.origin.tzinfo is None:
            return None
        return (self.origin + timedelta(seconds=self.first or 0)).astimezone(UTC)


def find_clock(column: Column, axis: Axis | None, given: float | None) -> Clock:
    """The clock of `column`, from its axis, the rate that its file states and the `given` one."""
    own, gaps = _sampling(column, axis, given)
    if own and given and abs(given / own - 1) > _RATE_TOLERANCE:
        raise ValueError(f"its sample rate is {own:.9g} Hz, not {given:.9g} Hz; leave out --sample-rate")
    first = float(axis.column.read(0, 1)[0]) * axis.seconds if axis and axis.seconds else None
    return Clock(own or given, gaps, None, first)


def _sampling(column: Column, axis: Axis | None, given: float | None) -> tuple[float | None, dict[int, int]]:
    """The rate that the file vouches for, and the gaps that its axis reveals."""
    if axis is None or column.length < 2:
        return column.rate, {}
    stated = column.rate or given
    expected = 1 / stated / axis.seconds if stated and axis.seconds else None
    grid = fit_grid(axis.column, axis.counts, 1.0 if axis.counts else expected)
    if axis.seconds is None:
        return column.rate, grid.gaps
    rate = 1 / grid.step / axis.seconds
    if not rate < 1e100:
        raise ValueError(f"a time step of {grid.step:.3g} is too small to be true")
    slack = grid.slack + 1e-12
    if axis.assumed and stated and abs(stated / rate - 1) > _RATE_TOLERANCE:
        return stated, grid.gaps
    if column.rate and abs(column.rate / rate - 1) <= slack:
        return column.rate, grid.gaps
    return _simplest(rate, slack), grid.gaps


def _simplest(rate: float, slack: float) -> float:
    """The roundest rate, or rate of the roundest step, that the stamps cannot tell from `rate`."""
    for digits in range(1, 12):
        for candidate in (float(f"{rate:.{digits + 1}g}"), 1 / float(f"{1 / rate:.{digits}g}")):
            if abs(candidate / rate - 1) <= slack:
                return candidate
    return rate
