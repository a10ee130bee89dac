"""Counters and timers that wrap."""

from dataclasses import dataclass, replace

import numpy as np

from lrao_pl.recordings.clock.grid import gaps_at
from lrao_pl.recordings.column import Column, rows_of


@dataclass(frozen=True)
class Count:
    """What a counter says of its rows.

    Attributes:
        gaps: maps a row to the number of samples missing just before it.
        turn: the samples after which it wraps, or 0 if it never does.
    """

    gaps: dict[int, int]
    turn: int


def read_counter(counter: Column) -> Count | None:
    """The count, or None if the column repeats, or steps back other than by wrapping."""
    values = counter.read(0, counter.length)
    if not ((np.abs(values) < 2**53).all() and (values % 1 == 0).all()):
        return None
    steps = np.diff(values)
    unit = np.quantile(steps, 0.5, method="lower")
    if unit <= 0 or (steps == 0).any() or (steps % unit).any():
        return None
    wraps, turn = (steps < 0).sum(), np.ptp(values) + unit
    # One step back is as likely where two recordings were joined, unless it is from a counter's top.
    if wraps == 1 and np.log2(turn) % 1:
        return None
    steps %= turn
    if wraps > len(steps) / 3 or (steps != unit).mean() > 1 / 4 or (wraps and values.min() > unit):
        return None
    return Count(gaps_at(steps > unit, steps[steps > unit] / unit - 1), int(turn // unit) if wraps else 0)


def unwrapped(stamps: Column) -> Column | None:
    """The stamps of a timer of 8, 16, 24 or 32 bits without its wraps, or None if they have none."""
    values = stamps.read(0, stamps.length)
    if not ((np.abs(values) < 2**32).all() and (values % 1 == 0).all()):
        return None
    turn = next((2.0**bits for bits in (8, 16, 24) if np.ptp(values) < 2**bits), 2.0**32)
    steps = np.diff(values, prepend=values[0])
    wraps = steps < -0.9 * turn
    if not wraps.any() or (steps[wraps] + turn).min() > 4 * np.quantile(steps, 0.99):
        return None
    return replace(stamps, read=rows_of(values + turn * np.cumsum(wraps)))
