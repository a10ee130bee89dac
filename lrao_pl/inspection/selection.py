"""The part of one channel that is inspected."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lrao_pl.recordings.source import Source
from lrao_pl.recordings.spans import Spans


@dataclass(frozen=True)
class Selection:
    """`length` samples of one channel, from the recording's sample `first` on, with NaN outside `spans`.

    Attributes:
        source: the channel alone, or a list of channels in which it is the one at `column`.
        delay: the recording's sample at which `source` starts. It is NaN where it has no samples.
    """

    source: Source
    spans: Spans
    first: int
    length: int
    channel: str | None
    sample_rate: float | None
    delay: int = 0
    column: int = 0

    @property
    def is_complex(self) -> bool:
        """Whether the samples are I/Q."""
        return self.source.is_complex

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        """Yield the samples in blocks (size,), of which the last may be shorter."""
        end = self.first + self.length
        for start in range(self.first, end, size):
            block = np.full(min(size, end - start), np.nan, complex if self.is_complex else float)
            low = max(start - self.delay, 0)
            high = max(start + len(block) - self.delay, low)
            for piece in self.source.blocks(size, low, high):
                offset = low + self.delay - start
                block[offset : offset + len(piece)] = piece.reshape(len(piece), -1)[:, self.column]
            yield self.spans.mask(block, start, self.sample_rate)
