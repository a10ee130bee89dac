"""Read live text with one sample a line."""

import codecs
import math
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from lrao_pl.recordings.series import Samples
from lrao_pl.recordings.text.lines import is_comment, marked_encoding, split_lines
from lrao_pl.recordings.text.numbers import is_missing, is_plain_number, plain_number

MAX_LINE = 4096
_READ = 1 << 16


def read_stream(binary_file: BinaryIO) -> Iterator[Samples]:
    """Yield non-empty (count,) float64 arrays of the samples that have arrived, with NaN in gaps.

    The first line may be a header, and a comma is a decimal mark. An empty line between samples is a
    gap; it is yielded with the line after it, since empty lines at the very end are no samples.
    A line may have `MAX_LINE` characters. The samples before a bad line are yielded before the error.
    """
    header, started, number = "", False, 0
    for lines in _lines(binary_file):
        values: list[float] = []
        try:
            for line in lines:
                number += 1
                cell = line.strip().rstrip(";,").strip('"').strip()
                if len(line) > MAX_LINE:
                    raise ValueError(f"is longer than the limit of {MAX_LINE} characters")
                if is_plain_number(cell):
                    values.append(_value(cell, header))
                elif is_comment(line) or not (started or line.strip()):
                    continue
                elif is_missing(cell):
                    values.append(math.nan)
                elif started or header or re.match(r"[-+−.,]*\d", cell):
                    raise ValueError(f"holds {cell[:40]!r}; send one number a line, or NaN for a gap")
                else:
                    header = cell
                    continue
                started = True
        except ValueError as error:
            if values:
                yield np.array(values)
            raise ValueError(f"line {number} of the stream {error}") from None
        if values:
            yield np.array(values)


def _value(cell: str, header: str) -> float:
    if "," in cell and re.search(r",\S", header):
        raise ValueError(f"holds {cell[:40]!r} under a header of several columns; send one column")
    value = plain_number(cell)
    if math.isinf(value):
        raise ValueError("is infinite; send NaN to mark a gap")
    return value


def _lines(binary_file: BinaryIO) -> Iterator[list[str]]:
    """Yield the lines that each read completes, and an overlong line as soon as it is too long."""
    # What is held back starts with the end of the last line yielded, so a CR LF that arrives in two
    # reads is still one line end. The first line is given such a start too.
    held = "\n"
    for text in _texts(binary_file):
        held += text
        cut = max(held.rfind("\n"), held.rfind("\r"))
        if len(held) - cut - 1 > MAX_LINE:
            yield split_lines(held)[1:]
            return
        done = held[:cut].rstrip()
        # Blanks at the end of the last full line belong to it. A flood of empty lines is not held.
        done = held[:cut].rstrip("\r") if cut - len(done) > _READ else done
        end = re.compile(r"[\r\n]").search(held, len(done))
        if done and end:
            yield split_lines(held[: end.start()])[1:]
            held = held[end.start() :]
    yield split_lines(held.rstrip("\x1a").rstrip())[1:]


def _texts(binary_file: BinaryIO) -> Iterator[str]:
    # `read` on a buffered pipe would wait until the whole request can be met.
    read = getattr(binary_file, "read1", binary_file.read)
    start = b""
    # Two bytes tell the encoding, unless they may be the start of a longer mark.
    while len(start) < (4 if start[:1] in b"\xef\xff\0" else 2) and (more := read(_READ)):
        start += more
    encoding = marked_encoding(start[:4]) or "utf-8"
    # Only a header can hold more than ASCII, so a legacy code page needs no more than this.
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    yield decoder.decode(start)
    while more := read(_READ):
        yield decoder.decode(more)
    yield decoder.decode(b"", final=True)
