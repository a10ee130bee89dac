"""The course of a scan, in a size that does not grow with its length."""

import numpy as np

from lrao_pl.theory.asymptotics import Array

_BINS = 2048


class Timeline:
    """The highest surprisal in each bin of windows. When the bins run out, neighbours merge.

    Attributes:
        width: The windows in a bin.
        windows: The windows seen, those left out included.
    """

    def __init__(self) -> None:
        self.width, self.windows = 1, 0
        self._peaks = np.full(_BINS, np.nan)

    @property
    def peaks(self) -> Array:
        """−ln p of each bin's strongest window, (bins,); NaN where all were left out."""
        return self._peaks[: -(-self.windows // self.width)]

    def extend(self, surprisals: Array) -> None:
        """Add the next windows (count,), with NaN for one that was left out."""
        first, self.windows = self.windows, self.windows + len(surprisals)
        while self.windows > _BINS * self.width:
            merged = np.fmax(self._peaks[::2], self._peaks[1::2])
            self._peaks, self.width = np.append(merged, np.full(_BINS // 2, np.nan)), 2 * self.width
        np.fmax.at(self._peaks, np.arange(first, self.windows) // self.width, surprisals)
