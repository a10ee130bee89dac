"""Live text."""

import io
import itertools
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lrao_pl.recordings.stream import MAX_LINE, read_stream

NAN = np.nan


class Trickle:
    """Hands over the given pieces, one a read."""

    def __init__(self, pieces):
        self.pieces = iter(pieces)

    def read(self, size):
        return next(self.pieces, b"")


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("size", [1, 2, 7, 1000])
def test_any_chunking_gives_the_same_samples(end, encoding, size):
    lines = ["B (µT)", "", "1.5 ", "", "", "-2,25", "# note", "NaN", '""', "3e-2", "", ""]
    raw = end.join(lines).encode(encoding)
    blocks = list(read_stream(Trickle(raw[start : start + size] for start in range(0, len(raw), size))))
    assert_array_equal(np.concatenate(blocks), [1.5, NAN, NAN, -2.25, NAN, NAN, 0.03])
    assert min(map(len, blocks)) > 0


def test_samples_are_yielded_while_the_pipe_is_open():
    reading, writing = os.pipe()
    os.set_blocking(reading, False)  # A read that would wait then fails the test instead.
    with os.fdopen(reading, "rb") as source, os.fdopen(writing, "wb", buffering=0) as sink:
        stream = read_stream(source)
        sink.write(b"1\r")
        assert list(next(stream)) == [1]
        sink.write(b"\n2\r\n3")
        assert list(next(stream)) == [2]
        sink.close()
        assert [list(block) for block in stream] == [[3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\noops\n", "line 3 of the stream holds 'oops'"),
        ("0.1,2.5\n", "line 1 .* one number a line"),
        ("time,v\n0,5\n", "line 2 .* several columns"),
        ("1\n-inf\n", "line 2 .* infinite"),
        ("title\nheader\n1\n", "line 2"),
    ],
)
def test_a_bad_line_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        list(read_stream(io.BytesIO(text.encode())))


def test_samples_before_a_bad_line_are_not_lost():
    assert list(next(read_stream(io.BytesIO(b"1\n2\noops\n")))) == [1, 2]


def test_an_endless_line_is_refused():
    with pytest.raises(ValueError, match=f"line 1 .* limit of {MAX_LINE}"):
        list(read_stream(Trickle(itertools.repeat(b"1" * 100))))


def test_a_flood_of_empty_lines_is_passed_on():
    blocks = list(read_stream(Trickle([b"1\r\n", *[b"\r\n" * 10_000] * 9, b"2"])))
    assert_array_equal(np.concatenate(blocks), [1, *[NAN] * 90_000, 2])
    assert max(map(len, blocks)) < 50_000


def test_an_empty_stream_yields_nothing():
    assert list(read_stream(io.BytesIO())) == []
