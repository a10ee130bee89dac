"""One channel of a file on an even time grid, read a block at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lrao_pl.recordings.axes import Axis
from lrao_pl.recordings.column import PIECE, Column
from lrao_pl.recordings.series import Samples
from lrao_pl.recordings.timing import fit_grid

# Two rates that differ by less than this share are the same clock.
_RATE_TOLERANCE = 0.01


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before whatever goes wrong with it."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


class Source:
    """A channel that need not fit in memory; `open_series` makes one.

    Attributes:
        length: the number of samples, gaps included.
        sample_rate: hertz, or None if neither the file nor the caller gave one.
        channel: the channel's name, if the file gives it one.
    """

    def __init__(self, path: Path, column: Column, axis: Axis | None, sample_rate: float | None) -> None:
        if column.length == 0:
            raise ValueError("it holds no samples")
        # A header that promises more than the file holds fails here, before anything is allocated.
        column.read(column.length - 1, column.length)
        self._path, self._column = path, column
        own, self._gaps = _sampling(column, axis, sample_rate)
        if own and sample_rate and abs(sample_rate / own - 1) > _RATE_TOLERANCE:
            raise ValueError(
                f"its sample rate is {own:.9g} Hz, not {sample_rate:.9g} Hz; leave out --sample-rate"
            )
        self.length = column.length + sum(self._gaps.values())
        self.sample_rate = own or sample_rate
        self.channel = column.name

    def blocks(self, size: int) -> Iterator[Samples]:
        """Yield the samples as fresh (size,) float64 arrays with NaN in gaps; the last may be shorter."""
        if size < 1:
            raise ValueError(f"a block needs at least 1 sample, not {size}")
        pieces = self._pieces()
        piece = np.empty(0)
        for start in range(0, self.length, size):
            block = np.empty(min(size, self.length - start))
            filled = 0
            while filled < len(block):
                if not len(piece):
                    piece = next(pieces)
                count = min(len(piece), len(block) - filled)
                block[filled : filled + count] = piece[:count]
                piece, filled = piece[count:], filled + count
            yield block

    def _pieces(self) -> Iterator[Samples]:
        gaps = list(reversed(self._gaps.items()))
        for start in range(0, self._column.length, PIECE):
            stop = min(start + PIECE, self._column.length)
            with naming(self._path):
                values = self._column.read(start, stop)
                if (infinite := np.flatnonzero(np.isinf(values))).size:
                    where = self._column.where(start + int(infinite[0]))
                    raise ValueError(f"the value at {where} is infinite; write NaN to mark a gap")
            done = 0
            while gaps and gaps[-1][0] < stop:
                row, missing = gaps.pop()
                yield values[done : row - start]
                yield np.broadcast_to(np.nan, missing)
                done = row - start
            yield values[done:]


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
