"""What a reader hands over: the columns of a file, read on demand."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from lrao_pl.recordings.series import Values

# Rows are asked for about this many at a time, which bounds the memory of a scan.
PIECE = 1 << 20
# How many missing samples a file may imply without storing them, however small the file is.
MAX_FILL = 10_000_000
MAX_CHANNELS = 4096


def _sample_number(row: int) -> str:
    return f"sample {row}"


@dataclass(frozen=True, eq=False)
class Column:
    """A run of numbers in a file: a channel, or perhaps the time or index of other columns.

    Attributes:
        name: what the file calls it, if anything.
        length: the number of rows.
        read: maps `start, stop` to those rows as float64 or complex128, with NaN in gaps. It leaves no
            file open.
        rate: the sample rate in hertz that the file states for it.
        unit: its unit, where that stands apart from the name.
        group: a path that ends in "/", or "". A time column serves its own group and those below.
        position: its place in a table or matrix, whose first columns may be unnamed axes.
        is_time: the format guarantees that it holds time, whatever its name.
        where: describes a row for an error message.
        is_complex: `read` gives complex numbers.
    """

    name: str | None
    length: int
    read: Callable[[int, int], Values]
    rate: float | None = None
    unit: str = ""
    group: str = ""
    position: int | None = None
    is_time: bool = False
    where: Callable[[int], str] = _sample_number
    is_complex: bool = False


def rows_of(values: Values) -> Callable[[int, int], Values]:
    """The `read` of a column that is already in memory."""
    return lambda start, stop: values[start:stop]


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Guard calls into a format's library, which answers bad bytes with exceptions of any type."""
    try:
        yield
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise ValueError(f"damaged, truncated or not {kind} ({cause})") from error
