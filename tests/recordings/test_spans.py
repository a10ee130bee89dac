"""Choosing the parts of a recording."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lrao_pl.recordings.spans import Spans, parse_span


@pytest.mark.parametrize(
    ("spans", "length", "rate", "expected"),
    [
        (Spans(), 50, None, (0, 50)),
        (Spans(0.07, 0.29), 50, 100, (7, 29)),
        (Spans(0.071, 9), 50, 100, (8, 50)),
        (Spans(3, 20), 50, None, (3, 20)),
        (Spans(2), None, 10, (20, None)),
        (Spans(end=2), None, 10, (0, 20)),
    ],
)
def test_bounds(spans, length, rate, expected):
    assert spans.bounds(length, rate) == expected


@pytest.mark.parametrize("size", [1, 3, 20])
def test_a_mask_does_not_depend_on_the_blocks(size):
    values = np.ones((20, 2), complex)
    spans = Spans(1, 9, (parse_span("2:3"), parse_span("2.5:4"), parse_span("8:")))
    masked = np.concatenate([spans.mask(values[at : at + size], at, 2) for at in range(0, 20, size)])
    assert_array_equal(np.flatnonzero(~np.isnan(masked).any(axis=1)), [2, 3, *range(8, 16)])
    assert (values == 1).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Spans(-1), "--start"),
        (lambda: Spans(np.nan), "--start"),
        (lambda: Spans(5, 5), "--end 5 must lie after"),
        (lambda: Spans(exclude=((4, 2),)), "--exclude 4:2"),
        (lambda: Spans(exclude=(4, 2)), "pairs"),
        (lambda: Spans(5).bounds(50, 10), "--start 5 lies outside the recording, which lasts 5 s"),
        (lambda: Spans(exclude=((60, 70),)).bounds(50, None), "60:70 lies outside .* 50 samples"),
        (lambda: Spans(0.11, 0.12).bounds(50, 10), "no sample lies between"),
        (lambda: Spans(1, exclude=((3, 9), (0, 3))).bounds(50, 10), "leaves no sample"),
        (lambda: parse_span("1-2"), "START:END"),
    ],
)
def test_bad_spans_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
