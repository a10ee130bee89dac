"""The chosen part of a recording, as a scan reads it. Nothing here needs torch."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from lrao_pl.recordings.read import Wanted
from lrao_pl.recordings.series import Values
from lrao_pl.recordings.source import Source, naming
from lrao_pl.recordings.spans import Spans

_BLOCK = 2**17
_STRETCHES = 8


@dataclass(frozen=True)
class Request:
    """What is to be read: a file, its `channel` or channels, their rate in hertz, and a part."""

    path: Path
    channel: Wanted = None
    sample_rate: float | None = None
    spans: Spans = field(default_factory=Spans)


class Recording:
    """An open file within its `spans`. Samples are (count, channels), with NaN in gaps and excluded parts.

    Attributes:
        channels: Their names, with None for one that has none.
        sample_rate: In hertz: the file's own, or else `default_rate`.
        first: The part's first sample. Like all positions here, it counts from the file's first.
        last: One past the part's last sample.
    """

    def __init__(self, path: Path, source: Source, spans: Spans, default_rate: float | None = None) -> None:
        self.path, self.start, self.is_complex = path, source.start, source.is_complex
        self.channels = source.channel if isinstance(source.channel, tuple) else (source.channel,)
        self.sample_rate = source.sample_rate or default_rate
        self._source, self._spans = source, spans
        with naming(path):
            self.first, last = spans.bounds(source.length, self.sample_rate)
        self.last = source.length if last is None else last

    @property
    def length(self) -> int:
        """The samples in the part, gaps included."""
        return self.last - self.first

    def blocks(self) -> Iterator[Values]:
        """All of the part, a block at a time."""
        return self._blocks(self.first, self.last)

    def read(self, first: int, last: int) -> Values:
        """The samples from `first` to just before `last`, with NaN for those outside the part."""
        samples = np.full((last - first, len(self.channels)), np.nan, complex if self.is_complex else float)
        at = max(first, self.first)
        for block in self._blocks(at, max(at, min(last, self.last))):
            samples[at - first : at - first + len(block)] = block
            at += len(block)
        return samples

    def stretches(self, most: int) -> list[tuple[int, Values]]:
        """The whole part, or evenly spread stretches of `most` samples in all, each with its position."""
        if self.length <= most:
            return [(self.first, self.read(self.first, self.last))]
        size, found = most // _STRETCHES, []
        edges = np.linspace(self.first, self.last, _STRETCHES + 1).astype(int).tolist()
        for low, high in pairwise(edges):
            # A stretch that falls in a long gap moves on to where the samples resume.
            for first in range(low, high - size + 1, size):
                samples = self.read(first, first + size)
                if np.isnan(samples[:, 0]).mean() < 0.9:
                    found.append((first, samples))
                    break
        return found or [(self.first, self.read(self.first, self.first + size))]

    def _blocks(self, first: int, last: int) -> Iterator[Values]:
        for block in self._source.blocks(_BLOCK, first, last):
            yield self._spans.mask(block.reshape(len(block), -1), first, self.sample_rate)
            first += len(block)


def within(spans: Spans, blocks: Iterator[Values], sample_rate: float | None) -> Iterator[Values]:
    """The blocks (count, channels) of a stream between the ends of `spans`, with NaN if excluded."""
    (first, last), at = spans.bounds(None, sample_rate), 0
    for block in blocks:
        samples = spans.mask(block.reshape(len(block), -1), at, sample_rate)
        if len(samples := samples[max(0, first - at) : None if last is None else last - at]):
            yield samples
        at += len(block)
        if last is not None and at >= last:
            return
